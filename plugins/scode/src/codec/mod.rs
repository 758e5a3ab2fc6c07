//! S-code as bytes. Nothing here has a port or a clock.

mod command;
mod reply;
mod report;
mod window;

use serde::Deserialize;

pub use command::{Action, Beam, Encoder, Switch};
pub use reply::{Decoder, Message};
pub use report::{FAULTS, FLAGS, Report};
pub use window::Window;

/// The firmware's clock runs at 16 MHz.
pub const TICKS_PER_MS: u32 = 16_000;
/// The shortest action, step interval, pulse and gap between pulses that the firmware keeps up with.
pub const MIN_TICKS: u32 = 1024;
/// The highest power level. One more is the converter's full scale, which is unsafe for the tube.
pub const MAX_LEVEL: u32 = 4094;
pub const MAX_BRIGHTNESS: u32 = 127;
/// None, start-up, complete, warning and alert.
pub const ANIMATIONS: [char; 5] = ['n', 's', 'c', 'w', 'a'];

/// Bypasses the receive buffer and the credits, and makes the firmware drop further actions.
pub const EMERGENCY_STOP: u8 = 0x03;
/// Follows [`EMERGENCY_STOP`]. Its empty line ends any line that was cut short.
pub const ABORT: &[u8] = b"\nS\nDh\nDx\nDy\nDz\n";

#[derive(Debug, Clone, Copy, PartialEq, Eq, Deserialize)]
#[serde(rename_all = "lowercase")]
pub enum Dialect {
    /// What the last firmware runs: each action has a duration.
    Timed,
    /// What the published specification describes: each axis has a speed.
    Published,
}

#[derive(Debug, Clone, Copy, PartialEq, Eq, Deserialize)]
#[serde(rename_all = "lowercase")]
pub enum Laser {
    Main,
    Visible,
}

/// 62.5 ns each.
pub fn ticks_to_ns(ticks: u64) -> u64 {
    ticks * 125 / 2
}

pub fn ns_to_ticks(ns: u64) -> u64 {
    ns * 2 / 125
}
