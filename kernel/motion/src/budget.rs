//! Shares the tolerance between smoothing and geometry.
//!
//! Smoothing averages positions over time. An average with variance σ² moves a point by at most
//! |a|σ²/2. The segments' B-spline has σ² = T²/4 for a cycle T, and a moving average of N samples
//! adds (N² − 1)T²/12 while it bounds jerk by 2a/(NT). Where that would take too much of the
//! tolerance, the acceleration is lowered until it fits. `sprint` gives it back inside long lines.
//!
//! |a| is largest when every axis accelerates at once, but most paths lie in a plane. So where the
//! error matters, it is paid for two axes only, and a piece on which more move goes more gently.

use crate::vector::{norm, scale};
use crate::{Mechanics, PathMode, Point};

/// The most of the tolerance that smoothing may take.
const SMOOTHING_SHARE: f64 = 0.75;
/// Up to this share of the tolerance, smoothing is paid for all axes at once.
const CHEAP_SHARE: f64 = 0.1;
/// The longest moving average, in cycles.
const MAX_WINDOW: usize = 1000;
/// Below this, in millimetres, a G64 P would only multiply the chords of arcs.
const MIN_TOLERANCE: f64 = 1e-5;

/// The limits that the planner works to, so that the smoothed motion keeps the machine's.
#[derive(Debug, Clone, Copy, PartialEq)]
#[non_exhaustive]
pub struct Budget {
    /// The acceleration that each axis gets. It is 0 for an axis that the machine lacks.
    pub acceleration: Point,
    /// The length of the moving average in cycles; 1 where no jerk limit needs one.
    pub window: usize,
    /// The most that smoothing moves the path, in millimetres.
    pub smoothing_error: f64,
    /// The greatest size of the acceleration over all axes together.
    pub(crate) combined: f64,
    tolerance: f64,
}

impl Budget {
    /// The budget that leaves the axes the most acceleration.
    pub fn new(mechanics: &Mechanics) -> Self {
        let cycle = mechanics.cycle_s();
        let wanted = mechanics.each(0.0, |axis| 2.0 * axis.max_acceleration / axis.max_jerk);
        let longest = (wanted.into_iter().fold(0.0, f64::max) / cycle - 1e-9).ceil() as usize;
        let merit = |budget: &Self| -> f64 {
            let present = budget.acceleration.iter().filter(|&&a| a > 0.0);
            present.map(|a| a.ln()).sum()
        };
        (2..=longest.min(MAX_WINDOW))
            .map(|window| Self::with_window(mechanics, window))
            .fold(Self::with_window(mechanics, 1), |best, other| {
                if merit(&other) > merit(&best) {
                    other
                } else {
                    best
                }
            })
    }

    fn with_window(mechanics: &Mechanics, window: usize) -> Self {
        let (cycle, n) = (mechanics.cycle_s(), window as f64);
        let acceleration = mechanics.each(0.0, |axis| {
            axis.max_acceleration.min(axis.max_jerk * n * cycle / 2.0)
        });
        let variance = (n * n + 2.0) * cycle * cycle / 12.0;
        let pairs = [(0, 1), (0, 2), (1, 2)].map(|(a, b)| acceleration[a].hypot(acceleration[b]));
        let planar = pairs.into_iter().chain(acceleration).fold(0.0, f64::max);
        let cheap = CHEAP_SHARE * mechanics.tolerance * 2.0 / variance;
        let combined = planar.max(cheap).min(norm(&acceleration));
        let error = combined * variance / 2.0;
        let smoothing_error = error.min(SMOOTHING_SHARE * mechanics.tolerance);
        Self {
            acceleration: scale(&acceleration, smoothing_error / error),
            window,
            smoothing_error,
            combined: combined * smoothing_error / error,
            tolerance: mechanics.tolerance,
        }
    }

    /// How far chords, merged moves and blends together may leave the path in `mode`.
    pub(crate) fn geometry(&self, mode: PathMode) -> f64 {
        let tolerance = match mode {
            PathMode::BlendWithin(tolerance) => tolerance.max(MIN_TOLERANCE),
            PathMode::ExactStop | PathMode::Blend => self.tolerance,
        };
        (tolerance - self.smoothing_error).max((1.0 - SMOOTHING_SHARE) * tolerance)
    }
}
