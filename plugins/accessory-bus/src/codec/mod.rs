//! Frames, commands and memory maps. Pure: bytes in, bytes out.

mod command;
mod frame;
pub mod map;

pub use command::Command;
pub use frame::{Frame, MAX_NUMBER, Status, checksum, reply};

/// On a UART, a pause this long inside a command ends it.
pub const GAP_NS: u64 = 20_000_000;
/// On a UART it asks for attention. In text mode it goes before a binary command.
pub const NUL: u8 = 0x00;
/// On SPI the master sends it to fetch a reply. As the first byte back it means "not ready".
pub const IDLE: u8 = 0xFF;
