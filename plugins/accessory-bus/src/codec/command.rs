//! The commands, and their types and data on the wire.

use super::frame::{Status, put_number, seal, take_number};

/// The most data in any command but [`Command::Queue`].
const MAX_SIMPLE_DATA: usize = 15;

/// What the master asks of a virtual device.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum Command<'a> {
    /// Does nothing.
    Nop,
    /// Repeats the last reply on the link.
    Resend,
    /// Clears the asserted IRQs in a mask, or all of them.
    ClearIrq(Option<u8>),
    /// Writes at an address in the system map.
    WriteSystem(u8, &'a [u8]),
    /// Reads a count of bytes, or 16, at an address in the system map.
    ReadSystem(u8, Option<u32>),
    /// Lets the device take all commands.
    Enable,
    /// Limits the device to system commands. Its queue runs on.
    Disable,
    /// Makes the device's outputs safe, and stops the clock of its queue.
    Pause,
    /// Ends a pause.
    Resume,
    /// Makes the link want a zero byte before each command.
    TextMode,
    /// Ends text mode.
    BinaryMode,
    /// Writes at an address in the device's own map.
    Write(u32, &'a [u8]),
    /// Reads a count of bytes, or 16, at an address in the device's own map.
    Read(u32, Option<u32>),
    /// Queues another command.
    Queue {
        /// Ticks after the one queued before it, or after receipt if the queue is empty.
        delta: u32,
        /// Its type.
        kind: u8,
        /// Its data.
        data: &'a [u8],
    },
    /// A module's own command, with a type from 0x80 and its data.
    Module(u8, &'a [u8]),
}

impl<'a> Command<'a> {
    /// Its type.
    pub fn kind(&self) -> u8 {
        match *self {
            Self::Nop => 0x00,
            Self::Resend => 0x01,
            Self::ClearIrq(_) => 0x02,
            Self::WriteSystem(..) => 0x10,
            Self::ReadSystem(..) => 0x11,
            Self::Enable => 0x12,
            Self::Disable => 0x13,
            Self::Pause => 0x14,
            Self::Resume => 0x15,
            Self::TextMode => 0x16,
            Self::BinaryMode => 0x17,
            Self::Write(..) => 0x20,
            Self::Read(..) => 0x21,
            Self::Queue { .. } => 0x22,
            Self::Module(kind, _) => kind,
        }
    }

    /// Its data. Panics on a number above [`MAX_NUMBER`](super::MAX_NUMBER).
    pub fn data(&self) -> Vec<u8> {
        let mut bytes = Vec::new();
        match *self {
            Self::ClearIrq(mask) => bytes.extend(mask),
            Self::WriteSystem(at, _) | Self::ReadSystem(at, _) => bytes.push(at),
            Self::Write(at, _) | Self::Read(at, _) => put_number(&mut bytes, at),
            Self::Queue { delta, kind, .. } => {
                put_number(&mut bytes, delta);
                bytes.push(kind);
            }
            _ => {}
        }
        match *self {
            Self::ReadSystem(_, Some(count)) | Self::Read(_, Some(count)) => {
                put_number(&mut bytes, count);
            }
            Self::WriteSystem(_, data)
            | Self::Write(_, data)
            | Self::Queue { data, .. }
            | Self::Module(_, data) => bytes.extend(data),
            _ => {}
        }
        bytes
    }

    /// The whole frame, for the device at `address`.
    pub fn frame(&self, address: u8) -> Vec<u8> {
        seal(&[address, self.kind()], &self.data())
    }

    /// The command of a type and its data, or the status that answers it.
    pub fn decode(kind: u8, data: &'a [u8]) -> Result<Self, Status> {
        let bare = |command| data.is_empty().then_some(command).ok_or(Status::LENGTH);
        let command = match kind {
            0x00 => bare(Self::Nop)?,
            0x01 => bare(Self::Resend)?,
            0x02 if data.len() > 1 => return Err(Status::LENGTH),
            0x02 => Self::ClearIrq(data.first().copied()),
            0x10 => byte(data).map(|(at, rest)| Self::WriteSystem(at, rest))?,
            0x11 => byte(data).and_then(|(at, rest)| Ok(Self::ReadSystem(at, count(rest)?)))?,
            0x12 => bare(Self::Enable)?,
            0x13 => bare(Self::Disable)?,
            0x14 => bare(Self::Pause)?,
            0x15 => bare(Self::Resume)?,
            0x16 => bare(Self::TextMode)?,
            0x17 => bare(Self::BinaryMode)?,
            0x20 => number(data).map(|(at, rest)| Self::Write(at, rest))?,
            0x21 => number(data).and_then(|(at, rest)| Ok(Self::Read(at, count(rest)?)))?,
            0x22 => {
                let (delta, rest) = number(data)?;
                let (kind, data) = byte(rest)?;
                return Ok(Self::Queue { delta, kind, data });
            }
            0x80.. => Self::Module(kind, data),
            _ => return Err(Status::UNKNOWN_COMMAND),
        };
        if data.len() > MAX_SIMPLE_DATA {
            return Err(Status::LENGTH);
        }
        Ok(command)
    }
}

fn byte(data: &[u8]) -> Result<(u8, &[u8]), Status> {
    let (&first, rest) = data.split_first().ok_or(Status::LENGTH)?;
    Ok((first, rest))
}

fn number(data: &[u8]) -> Result<(u32, &[u8]), Status> {
    take_number(data)?.ok_or(Status::LENGTH)
}

fn count(data: &[u8]) -> Result<Option<u32>, Status> {
    if data.is_empty() {
        return Ok(None);
    }
    match number(data)? {
        (count, []) => Ok(Some(count)),
        _ => Err(Status::LENGTH),
    }
}
