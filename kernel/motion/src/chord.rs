//! Stage 1: an arc becomes chords. Blending rounds them into a smooth curve again.

use crate::leg::Leg;
use crate::{Arc, Point};

/// The widest chord in radians, which keeps a circle smaller than the tolerance a circle.
const MAX_ANGLE: f64 = 1.0;

/// The chords of one arc, made one at a time, since a large helix has very many.
#[derive(Debug, Clone)]
pub struct Chords {
    arc: Arc,
    from: Point,
    /// The whole move, as one leg.
    whole: Leg,
    count: u64,
    done: u64,
}

impl Chords {
    /// Chords from `from` to the end of `whole` that stay within `max_error` of the arc.
    pub fn new(arc: Arc, from: Point, mut whole: Leg, max_error: f64) -> Self {
        let (start, end) = (arc.polar(&from).0, arc.polar(&whole.to).0);
        let sweep = arc.sweep.abs();
        // A chord over a share h of a curve c(s) stays within h²·max|c''|/8 of it.
        let bend = start.max(end) * sweep * sweep + 2.0 * (end - start).abs() * sweep;
        let count = (bend / (8.0 * max_error)).sqrt().max(sweep / MAX_ANGLE);
        let count = count.ceil().max(1.0);
        whole.error = bend / (8.0 * count * count);
        Self {
            arc,
            from,
            whole,
            count: count as u64,
            done: 0,
        }
    }
}

impl Iterator for Chords {
    type Item = Leg;

    fn next(&mut self) -> Option<Leg> {
        if self.done == self.count {
            return None;
        }
        self.done += 1;
        let mut leg = self.whole;
        self.whole.markers = 0;
        if self.done < self.count {
            leg.to = self.arc.curve(self.from, leg.to)(self.done as f64 / self.count as f64);
        }
        Some(leg)
    }
}
