//! Stage 4: each corner between two legs is rounded with a parabola.
//!
//! ```text
//!                  corner
//!         reach   .-+-.            The parabola leaves one leg `reach` before the corner and joins
//!        <------>/  |  \           the next `reach` after it. With `turn` the difference of the
//!     ----------'  apex `.         legs' directions, its bend is turn/(2·reach), and its apex is
//!                          \       turn·reach/4 from the corner: it may be the slack from where the
//!                                  corner was programmed, which bounds the whole blend.
//! ```
//!
//! A reversal is no special case: its parabola folds into a line, with a stop at the apex.

use crate::Point;
use crate::leg::Leg;
use crate::piece::Piece;
use crate::vector::{ZERO, along, dot, norm, scale, sub};

/// A turn below this changes no axis's speed by more than a billionth, and needs no blend.
const STRAIGHT: f64 = 1e-9;

/// Takes each piece, with the number of markers that stand before it.
pub trait PieceSink {
    fn accept(&mut self, piece: Piece, markers: u32);
}

/// A leg with its measures, and the corner at its start.
#[derive(Debug, Clone, Copy)]
struct Span {
    leg: Leg,
    from: Point,
    direction: Point,
    length: f64,
    /// How far the blend at its start reaches; until it is settled, how far it would like to.
    reach: f64,
}

/// A corner's reach depends on the next corner too, so two legs wait here.
#[derive(Debug)]
pub struct Blender {
    end: Point,
    /// Its start is settled, and what is left of it is yet to come out.
    first: Option<Span>,
    second: Option<Span>,
}

impl Blender {
    pub fn new(start: Point) -> Self {
        Self {
            end: start,
            first: None,
            second: None,
        }
    }

    pub fn push(&mut self, leg: Leg, sink: &mut impl PieceSink) {
        let offset = sub(&leg.to, &self.end);
        let length = norm(&offset);
        let mut span = Span {
            leg,
            from: std::mem::replace(&mut self.end, leg.to),
            direction: scale(&offset, 1.0 / length),
            length,
            reach: 0.0,
        };
        let Some(before) = self.second.as_ref().or(self.first.as_ref()) else {
            self.first = Some(span);
            return;
        };
        let turn = sub(&span.direction, &before.direction);
        let size = norm(&turn);
        if size > STRAIGHT {
            // The apex may go as far along the turn as keeps it within the slack of the corner.
            let (shift, slack) = (&before.leg.shift, before.leg.slack().min(leg.slack()));
            let inwards = dot(shift, &turn) / size;
            let room = (slack * slack - dot(shift, shift) + inwards * inwards).sqrt() - inwards;
            span.reach = (4.0 * room / size).min(length);
        }
        self.settle(span.reach, sink);
        self.second = Some(span);
    }

    /// Ends the path with a stop at the end of the last leg.
    pub fn flush(&mut self, sink: &mut impl PieceSink) {
        self.settle(0.0, sink);
        if let Some(mut last) = self.first.take() {
            last.emit_straight(0.0, sink);
        }
    }

    /// Settles the corner between the two waiting legs, given how far the next would like to reach.
    fn settle(&mut self, next_reach: f64, sink: &mut impl PieceSink) {
        let (Some(first), Some(mut second)) = (&mut self.first, self.second.take()) else {
            return;
        };
        if second.reach > 0.0 {
            // Half of the leg, or all that the next corner leaves of it.
            let allotted = (second.length / 2.0).max(second.length - next_reach);
            second.reach = second.reach.min(allotted).min(first.length - first.reach);
        }
        let reach = second.reach;
        first.emit_straight(reach, sink);
        if reach > 0.0 {
            let bend = scale(&sub(&second.direction, &first.direction), 0.5 / reach);
            let start = along(&second.from, &first.direction, -reach);
            // Two halves, since each has the feed and the power of its own leg.
            let half = Piece::new(start, first.direction, bend, reach);
            let middle = along(&first.direction, &bend, reach);
            first.emit(half, sink);
            second.emit(Piece::new(half.point(reach), middle, bend, reach), sink);
        }
        *first = second;
    }
}

impl Span {
    /// Sends out what lies between the blend at its start and one that reaches `next_reach` back.
    fn emit_straight(&mut self, next_reach: f64, sink: &mut impl PieceSink) {
        let length = self.length - self.reach - next_reach;
        if length > self.length * 1e-14 {
            let start = along(&self.from, &self.direction, self.reach);
            self.emit(Piece::new(start, self.direction, ZERO, length), sink);
        }
    }

    fn emit(&mut self, mut piece: Piece, sink: &mut impl PieceSink) {
        piece.cut = self.leg.cut;
        piece.line = self.leg.line;
        sink.accept(piece, std::mem::take(&mut self.leg.markers));
    }
}
