//! A frame is a head, the length of its data, the data and a checksum. A command's head is an
//! address and a type, and a reply's is a status.

use std::fmt;

use crc::{CRC_8_NRSC_5, Crc};

/// The greatest length, address or delta: four bytes of seven bits.
pub const MAX_NUMBER: u32 = (1 << 28) - 1;
const MORE: u8 = 0x80;

/// The CRC-8 that ends a frame.
pub fn checksum(bytes: &[u8]) -> u8 {
    static CRC: Crc<u8> = Crc::<u8>::new(&CRC_8_NRSC_5);
    CRC.checksum(bytes)
}

/// The first byte of a reply.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub struct Status(pub u8);

impl Status {
    /// Done, or queued.
    pub const OK: Self = Self(0x00);
    /// The checksum was wrong.
    pub const CHECKSUM: Self = Self(0x10);
    /// The frame does not fit the buffer, or its length does not fit its type.
    pub const LENGTH: Self = Self(0x11);
    /// The frame broke off, or a relayed device did not answer.
    pub const TIMEOUT: Self = Self(0x12);
    /// The device has no such command.
    pub const UNKNOWN_COMMAND: Self = Self(0x20);
    /// No device has that address.
    pub const NO_DEVICE: Self = Self(0x21);
    /// The memory is not there, or is read-only.
    pub const BAD_ADDRESS: Self = Self(0x22);
    /// The device takes only system commands.
    pub const DISABLED: Self = Self(0x23);
    /// The queue has no room.
    pub const QUEUE_FULL: Self = Self(0x24);
    /// The value is not allowed.
    pub const BAD_VALUE: Self = Self(0x25);

    /// Whether the command was understood and turned down, so that repeating it will not help.
    pub fn is_refusal(self) -> bool {
        (Self::UNKNOWN_COMMAND.0..=Self::BAD_VALUE.0).contains(&self.0)
    }
}

impl fmt::Display for Status {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let meaning = match *self {
            Self::OK => "OK",
            Self::CHECKSUM => "checksum error",
            Self::LENGTH => "length error",
            Self::TIMEOUT => "timeout error",
            Self::UNKNOWN_COMMAND => "unknown command",
            Self::NO_DEVICE => "no such device",
            Self::BAD_ADDRESS => "bad or read-only address",
            Self::DISABLED => "disabled",
            Self::QUEUE_FULL => "queue full",
            Self::BAD_VALUE => "bad value",
            _ => "unknown status",
        };
        write!(f, "{meaning} ({:#04x})", self.0)
    }
}

/// A whole frame with a good checksum.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub struct Frame<'a, const HEAD: usize> {
    /// Address and type, or status.
    pub head: [u8; HEAD],
    /// All between the length and the checksum.
    pub data: &'a [u8],
    /// How many bytes the frame took.
    pub size: usize,
}

impl<'a, const HEAD: usize> Frame<'a, HEAD> {
    /// The frame that `bytes` begin with, or none if more must come. One with more than `max_data`
    /// bytes of data is a length error as soon as that shows.
    pub fn parse(bytes: &'a [u8], max_data: usize) -> Result<Option<Self>, Status> {
        let Some((&head, rest)) = bytes.split_first_chunk() else {
            return Ok(None);
        };
        let Some((length, rest)) = take_number(rest)? else {
            return Ok(None);
        };
        if length as usize > max_data {
            return Err(Status::LENGTH);
        }
        let Some((data, [sum, after @ ..])) = rest.split_at_checked(length as usize) else {
            return Ok(None);
        };
        let size = bytes.len() - after.len();
        if checksum(&bytes[..size - 1]) != *sum {
            return Err(Status::CHECKSUM);
        }
        Ok(Some(Self { head, data, size }))
    }
}

/// A reply frame, without the trailing zeros of `data`.
pub fn reply(status: Status, data: &[u8]) -> Vec<u8> {
    let last = data.iter().rposition(|&byte| byte != 0);
    seal(&[status.0], &data[..last.map_or(0, |last| last + 1)])
}

pub(super) fn seal(head: &[u8], data: &[u8]) -> Vec<u8> {
    let mut frame = Vec::with_capacity(head.len() + data.len() + 5);
    frame.extend(head);
    put_number(&mut frame, data.len() as u32);
    frame.extend(data);
    frame.push(checksum(&frame));
    frame
}

/// Seven bits a byte, the low ones first, in the shortest form.
pub(super) fn put_number(bytes: &mut Vec<u8>, mut number: u32) {
    assert!(number <= MAX_NUMBER, "{number} does not fit in 28 bits");
    while number >= MORE.into() {
        bytes.push(number as u8 | MORE);
        number >>= 7;
    }
    bytes.push(number as u8);
}

/// The number that `bytes` begin with and what follows it, or none if more must come.
pub(super) fn take_number(bytes: &[u8]) -> Result<Option<(u32, &[u8])>, Status> {
    let mut number = 0;
    for index in 0..4 {
        let Some(&byte) = bytes.get(index) else {
            return Ok(None);
        };
        number |= u32::from(byte & !MORE) << (7 * index);
        if byte & MORE == 0 {
            return Ok(Some((number, &bytes[index + 1..])));
        }
    }
    Err(Status::LENGTH)
}
