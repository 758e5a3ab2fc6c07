//! Lines to the firmware.

use std::collections::BTreeMap;
use std::io::Write;

use super::{Dialect, Laser, MIN_TICKS};

/// Step intervals and pulse periods overflow at this.
const MAX_TICKS: u32 = 1 << 24;
const MAX_STEPS: u32 = 1 << 23;

/// What the laser does during an action.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum Beam {
    Dark,
    Continuous,
    /// Each period is dark first, and lit for its last `width` ticks.
    Timed {
        period: u32,
        width: u32,
    },
    /// The same, with one period for each whole `steps` of the major axis.
    Distance {
        steps: u32,
        width: u32,
    },
}

/// A move, cut or dwell at constant speed.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub struct Action {
    /// X, Y and Z.
    pub steps: [i32; 3],
    pub ticks: u32,
    pub beam: Beam,
}

impl Action {
    /// The longest of its distances.
    pub fn major(&self) -> u32 {
        let distances = self.steps.map(i32::unsigned_abs);
        distances.into_iter().fold(0, u32::max)
    }

    /// The period and the width of its pulses, if it has any.
    pub fn pulses(&self) -> Option<(u32, u32)> {
        match self.beam {
            Beam::Dark | Beam::Continuous => None,
            Beam::Timed { period, width } => Some((period, width)),
            Beam::Distance { steps, width } => {
                let count = self.major().checked_div(steps).unwrap_or(0);
                Some((self.ticks.checked_div(count).unwrap_or(0), width))
            }
        }
    }

    /// The firmware checks none of this. It loses steps, hangs, or leaves the beam on.
    fn check(&self) -> Result<(), &'static str> {
        let mut moving = self.steps.iter().filter(|&&steps| steps != 0);
        let (period, width) = self.pulses().unwrap_or((2 * MIN_TICKS, MIN_TICKS));
        if self.ticks < MIN_TICKS {
            Err("an action is too short")
        } else if self.major() >= MAX_STEPS {
            Err("a move is too long")
        } else if self.major() > self.ticks / MIN_TICKS {
            Err("steps are too close together")
        } else if moving.any(|steps| self.ticks.div_ceil(steps.unsigned_abs()) >= MAX_TICKS) {
            Err("steps are too far apart")
        } else if width < MIN_TICKS || period.saturating_sub(width) < MIN_TICKS {
            Err("a pulse, or the gap before it, is too short")
        } else if period >= MAX_TICKS {
            Err("pulses are too far apart")
        } else if self.pulses().is_some() && !self.ticks.is_multiple_of(period) {
            // The firmware would add the rest to the next action, and burn past its end.
            Err("pulses do not fill their action")
        } else {
            Ok(())
        }
    }
}

/// Something that `E` and `D` switch.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum Switch {
    LowVoltage,
    HighVoltage,
    Air,
    Water,
    Motors,
    Reports,
}

/// Writes lines, and leaves out assignments that would change nothing. All that it writes must
/// reach the firmware, in order.
#[derive(Debug)]
pub struct Encoder {
    dialect: Dialect,
    known: BTreeMap<&'static str, i64>,
    text: Vec<u8>,
}

impl Encoder {
    /// It takes no variable's value for granted.
    pub fn new(dialect: Dialect) -> Self {
        Self {
            dialect,
            known: BTreeMap::new(),
            text: Vec::new(),
        }
    }

    /// What has been written since the last call.
    pub fn take(&mut self) -> Vec<u8> {
        std::mem::take(&mut self.text)
    }

    fn assign(&mut self, name: &'static str, key: i64, value: std::fmt::Arguments) {
        if self.known.insert(name, key) != Some(key) {
            // Writing to a vector cannot fail.
            let _ = writeln!(self.text, "{name}={value}");
        }
    }

    pub fn unsigned(&mut self, name: &'static str, value: u32) {
        self.assign(name, value.into(), format_args!("{value}"));
    }

    fn signed(&mut self, name: &'static str, value: i32) {
        self.assign(name, value.into(), format_args!("{value:+}"));
    }

    pub fn letter(&mut self, name: &'static str, value: char) {
        self.assign(name, u32::from(value).into(), format_args!("{value}"));
    }

    pub fn flag(&mut self, name: &'static str, on: bool) {
        self.letter(name, if on { 'y' } else { 'n' });
    }

    pub fn command(&mut self, name: &str) {
        self.text.extend(name.bytes().chain([b'\n']));
    }

    pub fn switch(&mut self, switch: Switch, on: bool) {
        let letters = match switch {
            Switch::LowVoltage => "l",
            Switch::HighVoltage => "h",
            Switch::Air => "a",
            Switch::Water => "w",
            Switch::Motors => "xyz",
            Switch::Reports => "r",
        };
        for letter in letters.bytes() {
            self.text
                .extend([if on { b'E' } else { b'D' }, letter, b'\n']);
        }
    }

    pub fn select(&mut self, laser: Option<Laser>) {
        let letter = match laser {
            None => 'n',
            Some(Laser::Main) => 'm',
            Some(Laser::Visible) => 'v',
        };
        self.letter("ls", letter);
    }

    /// In the timed dialect it acts when parsed, ahead of queued motion. In the published one it
    /// goes with the actions that follow.
    pub fn level(&mut self, level: u32) {
        let before = self.text.len();
        self.unsigned("lp", level);
        if self.dialect == Dialect::Timed && self.text.len() > before {
            self.command("P");
        }
    }

    /// Writes an action, or nothing if it breaks a limit of the firmware.
    pub fn action(&mut self, action: &Action) -> Result<(), &'static str> {
        action.check()?;
        let published = self.dialect == Dialect::Published;
        let (moves, lit) = (action.steps != [0; 3], action.beam != Beam::Dark);
        if published && lit && action.steps[2] != 0 {
            return Err("Z moves in a cut, which the published dialect does not allow");
        }
        if moves {
            for (name, steps) in ["xd", "yd", "zd"].into_iter().zip(action.steps) {
                self.signed(name, steps);
            }
        }
        if !published {
            self.unsigned("mt", action.ticks);
        } else if moves {
            for (name, steps) in ["x0", "y0", "z0"].into_iter().zip(action.steps) {
                let steps = steps.unsigned_abs();
                let interval = (action.ticks + steps / 2).checked_div(steps);
                self.unsigned(name, interval.unwrap_or(0));
            }
            self.signed("ma", 0);
        } else {
            self.unsigned("dt", action.ticks);
        }
        // A dwell fires in whatever mode was set last, so a dark one has to say so.
        if lit || !moves {
            self.beam(action.beam);
        }
        self.command(match (moves, lit) {
            (false, _) => "Qd",
            (true, false) => "Qm",
            (true, true) => "Qc",
        });
        Ok(())
    }

    fn beam(&mut self, beam: Beam) {
        let (mode, pulse_width) = match self.dialect {
            Dialect::Timed => ("pm", "pw"),
            Dialect::Published => ("lm", "pl"),
        };
        match beam {
            Beam::Dark => self.letter(mode, 'o'),
            Beam::Continuous => self.letter(mode, 'c'),
            Beam::Timed { period, width } => {
                self.letter(mode, 't');
                self.unsigned("pi", period);
                self.unsigned(pulse_width, width);
            }
            Beam::Distance { steps, width } => {
                self.letter(mode, 'd');
                self.unsigned("pd", steps);
                self.unsigned(pulse_width, width);
            }
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    fn action(steps: [i32; 3], ticks: u32, beam: Beam) -> Action {
        Action { steps, ticks, beam }
    }

    fn text(dialect: Dialect, actions: &[Action]) -> String {
        let mut encoder = Encoder::new(dialect);
        for action in actions {
            encoder.action(action).unwrap();
        }
        String::from_utf8(encoder.take())
            .unwrap()
            .replace('\n', " ")
    }

    const PULSES: Beam = Beam::Timed {
        period: 40_000,
        width: 8000,
    };

    #[test]
    fn only_what_changed_is_sent() {
        let actions = [
            action([4, -2, 0], 160_000, Beam::Dark),
            action([4, -3, 0], 160_000, PULSES),
            action([4, -3, 0], 160_000, PULSES),
            action([0; 3], 160_000, Beam::Dark),
        ];
        assert_eq!(
            text(Dialect::Timed, &actions),
            "xd=+4 yd=-2 zd=+0 mt=160000 Qm yd=-3 pm=t pi=40000 pw=8000 Qc Qc pm=o Qd "
        );
        assert_eq!(
            text(Dialect::Published, &actions),
            "xd=+4 yd=-2 zd=+0 x0=40000 y0=80000 z0=0 ma=+0 Qm \
             yd=-3 y0=53333 lm=t pi=40000 pl=8000 Qc Qc dt=160000 lm=o Qd "
        );
    }

    #[test]
    fn an_action_past_a_limit_is_refused_whole() {
        let timed = |period, width| action([1, 0, 0], 160_000, Beam::Timed { period, width });
        let spaced = |steps| action([9, 0, 0], 160_000, Beam::Distance { steps, width: 2000 });
        for bad in [
            action([0; 3], 1023, Beam::Dark),
            action([0, -157, 0], 160_000, Beam::Dark),
            action([1, 100, 0], 1 << 24, Beam::Dark),
            action([1 << 23, 0, 0], u32::MAX, Beam::Dark),
            action(
                [0; 3],
                1 << 24,
                Beam::Timed {
                    period: 1 << 24,
                    width: 2000,
                },
            ),
            timed(0, 2000),
            timed(40_000, 0),
            timed(40_000, 39_000),
            timed(40_000, 50_000),
            timed(70_000, 2000),
            spaced(0),
            spaced(10),
        ] {
            let mut encoder = Encoder::new(Dialect::Timed);
            assert!(encoder.action(&bad).is_err(), "{bad:?}");
            assert!(encoder.take().is_empty());
        }
    }
}
