//! What the firmware's four queues hold, worked out from what was sent. Times are the board's.
//!
//! An action blocks the parser until its last entry has found room, and an abort waits behind it.
//! A fast action behind slow ones can block for a tenth of a second, so it is sent only once most
//! of that wait is over. And pulses are never sent into a full laser queue: no recording shows
//! that the firmware keeps a pulse whole when it has to queue it in two goes.

use std::collections::VecDeque;

use tactus_abi::sdk::MS;

use crate::codec::{Action, ticks_to_ns};

const CAPACITY: u64 = 127;
/// The laser's queue is left some room, and some time, for errors of the forecast.
const LASER_CAPACITY: u64 = 123;
const LASER_MARGIN_NS: u64 = 3 * MS;
/// The longest that an action may block the parser.
const MAX_BLOCK_NS: u64 = 13 * MS;
/// The longest interval that one entry holds.
const MAX_PIECE: u32 = 64_512;

/// What one action puts into one queue.
#[derive(Debug, Clone, Copy, Default)]
pub struct Load {
    entries: u64,
    /// Those that are intervals. Each lasts one tick longer than it should.
    intervals: u64,
}

impl Load {
    /// `count` times a time with one state of the output for its last piece, and another before.
    fn marked(count: u32, ticks: u32) -> Self {
        let pieces = u64::from(ticks.div_ceil(MAX_PIECE));
        let intervals = u64::from(count) * pieces;
        let states = if pieces > 1 { 2 * u64::from(count) } else { 0 };
        Self {
            entries: intervals + states,
            intervals,
        }
    }

    fn waiting(ticks: u32, states: u64) -> Self {
        let intervals = ticks.div_ceil(MAX_PIECE).into();
        Self {
            entries: intervals + states,
            intervals,
        }
    }
}

/// Counts the entries of one action after another, from one stop to the next.
#[derive(Debug, Default)]
pub struct Loader {
    directions: [i32; 3],
    idle: [bool; 3],
    intervals: [u64; 4],
}

impl Loader {
    /// For X, Y, Z and the laser.
    pub fn load(&mut self, action: &Action) -> [Load; 4] {
        let [x, y, z] = [0, 1, 2].map(|axis| self.axis(axis, action.steps[axis], action.ticks));
        let laser = action
            .pulses()
            .map_or(Load::waiting(action.ticks, 1), |(period, width)| {
                let halves = [period - width, width].map(|ticks| {
                    let pieces = u64::from(ticks.div_ceil(MAX_PIECE));
                    (pieces + pieces.min(2), pieces)
                });
                let count = u64::from(action.ticks / period);
                Load {
                    entries: count * (halves[0].0 + halves[1].0),
                    intervals: count * (halves[0].1 + halves[1].1),
                }
            });
        let loads = [x, y, z, laser];
        for (sum, load) in self.intervals.iter_mut().zip(loads) {
            *sum += load.intervals;
        }
        loads
    }

    fn axis(&mut self, axis: usize, steps: i32, ticks: u32) -> Load {
        let was_idle = std::mem::replace(&mut self.idle[axis], steps == 0);
        if steps == 0 {
            return Load::waiting(ticks, (!was_idle).into());
        }
        let turns = std::mem::replace(&mut self.directions[axis], steps.signum()) != steps.signum();
        let count = steps.unsigned_abs();
        let load = Load::marked(count, ticks.div_ceil(count));
        Load {
            entries: load.entries.max(load.intervals + 1) + u64::from(turns),
            ..load
        }
    }

    /// By how many ticks the busiest queue has fallen behind the idlest.
    pub fn skew(&self) -> u64 {
        let [least, .., most] = {
            let mut sorted = self.intervals;
            sorted.sort_unstable();
            sorted
        };
        most - least
    }
}

#[derive(Debug, Clone, Copy)]
struct Span {
    start_ns: u64,
    length_ns: u64,
    entries: u64,
}

#[derive(Debug, Default)]
struct Queue {
    /// The newest actions, with at least as many entries as it can hold.
    spans: VecDeque<Span>,
    entries: u64,
    end_ns: u64,
}

impl Queue {
    fn span(&self, ticks: u32, load: Load) -> Span {
        Span {
            start_ns: self.end_ns,
            length_ns: ticks_to_ns(u64::from(ticks) + load.intervals),
            entries: load.entries,
        }
    }

    /// When it will have room for all of `new`.
    fn room_ns(&self, new: Span, mut capacity: u64) -> u64 {
        for span in std::iter::once(&new).chain(self.spans.iter().rev()) {
            if span.entries > capacity {
                return span.start_ns + span.length_ns * (span.entries - capacity) / span.entries;
            }
            capacity -= span.entries;
        }
        0
    }

    fn add(&mut self, span: Span) {
        self.spans.push_back(span);
        self.entries += span.entries;
        self.end_ns += span.length_ns;
        while let Some(old) = self
            .spans
            .pop_front_if(|old| self.entries - old.entries > CAPACITY)
        {
            self.entries -= old.entries;
        }
    }
}

/// The queues, from a start to the next stop.
#[derive(Debug, Default)]
pub struct Forecast {
    queues: [Queue; 4],
    /// When the parser is done with the newest action.
    unblocked_ns: u64,
}

impl Forecast {
    /// For a first action that arrives at this time.
    pub fn new(arrival_ns: u64) -> Self {
        /// The firmware's lead-in, and the time to parse.
        const START_NS: u64 = 1_200_000;
        let queue = || Queue {
            end_ns: arrival_ns + START_NS,
            ..Queue::default()
        };
        Self {
            queues: std::array::from_fn(|_| queue()),
            unblocked_ns: 0,
        }
    }

    /// When the first queue runs dry.
    pub fn dry_ns(&self) -> u64 {
        self.queues
            .iter()
            .fold(u64::MAX, |first, queue| first.min(queue.end_ns))
    }

    /// When the last does.
    pub fn end_ns(&self) -> u64 {
        self.queues
            .iter()
            .fold(0, |last, queue| last.max(queue.end_ns))
    }

    /// When the motors' queues, and the laser's, will have room for an action.
    fn room_ns(&self, ticks: u32, loads: &[Load; 4]) -> (u64, u64) {
        let room = |index: usize, capacity| {
            let queue = &self.queues[index];
            queue.room_ns(queue.span(ticks, loads[index]), capacity)
        };
        let motors = (0..3).fold(self.unblocked_ns, |last, axis| {
            last.max(room(axis, CAPACITY))
        });
        (motors, room(3, LASER_CAPACITY) + LASER_MARGIN_NS)
    }

    /// The earliest time at which an action may arrive.
    pub fn earliest_ns(&self, ticks: u32, loads: &[Load; 4]) -> u64 {
        match self.room_ns(ticks, loads) {
            (motors, laser) if laser > motors => laser,
            (motors, _) if motors - self.unblocked_ns > MAX_BLOCK_NS => motors - MAX_BLOCK_NS,
            _ => 0,
        }
    }

    /// Whether an action with these steps would be held back, however early it was ready.
    pub fn holds_back(&self, ticks: u32, steps: [i64; 3]) -> bool {
        let [x, y, z] = steps.map(|steps| Load {
            entries: steps.unsigned_abs() + 1,
            intervals: steps.unsigned_abs(),
        });
        let (motors, _) = self.room_ns(ticks, &[x, y, z, Load::default()]);
        motors - self.unblocked_ns > MAX_BLOCK_NS
    }

    pub fn add(&mut self, ticks: u32, loads: &[Load; 4], arrival_ns: u64) {
        self.unblocked_ns = self.room_ns(ticks, loads).0.max(arrival_ns);
        for (queue, &load) in self.queues.iter_mut().zip(loads) {
            queue.add(queue.span(ticks, load));
        }
    }
}
