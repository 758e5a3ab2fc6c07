//! The frame around the packets: the SBC's data, and the headers of SPI and USB.

use crc::{CRC_16_MODBUS, CRC_32_ISO_HDLC, Crc, Table};

use super::{MAX_DATA, pad};

pub static CRC32: Crc<u32, Table<16>> = Crc::<u32, Table<16>>::new(&CRC_32_ISO_HDLC);
/// The checksum of versions 1 to 3, by which they are recognised.
pub static CRC16: Crc<u16> = Crc::<u16>::new(&CRC_16_MODBUS);

pub const FORMAT: u8 = 0x5F;
pub const FORMAT_STANDALONE: u8 = 0x60;
pub const PACKET_HEADER: usize = 8;

/// What the two sides of SPI answer to a header or to data.
pub mod response {
    pub const SUCCESS: u32 = 1;
    pub const BAD_FORMAT: u32 = 2;
    pub const BAD_VERSION: u32 = 3;
    pub const BAD_LENGTH: u32 = 4;
    pub const BAD_HEADER_CRC: u32 = 5;
    pub const BAD_DATA_CRC: u32 = 6;
    /// "Start again."
    pub const BAD: u32 = 0xFEFE_FEFE;
}

/// The SBC's packets of one transfer.
#[derive(Debug, Default)]
pub struct Transfer {
    pub packets: u8,
    pub data: Vec<u8>,
}

impl Transfer {
    /// Appends the packet whose payload `write` appends and whose request it gives, if it fits.
    pub fn push(&mut self, write: impl FnOnce(&mut Vec<u8>) -> u16) -> bool {
        let start = self.data.len();
        self.data.extend([0; PACKET_HEADER]);
        let request = write(&mut self.data);
        pad(&mut self.data);
        if self.data.len() > MAX_DATA || self.packets == u8::MAX {
            self.data.truncate(start);
            return false;
        }
        let length = (self.data.len() - start - PACKET_HEADER) as u16;
        let fields = [request, self.packets.into(), length].map(u16::to_le_bytes);
        self.data[start..start + 6].copy_from_slice(fields.as_flattened());
        self.packets += 1;
        true
    }

    pub fn clear(&mut self) {
        self.packets = 0;
        self.data.clear();
    }

    pub fn usb_header(&self) -> [u8; 8] {
        let [low, high] = (self.data.len() as u16).to_le_bytes();
        [self.packets, 0, low, high, 0, 0, 0, 0]
    }
}

/// The length of the data that a USB header announces.
pub fn usb_length(header: &[u8]) -> usize {
    u16::from_le_bytes([header[2], header[3]]).into()
}

/// The header of an SPI transfer.
#[derive(Debug, Clone, Copy, Default, PartialEq, Eq)]
pub struct Header {
    pub format: u8,
    pub packets: u8,
    pub version: u16,
    pub sequence: u16,
    pub length: u16,
    pub data_crc: u32,
}

impl Header {
    pub fn of(transfer: &Transfer, version: u16, sequence: u16) -> Self {
        Self {
            format: FORMAT,
            packets: transfer.packets,
            version,
            sequence,
            length: transfer.data.len() as u16,
            data_crc: CRC32.checksum(&transfer.data),
        }
    }

    pub fn encode(&self, out: &mut Vec<u8>) {
        let start = out.len();
        out.extend([self.format, self.packets]);
        out.extend(
            [self.version, self.sequence, self.length]
                .map(u16::to_le_bytes)
                .as_flattened(),
        );
        out.extend(self.data_crc.to_le_bytes());
        out.extend(CRC32.checksum(&out[start..]).to_le_bytes());
    }

    /// The fields of 16 bytes, and whether they match the checksum of their version.
    pub fn decode(bytes: &[u8]) -> (Self, bool) {
        let half = |at: usize| u16::from_le_bytes([bytes[at], bytes[at + 1]]);
        let word = |at: usize| u32::from(half(at)) | u32::from(half(at + 2)) << 16;
        let header = Self {
            format: bytes[0],
            packets: bytes[1],
            version: half(2),
            sequence: half(4),
            length: half(6),
            data_crc: word(8),
        };
        let intact = match header.version {
            1..=3 => CRC16.checksum(&bytes[..10]) == half(10),
            _ => CRC32.checksum(&bytes[..12]) == word(12),
        };
        (header, intact)
    }
}
