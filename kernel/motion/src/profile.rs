//! Stage 6, in the cycle: the forward pass, which decides how fast to go and when.
//!
//! It heads for a target pace as hard as the limits allow, and never crosses the brake line that
//! the look-ahead drew. A hold, an override and a planner that has fallen behind are all just a
//! lower target. Braking as hard as possible from a lower pace never ends later, so a stop always
//! fits into the items that the last piece entered at speed said it `needs`.

use std::collections::VecDeque;

use crate::piece::{BrakeLine, Item, Limits, MAX_OVERRIDE, Piece};
use crate::sprint::{Place, Sprint};
use crate::{Budget, Command, Mechanics, Point};

/// The cycle's end of the queue from the planner.
pub trait Source {
    /// How many items are there now.
    fn available(&self) -> usize;
    /// The next one.
    fn front(&self) -> Option<&Item>;
    /// Drops the next one.
    fn advance(&mut self);
}

impl Source for VecDeque<Item> {
    fn available(&self) -> usize {
        self.len()
    }

    fn front(&self) -> Option<&Item> {
        self.front()
    }

    fn advance(&mut self) {
        self.pop_front();
    }
}

/// How fast the operator lets the machine go.
#[derive(Debug, Clone, Copy, PartialEq)]
pub struct Throttle {
    /// The share of the programmed feed, from 0 to [`MAX_OVERRIDE`].
    pub feed: f64,
    /// The share of the rapid speed, from 0 to 1.
    pub rapid: f64,
}

impl Throttle {
    /// As programmed.
    pub const FULL: Self = Self {
        feed: 1.0,
        rapid: 1.0,
    };
    /// Brake on the path, and stand.
    pub const HOLD: Self = Self {
        feed: 0.0,
        rapid: 0.0,
    };
}

/// What keeps the machine from going faster at a moment.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
#[non_exhaustive]
pub enum Limit {
    /// It moves at the programmed feed.
    Feed,
    /// An axis is at its top speed.
    Velocity,
    /// It speeds up or brakes.
    Acceleration,
    /// It rounds a corner or a curve, slower than was asked for.
    Corner,
    /// It stands.
    Standstill,
}

/// What was cut during a span of time.
#[derive(Debug, Clone, Copy, Default, PartialEq)]
pub(crate) struct Exposure {
    /// The laser's programmed power, averaged over the span.
    pub power: f32,
    /// The speed at which that power is due, if it follows the speed; otherwise 0.
    pub full_speed: f32,
    /// Whether any of the span belongs to a rapid.
    pub rapid: bool,
    /// Whether the machine moved at all.
    pub moved: bool,
    pub line: u32,
}

/// A stretch of one piece under a constant push.
#[derive(Debug, Clone, Copy, Default)]
struct Phase {
    push: f64,
    /// The time left of it.
    time: f64,
    /// The rate du/dt at its end, and what is then left of the piece.
    end_rate: f64,
    end_left: f64,
    /// Whether it ends on the brake line.
    meets_line: bool,
}

#[derive(Debug)]
pub(crate) struct Profile {
    limits: Limits,
    throttle: Throttle,
    piece: Piece,
    /// Everything is measured back from the end of the phase, so that it ends exactly.
    phase: Phase,
    sprint: Sprint,
    /// Whether the queue held too little to stop in when the piece was last looked at.
    starved: bool,
    starved_stops: u64,
    /// Whether it has reached a planned stop, and waits for the smoothing to get there too.
    settling: bool,
}

impl Profile {
    pub fn new(mechanics: &Mechanics, budget: &Budget, start: Point) -> Self {
        Self {
            limits: Limits::new(mechanics, budget),
            sprint: Sprint::new(mechanics, budget),
            throttle: Throttle::FULL,
            piece: Piece::at(start),
            phase: Phase::default(),
            starved: false,
            starved_stops: 0,
            settling: false,
        }
    }

    pub fn position(&self) -> Point {
        self.piece.point(self.piece.length - self.left())
    }

    pub fn is_moving(&self) -> bool {
        self.phase.time > 0.0 || self.phase.end_rate > 0.0
    }

    /// Whether it has used up the piece in hand.
    pub fn is_between_pieces(&self) -> bool {
        self.phase.time == 0.0 && self.phase.end_left == 0.0
    }

    pub fn limit(&self) -> Limit {
        let piece = &self.piece;
        let target = piece.cap.min(piece.nominal);
        match () {
            () if !self.is_moving() => Limit::Standstill,
            () if piece.bend_limited && piece.cap < piece.nominal => Limit::Corner,
            () if self.rate().powi(2) < 0.98 * target => Limit::Acceleration,
            () if piece.cut.is_rapid() || piece.cap < 0.999 * piece.nominal => Limit::Velocity,
            () => Limit::Feed,
        }
    }

    pub fn starved_stops(&self) -> u64 {
        self.starved_stops
    }

    pub fn is_starved(&self) -> bool {
        self.starved
    }

    /// To be called before each cycle. `settled` says that the machine has caught up and stands.
    pub fn prepare(&mut self, throttle: Throttle, settled: bool, source: &impl Source) {
        self.settling &= !settled;
        let fed = self.starved && source.available() >= self.piece.needs as usize;
        if fed || throttle != self.throttle {
            self.starved &= !fed;
            self.throttle = throttle;
            let at = Place {
                left: self.left(),
                rate: self.rate(),
            };
            if !self.sprint.is_running() {
                self.phase = Phase {
                    end_rate: at.rate,
                    end_left: at.left,
                    ..Phase::default()
                };
            } else if self.phase.time > 0.0 {
                let (target, line) = self.goal();
                if let Some(to) = self.sprint.redirect(at, target.sqrt(), line) {
                    self.phase = self.sprint_phase(at, to);
                }
            }
        }
    }

    /// Moves on by `span` seconds.
    #[inline]
    pub fn advance(
        &mut self,
        span: f64,
        source: &mut impl Source,
        passed: &mut impl FnMut(Command),
    ) -> Exposure {
        let mut exposure = Exposure::default();
        let mut remaining = span;
        loop {
            let time = remaining.min(self.phase.time);
            if time > 0.0 {
                let cut = &self.piece.cut;
                exposure.power += cut.power * (time / span) as f32;
                exposure.moved = true;
                exposure.rapid |= cut.is_rapid();
                if cut.dynamic {
                    exposure.full_speed = cut.speed as f32;
                }
                self.phase.time -= time;
                remaining -= time;
            }
            if remaining == 0.0 || !self.start_phase(source, passed) {
                exposure.line = self.piece.line;
                return exposure;
            }
        }
    }

    fn rate(&self) -> f64 {
        (self.phase.end_rate - self.phase.push * self.phase.time).max(0.0)
    }

    fn left(&self) -> f64 {
        let Phase {
            push,
            time,
            end_rate,
            end_left,
            ..
        } = self.phase;
        end_left + (end_rate - 0.5 * push * time) * time
    }

    /// False if the machine stands and stays.
    fn start_phase(&mut self, source: &mut impl Source, passed: &mut impl FnMut(Command)) -> bool {
        if self.phase.end_left == 0.0 {
            self.settling |= std::mem::take(&mut self.piece.stops);
            let held = self.throttle == Throttle::HOLD && self.phase.end_rate == 0.0;
            if self.settling || held || !self.take_piece(source, passed) {
                debug_assert!(self.phase.end_rate < 1e-3, "the path ended at speed");
                self.phase.end_rate = 0.0;
                return false;
            }
        }
        let next = self.next_sprint_phase().or_else(|| self.next_phase());
        next.map(|phase| self.phase = phase).is_some()
    }

    fn next_sprint_phase(&mut self) -> Option<Phase> {
        if !self.sprint.suits(&self.piece) {
            return None;
        }
        let at = Place {
            left: self.phase.end_left,
            rate: self.phase.end_rate,
        };
        let calm = self.piece.strongest(&self.limits, 0.0, 0.0, at.left, 1.0);
        let (target, line) = self.goal();
        let to = self
            .sprint
            .next(&self.piece, calm, at, target.sqrt(), line)?;
        Some(self.sprint_phase(at, to))
    }

    fn sprint_phase(&self, from: Place, to: Place) -> Phase {
        let time = self.sprint.step_s();
        Phase {
            push: (to.rate - from.rate) / time,
            time,
            end_rate: to.rate,
            end_left: to.left,
            meets_line: false,
        }
    }

    fn take_piece(&mut self, source: &mut impl Source, passed: &mut impl FnMut(Command)) -> bool {
        loop {
            match source.front() {
                None | Some(Item::Barrier(_)) => return false,
                Some(Item::Marker(command)) => passed(*command),
                Some(Item::Piece(piece)) => {
                    self.piece = *piece;
                    break;
                }
            }
            source.advance();
        }
        source.advance();
        let starved = source.available() < self.piece.needs as usize;
        self.starved_stops += u64::from(starved && !self.starved && self.phase.end_rate > 0.0);
        self.starved = starved;
        self.phase.end_left = self.piece.length;
        self.phase.meets_line = false;
        true
    }

    /// The pace to head for, and the line to stay under.
    fn goal(&self) -> (f64, BrakeLine) {
        let piece = &self.piece;
        let feed = self.throttle.feed.clamp(0.0, MAX_OVERRIDE);
        let share = match (self.starved, piece.cut.is_rapid()) {
            (true, _) => 0.0,
            (false, true) => self.throttle.rapid.clamp(0.0, 1.0),
            (false, false) => feed,
        };
        // The limits are linear in the pace, so a mix of two feasible lines is feasible.
        let mix = ((feed * feed - 1.0) / (MAX_OVERRIDE.powi(2) - 1.0)).max(0.0);
        let [plain, boosted] = piece.limits;
        let line = BrakeLine {
            exit: plain.exit + mix * (boosted.exit - plain.exit),
            brake: plain.brake + mix * (boosted.brake - plain.brake),
        };
        (piece.cap.min(piece.nominal * share * share), line)
    }

    /// The phase that follows the one that has just ended, or none at a standstill.
    fn next_phase(&self) -> Option<Phase> {
        const NEAR: f64 = 1e-9;
        let (rate, left) = (self.phase.end_rate, self.phase.end_left);
        let pace = rate * rate;
        let (target, line) = self.goal();
        if rate == 0.0 && target == 0.0 {
            return None;
        }
        let headroom = line.exit + 2.0 * line.brake * left - pace;
        let strongest = |gain| {
            let u = self.piece.length - left;
            self.piece.strongest(&self.limits, u, pace, left, gain)
        };

        let mut meets_line = false;
        let (end_pace, end_left) = if self.phase.meets_line {
            (line.exit.min(pace), 0.0)
        } else if pace > target * (1.0 + NEAR) || headroom < -NEAR * pace {
            // Too fast for the target, or for a line that a lower override has just moved down.
            let floor = if headroom < 0.0 {
                target.min(line.exit)
            } else {
                target
            };
            let brake = strongest(-1.0);
            let run = (pace - floor) / (2.0 * brake);
            if run < left {
                (floor, left - run)
            } else {
                (
                    (pace - 2.0 * brake * left).clamp(0.0, self.piece.limits[1].exit),
                    0.0,
                )
            }
        } else if headroom <= NEAR * pace {
            (line.exit.min(pace), 0.0)
        } else {
            let push = if pace < target * (1.0 - NEAR) {
                strongest(1.0)
            } else {
                0.0
            };
            let to_target = if push > 0.0 {
                (target - pace) / (2.0 * push)
            } else {
                left
            };
            // What is left where the two meet; worked out from the end, where it may be tiny.
            let at_line = (pace + 2.0 * push * left - line.exit) / (2.0 * (push + line.brake));
            if at_line > (left - to_target).max(0.0) {
                meets_line = true;
                let at_line = at_line.min(left);
                (pace + 2.0 * push * (left - at_line), at_line)
            } else if to_target < left {
                (target, left - to_target)
            } else {
                (pace + 2.0 * push * left, 0.0)
            }
        };

        let end_rate = end_pace.sqrt();
        let run = left - end_left;
        let time = if run > 0.0 && rate + end_rate > 0.0 {
            2.0 * run / (rate + end_rate)
        } else {
            0.0
        };
        Some(Phase {
            push: if time > 0.0 {
                (end_rate - rate) / time
            } else {
                0.0
            },
            time,
            end_rate,
            end_left,
            meets_line,
        })
    }
}
