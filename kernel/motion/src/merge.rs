//! Stage 2: runs of tiny legs that lie on one line become one leg.
//!
//! The ends of very short moves are mostly rounding noise, which would read as sharp corners.

use crate::Point;
use crate::leg::{FLATTENING_SHARE, Leg};
use crate::vector::{distance_to_line, norm, sub};

/// A merged leg has the line number of its first move, so it is kept this short, in millimetres.
const MAX_LENGTH: f64 = 1.0;
/// A leg shorter than this joins its neighbour whatever its feed and power.
const NEGLIGIBLE: f64 = 1e-6;
/// A leg shorter than this has no direction worth the name, and is left out.
const NOTHING: f64 = 1e-10;
/// Coordinates are mostly rounded to a micrometre, which puts a corner up to this far off its line.
const ROUNDING: f64 = 0.0015;
/// In a move shorter than this, rounding makes sharper corners than the path itself has. So it may
/// be ironed out with up to this share of the tolerance.
const NOISY_LENGTH: f64 = 0.05;
const NOISY_SHARE: f64 = 0.6;
/// How many dropped corners are kept to be measured against the merged leg.
const MAX_CORNERS: usize = 64;

#[derive(Debug)]
pub struct Merger {
    /// Where the growing leg starts.
    anchor: Point,
    /// The growing leg. Its error is the largest of the legs in it.
    growing: Option<Leg>,
    /// Its dropped corners, from the anchor.
    corners: Vec<Point>,
    /// A bound on how far they are from it.
    deviation: f64,
}

impl Merger {
    pub fn new(start: Point) -> Self {
        Self {
            anchor: start,
            growing: None,
            corners: Vec::with_capacity(MAX_CORNERS),
            deviation: 0.0,
        }
    }

    /// Takes a leg, and gives the one before it if that is now complete.
    pub fn push(&mut self, mut leg: Leg) -> Option<Leg> {
        if self.absorb(&leg) {
            return None;
        }
        let before = self
            .growing
            .map(|old| (old.markers, old.error + self.deviation));
        let complete = self.flush();
        if let (None, Some((markers, error))) = (complete, before) {
            // It came back to where it began. The next leg stands in for it.
            leg.markers += markers;
            leg.error = leg.error.max(error);
        }
        self.growing = Some(leg);
        complete
    }

    /// Gives the growing leg, unless it leads nowhere.
    pub fn flush(&mut self) -> Option<Leg> {
        let mut leg = self.growing.take()?;
        leg.error += std::mem::take(&mut self.deviation);
        self.corners.clear();
        (norm(&sub(&leg.to, &self.anchor)) > NOTHING).then(|| {
            self.anchor = leg.to;
            leg
        })
    }

    fn absorb(&mut self, leg: &Leg) -> bool {
        let Some(growing) = &mut self.growing else {
            return false;
        };
        let corner = sub(&growing.to, &self.anchor);
        let end = sub(&leg.to, &self.anchor);
        let (added, so_far) = (norm(&sub(&end, &corner)), norm(&corner));
        let error = growing.error.max(leg.error);
        let tolerance = growing.tolerance.min(leg.tolerance);
        let mut allowed = FLATTENING_SHARE * tolerance - error;
        // The chords of an arc, which have an error, are not rounded.
        if added < NOISY_LENGTH && error == 0.0 {
            allowed = allowed.max(ROUNDING.min(NOISY_SHARE * tolerance));
        }
        let alike = leg.cut == growing.cut && leg.tolerance == growing.tolerance;
        let short = added + so_far <= MAX_LENGTH || added.min(so_far) <= allowed;
        if leg.markers > 0 || !(alike && short || added < NEGLIGIBLE) {
            return false;
        }

        // The old leg is within this of the new one, so the bound grows by no more. Only when that
        // is too coarse is each corner measured.
        let newest = distance_to_line(&corner, &end);
        let mut deviation = self.deviation + newest;
        let all_kept = self.corners.len() < MAX_CORNERS;
        if deviation > allowed && newest <= allowed && all_kept {
            let each = self.corners.iter().map(|old| distance_to_line(old, &end));
            deviation = each.fold(newest, f64::max);
        }
        if deviation > allowed.max(0.0) {
            return false;
        }
        if all_kept {
            self.corners.push(corner);
        }
        self.deviation = deviation;
        growing.to = leg.to;
        growing.error = error;
        true
    }
}
