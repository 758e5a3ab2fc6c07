//! The straight stretches that the geometry stages hand to each other.

use crate::Point;

/// The share of a leg's tolerance that chords and merging may spend. The rest is for blends.
pub const FLATTENING_SHARE: f64 = 0.15;

/// What a move asks for along its way.
#[derive(Debug, Clone, Copy, PartialEq)]
pub struct Cut {
    /// The programmed speed along the path over all axes; infinite for a rapid.
    pub speed: f64,
    /// The laser's power, from 0 to 1.
    pub power: f32,
    /// Whether the power follows the actual speed (M4).
    pub dynamic: bool,
}

impl Cut {
    pub const RAPID: Self = Self {
        speed: f64::INFINITY,
        power: 0.0,
        dynamic: false,
    };

    pub fn is_rapid(&self) -> bool {
        self.speed == f64::INFINITY
    }
}

/// A straight stretch from where the leg before it ended.
#[derive(Debug, Clone, Copy, PartialEq)]
pub struct Leg {
    pub to: Point,
    pub cut: Cut,
    pub line: u32,
    /// How many of the planner's waiting markers stand at its start.
    pub markers: u32,
    /// How far geometry may leave the programmed path here.
    pub tolerance: f64,
    /// How far the leg itself may already be from that path.
    pub error: f64,
    /// How far `relax` has moved its end, which is at most its slack and the next leg's.
    pub shift: Point,
}

impl Leg {
    /// What is left of the tolerance.
    pub fn slack(&self) -> f64 {
        self.tolerance - self.error
    }
}
