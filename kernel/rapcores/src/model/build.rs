//! What was fixed when the gateware was built.

use super::CHANNELS;

/// A revision of the gateware.
///
/// Only [`V02`](Self::V02) is modelled in full. The others frame messages and identify themselves
/// as the real ones do, which is all that a driver may ask of them before it refuses them.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum Revision {
    /// Release `v0.2.0`.
    V02,
    /// Release 0.1. The model runs none of its moves.
    V01,
    /// The unreleased commit that the published specification comes from.
    SpecSnapshot,
    /// The development branch, 0.3.0-dev. The model runs none of its moves.
    Main,
}

/// The parameters of a build. The default is the stock `ecp5evn` board.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub struct Build {
    /// The source it was built from.
    pub revision: Revision,
    /// `MOTOR_COUNT`, 1 to 8.
    pub motors: usize,
    /// `QUAD_ENC`, 0 to 8.
    pub encoders: usize,
    /// `ENCODER_BITS`, the width of step and encoder counts, 1 to 32.
    pub count_bits: u32,
    /// `BUFFER_SIZE`, the slots of the queue with the running one: a power of two, 2 to 1024.
    pub depth: usize,
    /// Whether it has internal bridges, and with them step counters.
    pub step_counters: bool,
}

impl Default for Build {
    fn default() -> Self {
        Self {
            revision: Revision::V02,
            motors: 4,
            encoders: 4,
            count_bits: 32,
            depth: 2,
            step_counters: false,
        }
    }
}

impl Build {
    pub(super) fn assert_possible(&self) {
        assert!(
            (1..=CHANNELS).contains(&self.motors)
                && self.encoders <= CHANNELS
                && (1..=32).contains(&self.count_bits)
                && (2..=1024).contains(&self.depth)
                && self.depth.is_power_of_two(),
            "no RAPcores gateware can be built as {self:?}"
        );
    }

    /// One bit for each motor.
    pub(super) fn motor_mask(&self) -> u8 {
        u8::MAX >> (CHANNELS - self.motors)
    }

    /// A count as it goes on the wire: cut to its width and zero-extended.
    pub(super) fn count_word(&self, count: i64) -> u64 {
        count as u64 & ((1 << self.count_bits) - 1)
    }
}
