//! What crosses from the planner to the cycle: pieces of path, and the limits on them.
//!
//! A piece is the curve p(u) = start + tangent·u + bend·u²/2 for u from 0 to its length: a line
//! or a parabola. The next piece starts with the tangent that this one ends with, unless the
//! machine stops between them. With the *pace* x = (du/dt)² and the *push* ü = d²u/dt²,
//!
//! ```text
//!     velocity = p'(u)·√x        acceleration = bend·x + p'(u)·ü        dx/du = 2ü
//! ```
//!
//! Under a constant push, x and p' are linear in u, and so is each axis's acceleration. A limit
//! that holds at both ends of a stretch therefore holds at every instant on it.

use crate::leg::Cut;
use crate::vector::{ZERO, along, dot};
use crate::{Command, MAX_AXES, Point};

/// The highest feed override.
pub const MAX_OVERRIDE: f64 = 2.0;

/// One entry of the queue between the planner and the cycle.
#[derive(Debug, Clone, Copy, PartialEq)]
pub enum Item {
    /// A stretch of path.
    Piece(Piece),
    /// An action that takes effect as the machine passes.
    Marker(Command),
    /// An action that the machine stops for. The [`Segmenter`](crate::Segmenter) goes no further
    /// until its caller has taken it from the queue.
    Barrier(Command),
}

/// The highest pace from which the rest of the path is feasible: `exit + 2·brake·(length − u)`.
#[derive(Debug, Clone, Copy, Default, PartialEq)]
pub(crate) struct BrakeLine {
    pub exit: f64,
    pub brake: f64,
}

/// A stretch of path with its speed limits. Only the planner makes one.
#[derive(Debug, Clone, Copy, PartialEq)]
pub struct Piece {
    pub(crate) start: Point,
    pub(crate) tangent: Point,
    pub(crate) bend: Point,
    pub(crate) length: f64,
    pub(crate) cut: Cut,
    pub(crate) line: u32,
    /// The highest pace that the axes can hold over the whole piece, with no push.
    pub(crate) cap: f64,
    /// Whether that is because of its bend, rather than an axis's top speed.
    pub(crate) bend_limited: bool,
    /// The share of each axis's acceleration that it may use.
    pub(crate) grip: f64,
    /// The highest pace at its end that the feeds on both sides allow, without an override.
    pub(crate) exit_pace: f64,
    /// The pace that the job asks for.
    pub(crate) nominal: f64,
    /// Without an override, and at the highest.
    pub(crate) limits: [BrakeLine; 2],
    /// Braking from its end is over within this many further items.
    pub(crate) needs: u32,
    /// Whether the machine comes to rest at its end.
    pub(crate) stops: bool,
}

/// The axes' limits, in the form that the sums below need.
#[derive(Debug, Clone, Copy)]
pub(crate) struct Limits {
    pub per_velocity: Point,
    pub acceleration: Point,
    pub combined: f64,
    /// One more than the highest index of an axis.
    pub axes: usize,
}

impl Limits {
    pub fn new(mechanics: &crate::Mechanics, budget: &crate::Budget) -> Self {
        let last = mechanics.axes.iter().rposition(Option::is_some);
        Self {
            per_velocity: mechanics.each(0.0, |axis| 1.0 / axis.max_velocity),
            acceleration: budget
                .acceleration
                .map(|a| if a > 0.0 { a } else { f64::MAX }),
            combined: budget.combined,
            axes: last.map_or(0, |last| last + 1),
        }
    }
}

impl Piece {
    /// A piece with no limits set yet.
    pub(crate) fn new(start: Point, tangent: Point, bend: Point, length: f64) -> Self {
        Self {
            start,
            tangent,
            bend,
            length,
            cut: Cut::RAPID,
            line: 0,
            cap: 0.0,
            bend_limited: false,
            grip: 1.0,
            exit_pace: f64::INFINITY,
            nominal: 0.0,
            limits: Default::default(),
            needs: 0,
            stops: false,
        }
    }

    /// A piece of no length, for a machine that stands at `position`.
    pub(crate) fn at(position: Point) -> Self {
        Self::new(position, ZERO, ZERO, 0.0)
    }

    pub(crate) fn point(&self, u: f64) -> Point {
        along(&self.start, &along(&self.tangent, &self.bend, u / 2.0), u)
    }

    /// Works out `cap` and `nominal`. Each axis's share of the tangent is largest at an end.
    pub(crate) fn set_caps(&mut self, limits: &Limits) {
        let end = along(&self.tangent, &self.bend, self.length);
        let (mut per_speed, mut per_pace) = (0.0_f64, 0.0_f64);
        let (mut all_moving, mut per_push) = (0.0, 0.0_f64);
        for (i, end) in end.iter().enumerate().take(limits.axes) {
            let share = self.tangent[i].abs().max(end.abs());
            per_speed = per_speed.max(share * limits.per_velocity[i]);
            if share > 0.0 {
                all_moving += limits.acceleration[i] * limits.acceleration[i];
            }
            per_push = per_push.max(share / limits.acceleration[i]);
            per_pace = per_pace.max(self.bend[i].abs() / limits.acceleration[i]);
        }
        let per_top_pace = per_speed * per_speed;
        // On a line the acceleration lies along it, and the weakest axis bounds its size.
        let largest = if per_pace == 0.0 {
            1.0 / per_push
        } else {
            all_moving.sqrt()
        };
        self.grip = (limits.combined / largest).min(1.0);
        self.bend_limited = per_pace > per_top_pace * self.grip;
        self.cap = 1.0 / (per_pace / self.grip).max(per_top_pace);
        self.nominal = if self.cut.is_rapid() {
            1.0 / per_top_pace
        } else {
            self.cut.speed.powi(2) / dot(&self.tangent, &self.tangent).max(dot(&end, &end))
        };
    }

    /// The strongest constant push that takes the machine from `u`, at `pace`, over `run` within
    /// the limits. `run` is negative to look back from `u`, and `gain` is 1 for a pace that rises
    /// on the way and −1 for one that falls.
    pub(crate) fn strongest(&self, limits: &Limits, u: f64, pace: f64, run: f64, gain: f64) -> f64 {
        let sign = gain * run.signum();
        let mut push = f64::MAX;
        for i in 0..limits.axes.min(MAX_AXES) {
            let here = self.tangent[i] + self.bend[i] * u;
            // At the far end the tangent has changed by bend·run, and the pace by 2·ü·run.
            for factor in [here, here + 3.0 * self.bend[i] * run] {
                let used = self.bend[i] * pace * (sign * factor).signum();
                let room = (self.grip * limits.acceleration[i] - used).max(0.0);
                if room < push * factor.abs() {
                    push = room / factor.abs();
                }
            }
        }
        push
    }
}
