//! The status report.

/// The lines that the driver selects, in the firmware's order. `?` is a letter that varies.
pub(super) const LINES: [&str; 5] = [
    "E o=? b=? l=? v=? m=?",
    "F",
    "L x=?? y=?? z=??",
    "M x=?? y=?? z=??",
    "P le=? lr=? he=? ae=? we=?",
];

/// One letter of a report, which is on if it is `y` (yes) or `e` (enabled).
pub struct Flag {
    pub name: &'static str,
    line: usize,
    column: usize,
}

const fn flag(name: &'static str, line: usize, column: usize) -> Flag {
    Flag { name, line, column }
}

pub const FLAGS: [Flag; 19] = [
    flag("lid_open", 0, 4),
    flag("stop_button", 0, 8),
    flag("low_voltage_ready", 4, 10),
    flag("main_allowed", 0, 12),
    flag("visible_allowed", 0, 16),
    flag("motion_allowed", 0, 20),
    flag("x_min", 2, 4),
    flag("x_max", 2, 5),
    flag("y_min", 2, 9),
    flag("y_max", 2, 10),
    flag("z_min", 2, 14),
    flag("z_max", 2, 15),
    flag("x_enabled", 3, 4),
    flag("y_enabled", 3, 9),
    flag("z_enabled", 3, 14),
    flag("low_voltage_on", 4, 5),
    flag("high_voltage_on", 4, 15),
    flag("air_on", 4, 20),
    flag("water_on", 4, 25),
];

/// One of the firmware's faults.
pub struct FaultCode {
    pub code: &'static str,
    /// What it means, unless it only says where the lid is.
    pub grave: Option<&'static str>,
}

const fn fault(code: &'static str, grave: Option<&'static str>) -> FaultCode {
    FaultCode { code, grave }
}

pub const FAULTS: [FaultCode; 13] = [
    fault("ES", Some("emergency stop")),
    fault("LO", None),
    fault("LC", None),
    fault("WF", Some("no water flow")),
    fault("WT", Some("the water is too warm")),
    fault("LS", Some("a limit switch is stuck")),
    fault("SF", Some("a framing error on the serial line")),
    fault("SO", Some("its receive buffer overran")),
    fault("SP", Some("a parity error on the serial line")),
    fault("SL", Some("a line it cannot read")),
    fault("SS", Some("a line it cannot parse")),
    fault("SU", Some("a motion queue ran dry")),
    fault("SI", Some("a timer interrupt was missed")),
];

/// In the order of [`FLAGS`] and [`FAULTS`].
#[derive(Debug, Clone, Copy, Default, PartialEq, Eq)]
pub struct Report {
    pub flags: [bool; FLAGS.len()],
    pub faults: [bool; FAULTS.len()],
}

impl Report {
    pub fn lid_open(&self) -> bool {
        self.flags[0]
    }

    pub fn stop_button(&self) -> bool {
        self.flags[1]
    }

    pub fn low_voltage_ready(&self) -> bool {
        self.flags[2]
    }

    /// Takes `text` as the line with this index in [`LINES`]. False if it is not.
    pub(super) fn read(&mut self, line: usize, text: &[u8]) -> bool {
        if LINES[line] == "F" {
            return self.read_faults(text);
        }
        let pattern = LINES[line].as_bytes();
        let fits = |(&want, have): (&u8, &u8)| match want {
            b'?' => b"yn_ed+-".contains(have),
            _ => want == *have,
        };
        if pattern.len() != text.len() || !pattern.iter().zip(text).all(fits) {
            return false;
        }
        for (flag, on) in FLAGS.iter().zip(&mut self.flags) {
            if flag.line == line {
                *on = matches!(text[flag.column], b'y' | b'e');
            }
        }
        true
    }

    fn read_faults(&mut self, text: &[u8]) -> bool {
        self.faults = Default::default();
        let mut words = text.split(|&byte| byte == b' ');
        words.next() == Some(b"F")
            && words.all(|word| {
                let index = FAULTS
                    .iter()
                    .position(|fault| fault.code.as_bytes() == word);
                index.map(|index| self.faults[index] = true).is_some()
            })
    }
}
