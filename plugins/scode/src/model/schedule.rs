//! From an action to the entries of the four queues.

use std::collections::VecDeque;

use super::engine::{Entry, LASER, Light};

const SHORTEST: u32 = 1024;
const LONGEST: u32 = 64_512;

/// An action, with its variables as they were when it was parsed.
#[derive(Debug, Clone, Copy)]
pub(super) struct Order {
    pub steps: [i32; 3],
    pub ticks: u32,
    /// 0 for the main laser, 1 for the visible one.
    pub laser: Option<usize>,
    pub mode: u8,
    pub period: u32,
    pub width: u32,
    pub spacing: u32,
}

impl Order {
    pub fn major(&self) -> u32 {
        self.steps
            .iter()
            .fold(0, |most, steps| most.max(steps.unsigned_abs()))
    }

    /// The period of its pulses, if it fires in pulses.
    fn pulse_period(&self) -> Option<u32> {
        match (self.laser?, self.mode) {
            (_, b't') => Some(self.period),
            (_, b'd') if self.spacing == 0 => Some(0),
            (_, b'd') => self.ticks.checked_div(self.major() / self.spacing),
            _ => None,
        }
    }

    /// Outside these limits the firmware loses steps, hangs or asserts, which the model does not
    /// play in detail.
    pub fn is_within_limits(&self) -> bool {
        let fair = |ticks: u32| (SHORTEST..1 << 24).contains(&ticks);
        let axis_is_fair = |steps: &i32| {
            let steps = steps.unsigned_abs();
            steps < 1 << 23 && self.ticks.checked_div(steps).is_none_or(fair)
        };
        let pulses_are_fair = |period: u32| {
            fair(period) && fair(self.width) && fair(period.saturating_sub(self.width))
        };
        self.ticks >= SHORTEST
            && self.steps.iter().all(axis_is_fair)
            && self.pulse_period().is_none_or(pulses_are_fair)
    }
}

/// The entries that have not found room yet, and what the queued ones leave the outputs at.
#[derive(Debug, Default)]
pub(super) struct Schedule {
    pub waiting: [VecDeque<Entry>; 4],
    direction: [Option<Entry>; 3],
    output: [Option<Entry>; 4],
    /// The time after the last whole pulse period, which the next action inherits.
    spare_ticks: u32,
}

impl Schedule {
    pub fn is_empty(&self) -> bool {
        self.waiting.iter().all(VecDeque::is_empty)
    }

    pub fn add(&mut self, order: &Order) {
        for (axis, steps) in order.steps.into_iter().enumerate() {
            self.add_axis(axis, steps, order.ticks);
        }
        self.add_laser(order);
    }

    pub fn add_homing(&mut self, axes: usize) {
        for axis in 0..axes {
            self.waiting[axis].push_back(Entry::Home);
            (self.direction[axis], self.output[axis]) = (None, None);
        }
        self.output[LASER] = None;
        let dark = Entry::Light(Light::Off);
        self.interval(LASER, SHORTEST, dark, dark);
    }

    fn add_axis(&mut self, axis: usize, steps: i32, ticks: u32) {
        let [idle, step] = [false, true].map(Entry::Stepping);
        if steps == 0 {
            return self.interval(axis, ticks, idle, idle);
        }
        let direction = Entry::Backwards(steps < 0);
        if self.direction[axis].replace(direction) != Some(direction) {
            self.waiting[axis].push_back(direction);
        }
        self.output[axis] = None;
        let count = u64::from(steps.unsigned_abs());
        let time_of = |step: u64| step * u64::from(ticks) / count;
        for index in 0..count {
            self.interval(
                axis,
                (time_of(index + 1) - time_of(index)) as u32,
                idle,
                step,
            );
        }
    }

    fn add_laser(&mut self, order: &Order) {
        self.output[LASER] = None;
        let ticks = order
            .ticks
            .saturating_add(std::mem::take(&mut self.spare_ticks));
        let (Some(laser), Some(period)) = (order.laser, order.pulse_period()) else {
            let lit = order.laser.filter(|_| order.mode == b'c');
            let light = Entry::Light(lit.map_or(Light::Off, Light::Steady));
            return self.interval(LASER, ticks, light, light);
        };
        for _ in 0..ticks / period {
            for (lit, length) in [(false, period - order.width), (true, order.width)] {
                let [early, last] =
                    [false, true].map(|ends| Entry::Light(Light::Pulsed { laser, lit, ends }));
                self.interval(LASER, length, early, last);
            }
        }
        self.spare_ticks = ticks % period;
    }

    /// Queues a time in pieces that fit a timer, with one output state for the last piece and one
    /// for those before it.
    fn interval(&mut self, queue: usize, mut ticks: u32, early: Entry, last: Entry) {
        while ticks > 0 {
            let piece = match ticks {
                ..=LONGEST => ticks,
                _ if ticks < LONGEST + SHORTEST => LONGEST / 2,
                _ => LONGEST,
            };
            ticks -= piece;
            let state = if ticks == 0 { last } else { early };
            if self.output[queue].replace(state) != Some(state) {
                self.waiting[queue].push_back(state);
            }
            self.waiting[queue].push_back(Entry::Wait(piece));
        }
    }
}
