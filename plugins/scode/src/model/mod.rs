//! The Kerfburn firmware, as recorded in `tests/scode/vectors`, and the machine around it.
//!
//! `board` takes lines, `variables` parses them, `schedule` turns an action into queue entries,
//! `engine` runs those, and `machine` is what survives a reset.
//!
//! | Name | For [`Model::get`] |
//! |---|---|
//! | `steps.0`, `steps.1`, `steps.2` | where X, Y and Z are, from power-on or from homing |
//! | `lid_open`, `stop_button`, `reset`, `hung` | can also be set |
//! | `beam`, `running`, `motors`, `low_voltage`, `high_voltage`, `air`, `water`, `level` | outputs |
//! | `main_ticks`, `visible_ticks` | for how long each laser has been on |
//! | `parse_errors`, `overruns`, `underflows`, `broken_limits`, `laser_queue_full` | counts |
//! | `starts`, `resets` | counts |
//! | `fastest_stop` | the highest rate, in steps a second, from which the motors stopped dead |

mod board;
mod engine;
mod machine;
mod report;
mod schedule;
mod variables;

use std::collections::VecDeque;

use serde::Deserialize;
use tactus_abi::sdk::{MS, Model, Settings, SettingsError, Value, Wires};

use self::board::Board;
use self::machine::Machine;
pub use self::machine::{Motion, Pulses, Steps};
use crate::PORT;
use crate::config::within;

/// Which firmware is on the board.
#[derive(Debug, Clone, Copy, PartialEq, Eq, Deserialize)]
pub enum Firmware {
    /// The last one, which runs the timed dialect.
    #[serde(rename = "2014")]
    Last,
    /// The last one with the published names. It cannot move.
    #[serde(rename = "2013")]
    Older,
    /// One that runs the published dialect without acceleration. None such was ever written.
    #[serde(rename = "published")]
    Published,
}

/// The `sim` table.
#[derive(Debug, Clone, Deserialize)]
#[serde(default)]
#[non_exhaustive]
pub struct Options {
    /// [`Firmware::Last`] if none is named.
    pub firmware: Option<Firmware>,
    /// How far X and Y start above their home switches.
    pub steps_from_switches: [i64; 2],
    /// The lid at power-on.
    pub lid_open: bool,
    /// How late all that the board sends reaches the line.
    pub delay_ms: u64,
    /// How long the low-voltage supply takes to be ready.
    pub low_voltage_ms: u64,
    /// By how many millionths the board's clock is fast.
    pub clock_ppm: i64,
    /// The bytes come from a file, through a sender that waits whenever the board is busy.
    #[serde(skip)]
    pub from_file: bool,
}

impl Default for Options {
    fn default() -> Self {
        Self {
            firmware: None,
            steps_from_switches: [2000, 1000],
            lid_open: false,
            delay_ms: 0,
            low_voltage_ms: 0,
            clock_ppm: 0,
            from_file: false,
        }
    }
}

impl Options {
    pub(crate) fn check(&self, sim: &Settings) -> Result<(), SettingsError> {
        for steps in self.steps_from_switches {
            within(sim, "steps_from_switches", steps, -1000..=100_000_000)?;
        }
        within(sim, "delay_ms", self.delay_ms, 0..=60_000)?;
        within(sim, "low_voltage_ms", self.low_voltage_ms, 0..=600_000)?;
        within(sim, "clock_ppm", self.clock_ppm, -100_000..=100_000).map(drop)
    }
}

/// A Kerfburn laser cutter. Opening its port resets it.
pub struct Kerfburn {
    options: Options,
    board: Board,
    machine: Machine,
    /// What it has sent, with the time at which that reaches the line.
    delayed: VecDeque<(u64, Vec<u8>)>,
}

impl Kerfburn {
    /// At power-on.
    pub fn new(options: Options) -> Self {
        let machine = Machine::new(&options);
        Self {
            board: Board::new(&options, &machine, 0),
            machine,
            options,
            delayed: VecDeque::new(),
        }
    }

    /// What the pins have done since the last call. None while the timers run, or if they have not.
    pub fn take_motion(&mut self) -> Option<Motion> {
        self.machine.motion.take_if(|_| !self.board.is_running())
    }

    /// Whether the parser has nothing to do and the timers stand.
    pub fn is_idle(&self) -> bool {
        self.board.parser_due().is_none() && !self.board.is_running()
    }

    fn ticks_per_ns(&self) -> f64 {
        0.016 * (1.0 + self.options.clock_ppm as f64 / 1e6)
    }

    fn reset(&mut self) {
        self.machine.reset(self.board.now());
        self.board = Board::new(&self.options, &self.machine, self.board.now());
        self.delayed.clear();
    }

    fn transmit(&mut self, wires: &mut Wires) {
        let bytes = self.board.take_output();
        if !bytes.is_empty() && !self.options.from_file {
            let due_ns = wires.now_ns + self.options.delay_ms * MS;
            self.delayed.push_back((due_ns, bytes));
        }
        while let Some((_, bytes)) = self.delayed.pop_front_if(|(ns, _)| *ns <= wires.now_ns) {
            wires.send(PORT, &bytes);
        }
    }

    /// A file has no timing of its own, so the board gets all the time that it wants.
    fn skip_while_busy(&mut self) {
        /// Homing that finds no switch never ends.
        const PATIENCE: u64 = 1 << 33;
        let start = self.board.now();
        while let Some(due) = self.board.parser_due().filter(|due| due - start < PATIENCE) {
            self.board.run_until(due, &mut self.machine);
        }
    }
}

impl Model for Kerfburn {
    fn next_event_ns(&self) -> Option<u64> {
        let board = self.board.next_output().filter(|_| !self.options.from_file);
        // A little later, so that rounding cannot leave it just short.
        let board = board.map(|ticks| (ticks as f64 / self.ticks_per_ns()) as u64 + 2);
        board
            .into_iter()
            .chain(self.delayed.front().map(|sent| sent.0))
            .min()
    }

    fn advance(&mut self, wires: &mut Wires) {
        if !self.options.from_file {
            let ticks = (wires.now_ns as f64 * self.ticks_per_ns()) as u64;
            self.board.run_until(ticks, &mut self.machine);
        }
        self.transmit(wires);
    }

    fn opened(&mut self, _wires: &mut Wires, _port: &str) {
        self.reset();
    }

    fn serial(&mut self, _wires: &mut Wires, _port: &str, byte: u8) {
        if self.options.from_file {
            self.skip_while_busy();
        }
        self.board.receive(byte, &mut self.machine);
        if self.options.from_file {
            self.skip_while_busy();
        }
    }

    fn get(&self, name: &str) -> Option<Value> {
        match name {
            "reset" => Some(false.into()),
            _ => self.board.get(name).or_else(|| self.machine.get(name)),
        }
    }

    fn set(&mut self, _wires: &mut Wires, name: &str, value: Value) -> bool {
        let on = value.as_bool();
        match name {
            "lid_open" => self.machine.lid_open = on,
            "stop_button" => self.machine.stop_button = on,
            "reset" if on => self.reset(),
            "hung" if on => self.board.hang(&mut self.machine),
            _ => return false,
        }
        self.board.switches_changed(&mut self.machine);
        true
    }
}
