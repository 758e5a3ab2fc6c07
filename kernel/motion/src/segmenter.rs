//! The cycle's half of the pipeline: it calls stages 6 to 9 in order, and makes the segment.
//!
//! A segment runs from the middle of two samples to the middle of the next two. That is the
//! quadratic B-spline of the samples: its speed is continuous, and its acceleration is constant
//! over each segment, which is what a DDA with an increment of the increment runs.

use tactus_abi::{MAX_MOTORS, Segment};

use crate::profile::{Exposure, Limit, Profile, Source, Throttle};
use crate::shape::Shapers;
use crate::smooth::MovingAverage;
use crate::vector::{norm, sub};
use crate::{Budget, Command, Mechanics, Point};

/// Makes one [`Segment`] per call from a planner's items. Only [`new`](Self::new) allocates.
#[derive(Debug)]
pub struct Segmenter {
    mechanics: Mechanics,
    cycle: f64,
    profile: Profile,
    average: MovingAverage,
    shapers: Shapers,
    /// What was cut in the latest half cycles, kept until the smoothed motion gets there.
    exposures: Box<[Exposure]>,
    newest_exposure: usize,
    /// By how many half cycles the segments trail the profile.
    delay: usize,
    /// For how many cycles the profile must stand until the segments do, and how many are left.
    settling_time: usize,
    settling_left: usize,
    /// The substeps of the point where the drive's position is zero.
    origin: [i64; MAX_MOTORS],
    /// The latest smoothed sample, on the axes and on the motors.
    sample: (Point, [i64; MAX_MOTORS]),
    position: Point,
    segment: Segment,
}

impl Segmenter {
    /// For a machine at rest at `start`, which is position zero for its drive.
    pub fn new(mechanics: &Mechanics, start: Point) -> Self {
        let budget = Budget::new(mechanics);
        let shapers = Shapers::new(mechanics, start);
        let delay = budget.window + 2 * shapers.delay();
        Self {
            mechanics: mechanics.clone(),
            cycle: mechanics.cycle_s(),
            profile: Profile::new(mechanics, &budget, start),
            average: MovingAverage::new(budget.window, start),
            exposures: vec![Exposure::default(); (delay + 2).next_power_of_two()].into(),
            newest_exposure: 0,
            delay,
            settling_time: budget.window + shapers.length(),
            shapers,
            settling_left: 0,
            origin: mechanics.substeps(&start),
            sample: (start, [0; MAX_MOTORS]),
            position: start,
            segment: Segment {
                duration_ns: mechanics.cycle_ns,
                ..Segment::default()
            },
        }
    }

    /// Moves on by one cycle. `passed` gets each marker, [`delay_cycles`](Self::delay_cycles)
    /// before the segment that it belongs to.
    #[inline]
    pub fn next(
        &mut self,
        throttle: Throttle,
        source: &mut impl Source,
        mut passed: impl FnMut(Command),
    ) -> &Segment {
        self.profile
            .prepare(throttle, self.settling_left == 0, source);
        let mut moved = false;
        for _ in 0..2 {
            let exposure = self.profile.advance(self.cycle / 2.0, source, &mut passed);
            moved |= exposure.moved;
            self.newest_exposure = (self.newest_exposure + 1) & (self.exposures.len() - 1);
            self.exposures[self.newest_exposure] = exposure;
        }
        self.settling_left = if moved {
            self.settling_time
        } else {
            self.settling_left.saturating_sub(1)
        };

        let point = self
            .shapers
            .push(self.average.push(self.profile.position()));
        let substeps = self.mechanics.substeps(&point);
        let (last_point, last_substeps) = &mut self.sample;
        for m in 0..MAX_MOTORS {
            let now = substeps[m] - self.origin[m];
            let before = std::mem::replace(&mut last_substeps[m], now);
            self.segment.position[m] = (now + before) >> 1;
            self.segment.velocity[m] = now - before;
        }
        let from = self.position;
        self.position = std::array::from_fn(|i| (point[i] + last_point[i]) / 2.0);
        *last_point = point;
        self.expose(&from);
        &self.segment
    }

    /// Where the axes are at the end of the latest segment, before rounding to steps.
    pub fn position(&self) -> &Point {
        &self.position
    }

    /// Whether the latest segment ends at rest, with no motion on its way through the smoothing.
    pub fn is_at_rest(&self) -> bool {
        self.settling_left == 0 && !self.profile.is_moving()
    }

    /// Whether it is at rest with all that it has taken from the queue done.
    pub fn is_idle(&self) -> bool {
        self.is_at_rest() && self.profile.is_between_pieces()
    }

    /// By how many cycles the segments trail the markers.
    pub fn delay_cycles(&self) -> u64 {
        self.delay as u64 / 2
    }

    /// How often it had to brake because the planner had fallen behind.
    pub fn starved_stops(&self) -> u64 {
        self.profile.starved_stops()
    }

    /// Whether the queue holds too little for it to go on at speed.
    pub fn is_starved(&self) -> bool {
        self.profile.is_starved()
    }

    /// What kept the latest cycle from going faster.
    pub fn limit(&self) -> Limit {
        self.profile.limit()
    }

    /// The greater of `known` and how far the input shapers have moved the latest sample off the
    /// path. It is for reports: its work grows with the shapers' length.
    pub fn shaper_error(&self, known: f64) -> f64 {
        self.shapers.error(&self.sample.0, known)
    }

    /// The latest segment.
    pub fn segment(&self) -> &Segment {
        &self.segment
    }

    /// Gives the segment, which starts at `from`, its power and its line.
    #[inline]
    fn expose(&mut self, from: &Point) {
        let mask = self.exposures.len() - 1;
        let [late, early] = [0, 1].map(|older| {
            &self.exposures[self.newest_exposure.wrapping_sub(self.delay + older) & mask]
        });
        let rapid = early.rapid || late.rapid;
        let mut power = if rapid {
            0.0
        } else {
            (early.power + late.power) / 2.0
        };
        let full_speed = early.full_speed.max(late.full_speed);
        if power > 0.0 && full_speed > 0.0 {
            let speed = norm(&sub(&self.position, from)) / self.cycle;
            power *= (speed as f32 / full_speed).min(1.0);
        }
        self.segment.power = power.min(1.0);
        self.segment.rapid = rapid;
        self.segment.line = late.line;
    }
}
