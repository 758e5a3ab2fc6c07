//! The unit of motion that a drive takes.

use abi_stable::StableAbi;

/// The most motors on one drive.
pub const MAX_MOTORS: usize = 8;
/// Binary places in a motor position.
pub const SUBSTEP_BITS: u32 = 24;
/// One step, in the unit of motor positions.
pub const SUBSTEPS_PER_STEP: i64 = 1 << SUBSTEP_BITS;

/// One cycle of motion at constant acceleration. It starts where, and as fast as, the segment
/// before it ended. The first one after connecting starts at rest at zero.
#[repr(C)]
#[derive(Debug, Clone, Copy, Default, PartialEq, StableAbi)]
pub struct Segment {
    /// Where each motor ends, in substeps. It is absolute, so that rounding never adds up.
    pub position: [i64; MAX_MOTORS],
    /// How fast each motor ends, in substeps per segment. It is exactly 0 at rest.
    pub velocity: [i64; MAX_MOTORS],
    /// How long it lasts: the machine's cycle.
    pub duration_ns: u32,
    /// The tool's power during it, from 0 to 1.
    pub power: f32,
    /// The job line that it comes from, or 0.
    pub line: u32,
    /// Whether it belongs to a rapid move.
    pub rapid: bool,
}

impl Segment {
    /// The whole step nearest to where `motor` ends. A drive at rest stands exactly there.
    pub fn step(&self, motor: usize) -> i64 {
        (self.position[motor] + SUBSTEPS_PER_STEP / 2) >> SUBSTEP_BITS
    }

    /// Whether every motor stands still at the end.
    pub fn ends_at_rest(&self) -> bool {
        self.velocity == [0; MAX_MOTORS]
    }
}
