//! A quadrature counter, fed from its pins or straight from a motor's shaft.

use super::motor::Motor;

/// Clocks from an input change to the clock that counts it.
const INPUT_DELAY: u64 = 2;

/// What the gateware knows of an encoder.
#[derive(Debug, Clone, Copy, Default)]
pub(super) struct Reading {
    pub count: i64,
    /// Clocks between the last two edges, less one; negative if the last counted down.
    pub velocity: i32,
    pub fault: bool,
}

/// An encoder on a shaft, which stood at `zero` counts when it was coupled.
#[derive(Debug, Clone, Copy)]
struct Coupling {
    counts_per_step: f64,
    zero: i64,
}

#[derive(Debug, Default)]
pub(super) struct Encoder {
    /// The place of the inputs in the cycle AB = 00, 10, 11, 01.
    quadrant: u8,
    /// The clock after the last counted edge.
    timed_from: u64,
    /// The newest readings, newest first, each with the first clock that can read it. There are
    /// enough for an input that changes on every clock.
    history: [(u64, Reading); INPUT_DELAY as usize + 2],
    coupling: Option<Coupling>,
}

impl Encoder {
    /// The inputs have these levels from `clock` on.
    pub fn set_pins(&mut self, clock: u64, a: bool, b: bool) {
        let quadrant = u8::from(b) << 1 | u8::from(a != b);
        let turn = quadrant.wrapping_sub(self.quadrant) % 4;
        self.quadrant = quadrant;
        let counted_at = clock + INPUT_DELAY;
        let mut reading = self.history[0].1;
        match turn {
            0 => return,
            2 => reading.fault = true,
            _ => {
                let sign = 2 - i32::from(turn);
                reading.count += i64::from(sign);
                reading.velocity =
                    (counted_at.wrapping_sub(self.timed_from) as i32).wrapping_mul(sign);
                self.timed_from = counted_at + 1;
            }
        }
        self.history.rotate_right(1);
        self.history[0] = (counted_at + 1, reading);
    }

    /// Follows `motor` from here on, keeping the count.
    pub fn couple(&mut self, counts_per_step: f64, motor: &Motor) {
        let zero = counts(motor, counts_per_step) - self.coupled_count(motor);
        self.coupling = Some(Coupling {
            counts_per_step,
            zero,
        });
    }

    fn coupled_count(&self, motor: &Motor) -> i64 {
        self.coupling
            .map_or(0, |c| counts(motor, c.counts_per_step).wrapping_sub(c.zero))
    }

    /// What clock `now` reads. A shaft has no edges to time, so its velocity is that of the rate
    /// at which it last stepped.
    pub fn read(&self, now: u64, motor: &Motor) -> Reading {
        let visible = self.history.iter().find(|(from, _)| *from <= now);
        let mut reading = visible.map_or_else(Reading::default, |(_, reading)| *reading);
        if let Some(coupling) = self.coupling {
            reading.count = reading.count.wrapping_add(self.coupled_count(motor));
            if let Some(interval) = motor.step_interval() {
                let clocks = (interval / coupling.counts_per_step).round() as i32;
                reading.velocity = clocks - clocks.signum();
            }
        }
        reading
    }

    /// Starts again from zero at clock `now`.
    pub fn reset(&mut self, now: u64, motor: &Motor) {
        self.timed_from = now;
        self.history = Default::default();
        if let Some(coupling) = &mut self.coupling {
            coupling.zero = counts(motor, coupling.counts_per_step);
        }
    }
}

fn counts(motor: &Motor, counts_per_step: f64) -> i64 {
    (motor.shaft as f64 * counts_per_step).round() as i64
}
