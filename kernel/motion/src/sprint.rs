//! Part of stage 6: inside a long line, the acceleration that the [`Budget`] had to hold back.
//!
//! Smoothing moves a point along the acceleration, so on a line it never leaves the path. Only the
//! jerk limits it there. A sprint therefore goes in *steps* of constant push, each a little longer
//! than the moving average, which turns that staircase into ramps at the jerk limit.
//!
//! ```text
//!   push        __
//!            __|  |__
//!   calm -__|- - - - |- - - - - - - - - - - - -
//!        |           |________              __    The first and the last step are *calm*: within
//!       - - - - - - - - - - - |__ - - - __|- -    the budget. No average then holds both a harder
//!                                |_____|          push and a point of another piece.
//! ```
//!
//! A step is taken only if there is a way back from its end: braking, by a fixed rule, to a calm
//! state under the piece's brake line. That rule's next step is always among the choices, so the
//! way back is never lost, and the piece is left as the look-ahead expects.

use crate::piece::{BrakeLine, Piece};
use crate::vector::ZERO;
use crate::{Budget, Mechanics, Point};

/// A sprint must offer this many times the calm push.
const MIN_GAIN: f64 = 1.25;
/// It ends where the rest of the line takes no more than this many steps.
const LAST_STEPS: f64 = 2.0;
/// These two bound the work of choosing a step.
const MAX_STEPS_BACK: usize = 96;
const BISECTIONS: usize = 7;
/// A step ends at least this far before its piece does, in millimetres.
const CLEARANCE: f64 = 1e-9;

/// A place on the line, by what is left of it, and the speed there.
#[derive(Debug, Clone, Copy)]
pub(crate) struct Place {
    pub left: f64,
    pub rate: f64,
}

#[derive(Debug, Clone, Copy)]
struct State {
    at: Place,
    /// The least and the greatest push of the last step's time.
    pushes: [f64; 2],
    /// Whether another piece may be less than a step behind.
    fresh: bool,
}

/// The limits along one line.
#[derive(Debug, Clone, Copy)]
struct Course {
    step_s: f64,
    calm: f64,
    max_push: f64,
    /// How much the push may change from one step to the next.
    max_change: f64,
    /// The profile does all that is slower. A whole step at a crawl would burn a mark.
    min_rate: f64,
    max_rate: f64,
    line: BrakeLine,
}

#[derive(Debug, Clone, Copy)]
struct Step {
    course: Course,
    from: State,
    to: State,
}

#[derive(Debug)]
pub(crate) struct Sprint {
    /// Whether the budget holds anything back.
    is_useful: bool,
    step_s: f64,
    acceleration: Point,
    change: Point,
    step: Option<Step>,
}

impl Sprint {
    pub fn new(mechanics: &Mechanics, budget: &Budget) -> Self {
        let (window, cycle) = (budget.window as f64, mechanics.cycle_s());
        let acceleration = mechanics.each(0.0, |axis| axis.max_acceleration);
        let mut pairs = acceleration.iter().zip(budget.acceleration);
        Self {
            is_useful: pairs.any(|(full, calm)| *full > MIN_GAIN * calm),
            // A segment depends on the samples on both sides of it.
            step_s: (window + 1.0) * cycle,
            acceleration,
            change: mechanics.each(0.0, |axis| axis.max_jerk * window * cycle),
            step: None,
        }
    }

    pub fn step_s(&self) -> f64 {
        self.step_s
    }

    pub fn is_running(&self) -> bool {
        self.step.is_some()
    }

    pub fn suits(&self, piece: &Piece) -> bool {
        self.is_useful && piece.bend == ZERO
    }

    /// The end of the next step towards the speed `target`, on a piece that suits. None leaves the
    /// motion to the profile, whose strongest push is `calm`.
    pub fn next(
        &mut self,
        piece: &Piece,
        calm: f64,
        at: Place,
        target: f64,
        line: BrakeLine,
    ) -> Option<Place> {
        let (course, state) = match self.step.take() {
            Some(step) => (step.course, step.to),
            None => {
                let state = State {
                    at,
                    pushes: [-calm, calm],
                    fresh: true,
                };
                (self.course(piece, calm, at.rate, line)?, state)
            }
        };
        let may_end = state.fresh || course.is_safe(&state);
        let last_stretch = LAST_STEPS * self.step_s * (at.rate + calm * self.step_s);
        if may_end && (at.left < last_stretch || at.rate.max(target) <= 2.0 * course.min_rate) {
            return None;
        }
        self.step = course.choose(&state, target, line);
        debug_assert!(may_end || self.step.is_some(), "the way back was lost");
        self.step.map(|step| step.to.at)
    }

    /// A step from `at` in place of the one that is under way, if there is one with a way back.
    pub fn redirect(&mut self, at: Place, target: f64, line: BrakeLine) -> Option<Place> {
        let Step { course, from, to } = self.step?;
        let state = State {
            at,
            pushes: [
                from.pushes[0].min(to.pushes[0]),
                from.pushes[1].max(to.pushes[1]),
            ],
            fresh: from.fresh,
        };
        let step = course.choose(&state, target, line)?;
        self.step = Some(step);
        Some(step.to.at)
    }

    fn course(&self, piece: &Piece, calm: f64, rate: f64, line: BrakeLine) -> Option<Course> {
        let along = |limits: &Point| {
            let each = limits.iter().zip(piece.tangent);
            let moving = each.filter(|(_, share)| *share != 0.0);
            moving.fold(f64::MAX, |least, (limit, share)| {
                least.min(limit / share.abs())
            })
        };
        let max_push = along(&self.acceleration);
        (max_push > MIN_GAIN * calm).then(|| Course {
            step_s: self.step_s,
            calm,
            max_push,
            max_change: along(&self.change).min(2.0 * max_push),
            min_rate: calm * self.step_s / 2.0,
            max_rate: rate,
            line,
        })
    }
}

impl Course {
    /// The step nearest to the quickest way to `target` that has a way back. That leads to `line`,
    /// or to the earlier line if an override has just moved it out of reach.
    fn choose(&self, from: &State, target: f64, line: BrakeLine) -> Option<Step> {
        let max_rate = self.max_rate.max(target);
        [line, self.line].into_iter().find_map(|line| {
            let course = Self {
                max_rate,
                line,
                ..*self
            };
            let to = course.boldest(from, target)?;
            Some(Step {
                course,
                from: *from,
                to,
            })
        })
    }

    fn boldest(&self, from: &State, target: f64) -> Option<State> {
        let wanted = self.towards(from, target, f64::MAX);
        if self.has_way_back(wanted) {
            return Some(wanted);
        }
        let mut best = Some(self.back(from)).filter(|back| self.has_way_back(*back))?;
        let mut too_much = wanted.pushes[0];
        for _ in 0..BISECTIONS {
            let push = (best.pushes[0] + too_much) / 2.0;
            match self.after(from, push, from.at.rate + push * self.step_s) {
                next if self.has_way_back(next) => best = next,
                _ => too_much = push,
            }
        }
        Some(best)
    }

    /// Whether the profile may take over.
    fn is_safe(&self, state: &State) -> bool {
        let Place { left, rate } = state.at;
        let is_calm = state.pushes.iter().all(|push| push.abs() <= self.calm);
        is_calm && rate * rate <= self.line.exit + 2.0 * self.line.brake * left
    }

    fn has_way_back(&self, mut state: State) -> bool {
        for _ in 0..MAX_STEPS_BACK {
            if state.at.left < CLEARANCE
                || !(self.min_rate..=self.max_rate).contains(&state.at.rate)
            {
                return false;
            }
            if self.is_safe(&state) {
                return true;
            }
            state = self.back(&state);
        }
        false
    }

    /// The next step of the way back, which speeds up no more than it must.
    fn back(&self, from: &State) -> State {
        self.towards(from, self.line.exit.sqrt(), 0.0)
    }

    /// The next step of the quickest way to the speed `goal`, with a push of at most `most` if the
    /// jerk limit allows.
    fn towards(&self, from: &State, goal: f64, most: f64) -> State {
        let goal = goal.max(self.min_rate);
        let (gap, change) = ((goal - from.at.rate) / self.step_s, self.max_change);
        // This push closes the gap exactly, if it falls by `change` in each step after this one.
        let later = (((8.0 * gap.abs() / change + 1.0).sqrt() - 1.0) / 2.0).floor();
        let exact = later * change / 2.0 + gap.abs() / (later + 1.0);
        let size = if from.fresh { self.calm } else { self.max_push };
        let push = exact
            .copysign(gap)
            .min(most)
            .max(from.pushes[1] - change)
            .min(from.pushes[0] + change)
            .clamp(-size, size);
        // Rounding must not carry it past the goal, which may be the least or the top speed.
        let arrives = (push - gap).abs() <= 1e-9 * change;
        let rate = from.at.rate + push * self.step_s;
        self.after(from, push, if arrives { goal } else { rate })
    }

    fn after(&self, from: &State, push: f64, rate: f64) -> State {
        let left = from.at.left - (from.at.rate + rate) / 2.0 * self.step_s;
        State {
            at: Place { left, rate },
            pushes: [push; 2],
            fresh: false,
        }
    }
}
