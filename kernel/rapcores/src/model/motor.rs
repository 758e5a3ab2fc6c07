//! One motor: its DDA, and the books kept on the steps it makes.

use super::dda::Dda;
use super::observe::{Pin, Probe, Stats};
use super::ticker::Ticks;

/// A run of ticks, kept so that the time of any edge in it can be found when someone asks.
#[derive(Debug, Clone, Copy)]
struct Run {
    before: Dda,
    slope: Option<i64>,
    ticks: Ticks,
    rises: u64,
}

impl Run {
    /// The STEP edges, up and down, in the first `ticks` ticks.
    fn edges_within(&self, ticks: u64) -> u64 {
        let mut dda = self.before;
        2 * dda.run(ticks, self.slope) + u64::from(self.before.step) - u64::from(dda.step)
    }

    /// The clock of the `nth` edge, counting from 1, by bisection.
    fn clock_of_edge(&self, nth: u64) -> u64 {
        let (mut too_few, mut enough) = (0, self.ticks.count);
        while enough - too_few > 1 {
            let middle = too_few.midpoint(enough);
            if self.edges_within(middle) < nth {
                too_few = middle;
            } else {
                enough = middle;
            }
        }
        self.ticks.clock_of(enough)
    }

    fn clock_of_rise(&self, nth: u64) -> u64 {
        self.clock_of_edge(2 * nth - u64::from(!self.before.step))
    }
}

#[derive(Debug, Default)]
pub(super) struct Motor {
    pub dda: Dda,
    /// Rising STEP edges with DIR high, less those with DIR low.
    pub steps: i64,
    /// Where the shaft is, in steps: it follows only while EN enables its driver.
    pub shaft: i64,
    /// The gateware's step counter.
    pub counter: i64,
    /// The newest run with a step, until [`book`](Self::book) has seen it.
    unbooked: Option<Run>,
    /// The newest run with a step, and the DIR level during it.
    last_stepped: Option<(Run, bool)>,
    /// When DIR last changed, if there has been no step since.
    turned_at: Option<u64>,
}

impl Motor {
    /// Runs the DDA of motor number `index`.
    pub fn run<P: Probe>(&mut self, index: usize, ticks: Ticks, slope: Option<i64>, probe: &mut P) {
        let before = self.dda;
        let rises = self.dda.run(ticks.count, slope);
        let run = Run {
            before,
            slope,
            ticks,
            rises,
        };
        if rises > 0 {
            self.unbooked = Some(run);
        }
        if P::STEPS {
            for nth in 1..=run.edges_within(ticks.count) {
                probe.edge(
                    Pin::Step(index),
                    run.clock_of_edge(nth),
                    before.step ^ (nth % 2 == 1),
                );
            }
        }
    }

    /// Counts the steps of the last run. It is a call of its own because a step goes by the pins
    /// as they are *after* its clock.
    pub fn book(&mut self, dir: bool, enabled: bool, stride: u8, stats: &mut Stats) {
        let Some(run) = self.unbooked.take() else {
            return;
        };
        let steps = sign(dir) * run.rises as i64;
        self.steps += steps;
        self.counter += steps * i64::from(stride);
        if enabled {
            self.shaft += steps;
        } else {
            stats.disabled_steps += run.rises;
        }
        if let Some(turned_at) = self.turned_at.take() {
            keep_least(
                &mut stats.shortest_dir_setup,
                run.clock_of_rise(1) - turned_at,
            );
        }
        self.last_stepped = Some((run, dir));
    }

    /// Notes that DIR changed at `clock`.
    pub fn turn(&mut self, clock: u64, stats: &mut Stats) {
        if self.turned_at.replace(clock).is_none()
            && let Some((run, _)) = &self.last_stepped
        {
            keep_least(
                &mut stats.shortest_dir_hold,
                clock - run.clock_of_rise(run.rises),
            );
        }
    }

    /// The step counter as clock `now` reads it: a step of the clock before is not in it yet.
    pub fn counter_seen_at(&self, now: u64, stride: u8) -> i64 {
        match &self.last_stepped {
            Some((run, dir))
                if run.ticks.clock_of(run.ticks.count) + 1 == now
                    && run.clock_of_rise(run.rises) + 1 == now =>
            {
                self.counter - sign(*dir) * i64::from(stride)
            }
            _ => self.counter,
        }
    }

    /// The clocks a step took when the motor last stepped, negative with DIR low.
    pub fn step_interval(&self) -> Option<f64> {
        let (run, dir) = self.last_stepped.as_ref()?;
        let steps_per_tick = run.before.rate.unsigned_abs() as f64 / 2f64.powi(64);
        Some(sign(*dir) as f64 * run.ticks.period() as f64 / steps_per_tick)
    }

    /// Clears what is inside the FPGA.
    pub fn reset(&mut self) {
        *self = Self {
            steps: self.steps,
            shaft: self.shaft,
            ..Self::default()
        };
    }
}

fn sign(dir: bool) -> i64 {
    if dir { 1 } else { -1 }
}

fn keep_least(least: &mut Option<u64>, value: u64) {
    *least = Some(least.map_or(value, |least| least.min(value)));
}
