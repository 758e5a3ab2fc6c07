//! What is wired to the board, and what an observer of its pins would note.

use tactus_abi::sdk::Value;

use super::Options;

/// The steps of one axis. Times are ticks from the first start.
#[derive(Debug, Clone, Copy, Default, PartialEq, Eq)]
#[non_exhaustive]
pub struct Steps {
    /// How many went up.
    pub plus: u64,
    /// How many went down.
    pub minus: u64,
    /// When the first was.
    pub first: u64,
    /// When the last was.
    pub last: u64,
    /// The shortest time between two, or 0.
    pub min_gap: u64,
    /// The longest.
    pub max_gap: u64,
}

/// The pulses of one laser.
#[derive(Debug, Clone, Copy, Default, PartialEq, Eq)]
#[non_exhaustive]
pub struct Pulses {
    /// How many there were.
    pub pulses: u64,
    /// When the first began.
    pub first_on: u64,
    /// When the last ended.
    pub last_off: u64,
    /// How long they lasted together.
    pub on_ticks: u64,
    /// The shortest.
    pub min_width: u64,
    /// The longest.
    pub max_width: u64,
}

/// All that the pins did over some time.
#[derive(Debug, Clone, Default, PartialEq, Eq)]
#[non_exhaustive]
pub struct Motion {
    /// How often the timers started from rest.
    pub starts: u64,
    /// When they last stopped.
    pub run_ticks: u64,
    /// X, Y and Z.
    pub axes: [Steps; 3],
    /// The main laser, and the visible one.
    pub lasers: [Pulses; 2],
    origin: u64,
}

#[derive(Debug, Default)]
pub(super) struct Counts {
    pub parse_errors: i64,
    pub overruns: i64,
    pub underflows: i64,
    pub broken_limits: i64,
    pub laser_queue_full: i64,
    pub fastest_stop: i64,
    starts: i64,
    resets: i64,
    lit_ticks: [i64; 2],
}

#[derive(Debug, Default)]
pub(super) struct Outputs {
    pub motors: [bool; 3],
    pub backwards: [bool; 3],
    /// Since when it has been on.
    pub low_voltage: Option<u64>,
    pub high_voltage: bool,
    pub air: bool,
    pub water: bool,
    pub level: i64,
}

#[derive(Debug)]
pub(super) struct Machine {
    pub lid_open: bool,
    pub stop_button: bool,
    pub outputs: Outputs,
    pub counts: Counts,
    pub motion: Option<Motion>,
    low_voltage_ticks: u64,
    /// In steps above the home switches.
    position: [i64; 3],
    zero: [i64; 3],
    /// The laser that is on, and since when.
    beam: Option<(usize, u64)>,
}

/// The lesser, where 0 stands for none yet.
fn least(so_far: u64, new: u64) -> u64 {
    if so_far == 0 { new } else { so_far.min(new) }
}

impl Machine {
    pub fn new(options: &Options) -> Self {
        let [x, y] = options.steps_from_switches;
        Self {
            lid_open: options.lid_open,
            stop_button: false,
            outputs: Outputs::default(),
            counts: Counts::default(),
            motion: None,
            low_voltage_ticks: options.low_voltage_ms * 16_000,
            position: [x, y, 0],
            zero: [x, y, 0],
            beam: None,
        }
    }

    pub fn reset(&mut self, now: u64) {
        self.light(None, now);
        self.outputs = Outputs::default();
        self.counts.resets += 1;
    }

    pub fn is_powered(&self, now: u64) -> bool {
        let since = self.outputs.low_voltage;
        since.is_some_and(|since| now >= since + self.low_voltage_ticks)
    }

    pub fn is_on_switch(&self, axis: usize) -> bool {
        self.position[axis] <= 0
    }

    pub fn homed(&mut self, axis: usize) {
        self.zero[axis] = self.position[axis];
    }

    pub fn started(&mut self, now: u64) {
        let fresh = || Motion {
            origin: now,
            ..Motion::default()
        };
        self.motion.get_or_insert_with(fresh).starts += 1;
        self.counts.starts += 1;
    }

    pub fn stopped(&mut self, now: u64) {
        if let Some(motion) = &mut self.motion {
            motion.run_ticks = now - motion.origin;
        }
    }

    /// The pin pulses in any case, but only a motor with power follows it.
    pub fn step(&mut self, axis: usize, now: u64) {
        let backwards = self.outputs.backwards[axis];
        if self.outputs.motors[axis] && self.is_powered(now) {
            self.position[axis] += if backwards { -1 } else { 1 };
        }
        let Some(motion) = &mut self.motion else {
            return;
        };
        let (steps, time) = (&mut motion.axes[axis], now - motion.origin);
        if steps.plus + steps.minus == 0 {
            steps.first = time;
        } else {
            steps.min_gap = least(steps.min_gap, time - steps.last);
            steps.max_gap = steps.max_gap.max(time - steps.last);
        }
        steps.last = time;
        *if backwards {
            &mut steps.minus
        } else {
            &mut steps.plus
        } += 1;
    }

    pub fn light(&mut self, laser: Option<usize>, now: u64) {
        if self.beam.map(|(lit, _)| lit) == laser {
            return;
        }
        let before = std::mem::replace(&mut self.beam, laser.map(|laser| (laser, now)));
        if let (Some((laser, since)), Some(motion)) = (before, &mut self.motion) {
            let (pulses, width) = (&mut motion.lasers[laser], now - since);
            if pulses.pulses == 0 {
                pulses.first_on = since - motion.origin;
            }
            pulses.pulses += 1;
            pulses.last_off = now - motion.origin;
            pulses.on_ticks += width;
            pulses.min_width = least(pulses.min_width, width);
            pulses.max_width = pulses.max_width.max(width);
            self.counts.lit_ticks[laser] += width as i64;
        }
    }

    pub fn get(&self, name: &str) -> Option<Value> {
        let (counts, outputs) = (&self.counts, &self.outputs);
        let steps = |axis: usize| self.position[axis] - self.zero[axis];
        Some(match name {
            "steps.0" => steps(0).into(),
            "steps.1" => steps(1).into(),
            "steps.2" => steps(2).into(),
            "lid_open" => self.lid_open.into(),
            "stop_button" => self.stop_button.into(),
            "beam" => self.beam.is_some().into(),
            "motors" => outputs.motors.contains(&true).into(),
            "low_voltage" => outputs.low_voltage.is_some().into(),
            "high_voltage" => outputs.high_voltage.into(),
            "air" => outputs.air.into(),
            "water" => outputs.water.into(),
            "level" => outputs.level.into(),
            "main_ticks" => counts.lit_ticks[0].into(),
            "visible_ticks" => counts.lit_ticks[1].into(),
            "parse_errors" => counts.parse_errors.into(),
            "overruns" => counts.overruns.into(),
            "underflows" => counts.underflows.into(),
            "broken_limits" => counts.broken_limits.into(),
            "laser_queue_full" => counts.laser_queue_full.into(),
            "fastest_stop" => counts.fastest_stop.into(),
            "starts" => counts.starts.into(),
            "resets" => counts.resets.into(),
            _ => return None,
        })
    }
}
