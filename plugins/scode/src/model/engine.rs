//! The four queues and their timers.

use std::collections::VecDeque;

use super::machine::Machine;

/// The queue after those of X, Y and Z.
pub(super) const LASER: usize = 3;
const CAPACITY: usize = 127;
const LEAD_IN: u64 = 16_000;
/// Each stroke of homing: whether it goes down, and its step interval.
const STROKES: [(bool, u64); 3] = [(true, 2032), (false, 20_320), (true, 40_640)];

#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub(super) enum Light {
    Off,
    Steady(usize),
    /// A part of a pulse period. `ends` marks its last piece, which takes an entry of its own.
    Pulsed {
        laser: usize,
        lit: bool,
        ends: bool,
    },
}

#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub(super) enum Entry {
    Wait(u32),
    Backwards(bool),
    /// Whether the intervals that follow end in a step.
    Stepping(bool),
    Light(Light),
    Home,
}

#[derive(Debug, Default)]
struct Timer {
    queue: VecDeque<Entry>,
    /// When its interval ends. None if it has stopped.
    due: Option<u64>,
    stepping: bool,
    stroke: Option<usize>,
}

#[derive(Debug, Default)]
pub(super) struct Engine {
    timers: [Timer; 4],
    /// Whether each laser may be switched on.
    allowed: [bool; 2],
    /// The laser that is in a train of pulses.
    pulsing: Option<usize>,
    /// The step rate of the newest action.
    pub rate: i64,
}

impl Engine {
    pub fn next_due(&self) -> Option<u64> {
        self.timers.iter().filter_map(|timer| timer.due).min()
    }

    pub fn is_running(&self) -> bool {
        self.next_due().is_some()
    }

    pub fn is_partly_stopped(&self) -> bool {
        self.is_running() && self.timers.iter().any(|timer| timer.due.is_none())
    }

    pub fn lengths(&self) -> [usize; 4] {
        self.timers.each_ref().map(|timer| timer.queue.len())
    }

    /// Takes as many entries as there is room for, and gives their number.
    pub fn fill(&mut self, waiting: &mut [VecDeque<Entry>; 4]) -> usize {
        let each = self.timers.iter_mut().zip(waiting).map(|(timer, waiting)| {
            let count = waiting.len().min(CAPACITY - timer.queue.len());
            timer.queue.extend(waiting.drain(..count));
            count
        });
        each.sum()
    }

    pub fn start(&mut self, now: u64, machine: &mut Machine) {
        for timer in &mut self.timers {
            timer.due = Some(now + LEAD_IN + 1);
        }
        machine.started(now);
    }

    /// Halts the timers and the outputs. The queues keep what they hold.
    pub fn halt(&mut self, now: u64, machine: &mut Machine) {
        if self.is_running() {
            (0..self.timers.len()).for_each(|index| self.stop(index, now, machine));
        }
    }

    /// A laser that loses its permission in a train of pulses stays on: the worst that was seen.
    pub fn allow(&mut self, allowed: [bool; 2], now: u64, machine: &mut Machine) {
        if let Some(laser) = self
            .pulsing
            .filter(|&laser| self.allowed[laser] && !allowed[laser])
        {
            machine.light(Some(laser), now);
        }
        self.allowed = allowed;
    }

    /// Serves the timers that are due at `now`.
    pub fn tick(&mut self, now: u64, machine: &mut Machine) {
        for index in 0..self.timers.len() {
            if self.timers[index].due != Some(now) {
                continue;
            }
            if self.timers[index].stepping {
                machine.step(index, now);
            }
            match self.next_interval(index, now, machine) {
                // Every interval lasts one tick longer than it was meant to.
                Some(ticks) => self.timers[index].due = Some(now + ticks + 1),
                None => {
                    self.stop(index, now, machine);
                    let counts = &mut machine.counts;
                    counts.fastest_stop = counts.fastest_stop.max(self.rate);
                }
            }
        }
    }

    fn stop(&mut self, index: usize, now: u64, machine: &mut Machine) {
        let timer = &mut self.timers[index];
        (timer.due, timer.stepping, timer.stroke) = (None, false, None);
        if index == LASER {
            self.show(Light::Off, now, machine);
        }
        machine.stopped(now);
    }

    fn next_interval(&mut self, index: usize, now: u64, machine: &mut Machine) -> Option<u64> {
        if let Some(stroke) = self.timers[index].stroke {
            let over = machine.is_on_switch(index) == STROKES[stroke].0;
            return self.stroke(index, stroke + usize::from(over), machine);
        }
        loop {
            match self.timers[index].queue.pop_front()? {
                Entry::Wait(ticks) => return Some(ticks.into()),
                Entry::Backwards(backwards) => machine.outputs.backwards[index] = backwards,
                Entry::Stepping(stepping) => self.timers[index].stepping = stepping,
                Entry::Light(light) => self.show(light, now, machine),
                Entry::Home => return self.stroke(index, 0, machine),
            }
        }
    }

    fn stroke(&mut self, axis: usize, stroke: usize, machine: &mut Machine) -> Option<u64> {
        let Some(&(down, ticks)) = STROKES.get(stroke) else {
            machine.homed(axis);
            return None;
        };
        (self.timers[axis].stroke, self.timers[axis].stepping) = (Some(stroke), true);
        machine.outputs.backwards[axis] = down;
        Some(ticks)
    }

    /// A laser that is not allowed is left as it is, even on.
    fn show(&mut self, light: Light, now: u64, machine: &mut Machine) {
        self.pulsing = None;
        match light {
            Light::Off => machine.light(None, now),
            Light::Steady(laser) if self.allowed[laser] => machine.light(Some(laser), now),
            Light::Pulsed { laser, lit, .. } if self.allowed[laser] => {
                self.pulsing = Some(laser);
                machine.light(lit.then_some(laser), now);
            }
            Light::Steady(_) | Light::Pulsed { .. } => {}
        }
    }
}
