//! The firmware from one reset to the next. Times are ticks.

use std::collections::VecDeque;

use tactus_abi::sdk::Value;

use super::engine::Engine;
use super::machine::Machine;
use super::schedule::{Order, Schedule};
use super::variables::Variables;
use super::{Firmware, Options};

const BOOT: u64 = 64_000;
const BUFFER: usize = 255;
/// The firmware's millisecond.
const MILLISECOND: u64 = 16_064;
const ASSERTION_GAP: u64 = 28_960_000;

// What the processor's work costs. These are estimates, which fit the recorded restart, the
// recorded `S` and the measured time that an abort takes.
const PER_LINE: u64 = 1700;
const PER_BYTE: u64 = 100;
const PER_ACTION: u64 = 1000;
const PER_ENTRY: u64 = 80;

const COMMANDS: &str = "Qm Qc Qd Qh Qe W S R P I El Eh Ea Ew Ex Ey Ez Er Dl Dh Da Dw Dx Dy Dz Dr";

#[derive(Debug, Clone, PartialEq, Eq)]
enum Parser {
    Booting(u64),
    Idle,
    /// It has taken this line, and executes it at that time.
    Parsing(Vec<u8>, u64),
    /// It has filled the queues, and starts the timers at that time.
    Starting(u64),
    /// An action waits for room in the queues.
    Queueing,
    /// An action has found only some timers stopped, and waits for the rest.
    Recovering,
    Waiting,
    /// It prints the assertion at that time, so many more times.
    Dead(u64, u8),
}

#[derive(Debug, Default)]
pub(super) struct Faults {
    pub stopped: bool,
    pub lid_open: bool,
    pub lid_closed: bool,
    pub overrun: bool,
    pub underflow: bool,
}

pub(super) struct Board {
    pub firmware: Firmware,
    pub variables: Variables,
    pub engine: Engine,
    pub faults: Faults,
    pub lasers_allowed: [bool; 2],
    pub motion_allowed: bool,
    pub received: VecDeque<u8>,
    /// How many lines of `received` are complete.
    pub lines: usize,
    now: u64,
    parser: Parser,
    schedule: Schedule,
    consumed: u8,
    output: Vec<u8>,
    /// When the next periodic report is, and their period.
    reports: Option<(u64, u64)>,
}

fn ends_line(byte: &u8) -> bool {
    matches!(byte, b'\r' | b'\n')
}

impl Board {
    pub fn new(options: &Options, machine: &Machine, now: u64) -> Self {
        let firmware = options.firmware.unwrap_or(Firmware::Last);
        Self {
            firmware,
            variables: Variables::new(firmware),
            engine: Engine::default(),
            faults: Faults {
                stopped: machine.stop_button,
                ..Faults::default()
            },
            lasers_allowed: [false; 2],
            motion_allowed: false,
            received: VecDeque::new(),
            lines: 0,
            now,
            parser: Parser::Booting(now + BOOT),
            schedule: Schedule::default(),
            consumed: 0,
            output: Vec::new(),
            reports: None,
        }
    }

    pub fn now(&self) -> u64 {
        self.now
    }

    pub fn is_running(&self) -> bool {
        self.engine.is_running()
    }

    pub fn get(&self, name: &str) -> Option<Value> {
        match name {
            "running" => Some(self.is_running().into()),
            "hung" => Some(matches!(self.parser, Parser::Dead(..)).into()),
            _ => None,
        }
    }

    pub fn take_output(&mut self) -> Vec<u8> {
        std::mem::take(&mut self.output)
    }

    pub fn print(&mut self, line: &str) {
        self.output.extend(line.bytes().chain(*b"\r\n"));
    }

    /// When the parser may next get on.
    pub fn parser_due(&self) -> Option<u64> {
        match self.parser {
            Parser::Idle | Parser::Dead(_, 0) => None,
            Parser::Booting(due)
            | Parser::Parsing(_, due)
            | Parser::Starting(due)
            | Parser::Dead(due, _) => Some(due),
            Parser::Queueing | Parser::Recovering | Parser::Waiting => self.engine.next_due(),
        }
    }

    /// The earliest time at which it may send something.
    pub fn next_output(&self) -> Option<u64> {
        if !self.output.is_empty() {
            return Some(self.now);
        }
        let report = self.reports.map(|(due, _)| due);
        self.parser_due().into_iter().chain(report).min()
    }

    pub fn receive(&mut self, byte: u8, machine: &mut Machine) {
        match (&self.parser, byte) {
            (Parser::Booting(_) | Parser::Dead(..), _) => {}
            (_, 0x03) => self.faults.stopped = true,
            _ if self.received.len() == BUFFER => {
                self.faults.overrun = true;
                machine.counts.overruns += 1;
            }
            _ => {
                self.received.push_back(byte);
                self.lines += usize::from(ends_line(&byte));
                self.take_line();
            }
        }
    }

    pub fn run_until(&mut self, end: u64, machine: &mut Machine) {
        loop {
            let times = [
                self.parser_due(),
                self.engine.next_due(),
                self.reports.map(|r| r.0),
            ];
            let Some(now) = times
                .into_iter()
                .flatten()
                .min()
                .filter(|&time| time <= end)
            else {
                break;
            };
            self.now = now;
            self.engine.tick(now, machine);
            if let Some((due, period)) = self.reports.filter(|&(due, _)| due == now) {
                self.reports = Some((due + period, period));
                self.report(machine);
            }
            self.work(machine);
            self.take_line();
        }
        self.now = self.now.max(end);
    }

    fn work(&mut self, machine: &mut Machine) {
        let (now, running) = (self.now, self.is_running());
        match std::mem::replace(&mut self.parser, Parser::Idle) {
            Parser::Booting(due) if due == now => {
                let day = if self.firmware == Firmware::Older {
                    "2013-10-23"
                } else {
                    "2014-08-10"
                };
                self.output.push(0xF0);
                self.print(&format!("Kerfburn Back End, built {day}T12:00:00+0000"));
                self.print("Ready");
                self.switches_changed(machine);
            }
            Parser::Parsing(line, due) if due == now => self.execute(&line, machine),
            Parser::Starting(due) if due == now => {
                self.engine.start(now, machine);
                self.queue(machine);
            }
            Parser::Queueing => self.queue(machine),
            Parser::Recovering if !running => self.queue(machine),
            Parser::Waiting if !running => {}
            Parser::Dead(due, left @ 1..) if due == now => {
                self.print("Assertion failed on line 241.");
                self.parser = Parser::Dead(now + ASSERTION_GAP, left - 1);
            }
            unchanged => self.parser = unchanged,
        }
    }

    fn take_line(&mut self) {
        if self.parser != Parser::Idle || self.lines == 0 {
            return;
        }
        self.lines -= 1;
        let mut line = Vec::new();
        while let Some(byte) = self.received.pop_front() {
            self.consumed = self.consumed.wrapping_add(1);
            if self.consumed.is_multiple_of(16) {
                self.output.push(0xF0 | self.consumed >> 4);
            }
            if ends_line(&byte) {
                break;
            }
            line.push(byte);
        }
        let action = if line.starts_with(b"Q") {
            PER_ACTION
        } else {
            0
        };
        let due = self.now + PER_LINE + PER_BYTE * (line.len() as u64 + 1) + action;
        self.parser = Parser::Parsing(line, due);
    }

    fn execute(&mut self, line: &[u8], machine: &mut Machine) {
        let outcome = match line.first() {
            None => Ok(()),
            Some(0x40..=0x5F) => {
                let name = &line[..line.len().min(2)];
                match COMMANDS.split(' ').find(|known| known.as_bytes() == name) {
                    Some(known) if line.len() <= 2 => {
                        self.command(known, machine);
                        Ok(())
                    }
                    Some(_) => Err(181),
                    None => Err(199),
                }
            }
            Some(0x60..=0x7F) => self.variables.assign(line).map(|changed| {
                if changed && matches!(&line[..2], b"ls" | b"oo" | b"oc") {
                    self.switches_changed(machine);
                }
            }),
            Some(_) => Err(295),
        };
        if let Err(number) = outcome {
            machine.counts.parse_errors += 1;
            let line = String::from_utf8_lossy(line);
            self.print(&match self.firmware {
                Firmware::Older => format!("Parse error at \"{line}\""),
                _ => format!("Parse error {number} at \"{line}\""),
            });
        }
    }

    fn command(&mut self, name: &str, machine: &mut Machine) {
        let older = self.firmware == Firmware::Older;
        let mut missing = |what| self.print(&format!("ACTION: {what} not implemented"));
        match name {
            "I" => missing("illuminate"),
            "Qe" => missing("enqueue_engrave"),
            "Qm" if older => missing("enqueue_move"),
            "Qc" if older => missing("enqueue_cut"),
            "Qh" if older => missing("enqueue_home"),
            "Qm" | "Qc" | "Qd" | "Qh" if self.faults.stopped => {}
            "Qm" | "Qc" | "Qd" => self.action(name, machine),
            "Qh" => {
                self.engine.rate = 0;
                self.schedule
                    .add_homing(if self.firmware == Firmware::Published {
                        3
                    } else {
                        2
                    });
                self.queue(machine);
            }
            "W" if self.is_running() => self.parser = Parser::Waiting,
            "W" => {}
            "S" => self.stop(machine),
            "R" => self.report(machine),
            "P" => machine.outputs.level = (self.variables.unsigned("lp") & 0xFFF).into(),
            "Er" => match u64::from(self.variables.unsigned("ri")) {
                ..10 => {
                    self.hang(machine);
                    self.parser = Parser::Dead(self.now, 4);
                }
                ms => self.reports = Some((self.now + ms * MILLISECOND, ms * MILLISECOND)),
            },
            "Dr" => self.reports = None,
            _ => self.switch(name.as_bytes()[1], name.starts_with('E'), machine),
        }
    }

    fn switch(&mut self, letter: u8, on: bool, machine: &mut Machine) {
        let outputs = &mut machine.outputs;
        match letter {
            b'l' => outputs.low_voltage = on.then(|| outputs.low_voltage.unwrap_or(self.now)),
            b'h' => outputs.high_voltage = on,
            b'a' => outputs.air = on,
            b'w' => outputs.water = on,
            _ if on && !self.motion_allowed => {}
            axis => outputs.motors[usize::from(axis - b'x')] = on,
        }
    }

    fn action(&mut self, name: &str, machine: &mut Machine) {
        let variables = &self.variables;
        let timed = self.firmware == Firmware::Last;
        let steps = ["xd", "yd", "zd"].map(|axis| {
            if name == "Qd" {
                0
            } else {
                variables.signed(axis)
            }
        });
        let by_speeds = || {
            let intervals = ["x0", "y0", "z0"].map(|axis| variables.unsigned(axis));
            let each = steps.iter().zip(intervals);
            each.fold(0, |most: u32, (steps, ticks)| {
                most.max(steps.unsigned_abs().saturating_mul(ticks))
            })
        };
        let order = Order {
            steps,
            ticks: match name {
                _ if timed => variables.unsigned("mt"),
                "Qd" => variables.unsigned("dt"),
                _ => by_speeds(),
            },
            laser: b"mv"
                .iter()
                .position(|&laser| name != "Qm" && laser == variables.letter("ls")),
            mode: variables.letter(if timed { "pm" } else { "lm" }),
            period: variables.unsigned("pi"),
            width: variables.unsigned(if timed { "pw" } else { "pl" }),
            spacing: variables.unsigned("pd"),
        };
        let lifts_in_cut = !timed && name == "Qc" && steps[2] != 0;
        if !order.is_within_limits() || lifts_in_cut || variables.signed("ma") != 0 {
            machine.counts.broken_limits += 1;
            return;
        }
        if !timed {
            machine.outputs.level = variables.unsigned("lp").into();
        }
        self.schedule.add(&order);
        self.queue(machine);
        self.engine.rate = i64::from(order.major()) * 16_000_000 / i64::from(order.ticks);
    }

    fn queue(&mut self, machine: &mut Machine) {
        if self.engine.is_partly_stopped() && !self.schedule.is_empty() {
            self.faults.underflow = true;
            machine.counts.underflows += 1;
            self.parser = Parser::Recovering;
            return;
        }
        let entries = self.engine.fill(&mut self.schedule.waiting) as u64;
        let [motors @ .., laser] = self.schedule.waiting.each_ref().map(VecDeque::is_empty);
        machine.counts.laser_queue_full += i64::from(motors == [true; 3] && !laser);
        self.parser = match (self.is_running(), self.schedule.is_empty()) {
            (false, _) => Parser::Starting(self.now + entries * PER_ENTRY),
            (true, false) => Parser::Queueing,
            (true, true) => Parser::Idle,
        };
    }

    fn stop(&mut self, machine: &mut Machine) {
        self.engine.halt(self.now, machine);
        self.schedule = Schedule::default();
        if machine.stop_button {
            return self.print("E-Stop button engaged");
        }
        self.faults = Faults::default();
        self.switches_changed(machine);
        self.print("Ready");
    }

    /// Stops for good, with the lasers and the timers off, but not the relays.
    pub fn hang(&mut self, machine: &mut Machine) {
        self.engine.halt(self.now, machine);
        (self.parser, self.reports) = (Parser::Dead(0, 0), None);
    }

    /// Works out anew what is allowed.
    pub fn switches_changed(&mut self, machine: &mut Machine) {
        let main = !machine.lid_open || self.variables.is_yes("oo");
        let visible = machine.lid_open || self.variables.is_yes("oc");
        let laser = self.variables.letter("ls");
        self.faults.stopped |= machine.stop_button;
        self.faults.lid_open = laser == b'm' && !main;
        self.faults.lid_closed = laser == b'v' && !visible;
        self.motion_allowed = !self.faults.stopped;
        self.lasers_allowed = [main, visible].map(|allowed| allowed && self.motion_allowed);
        self.engine.allow(self.lasers_allowed, self.now, machine);
    }
}
