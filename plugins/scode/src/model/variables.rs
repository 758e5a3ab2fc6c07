//! The variables, and the lines that set them.

use std::fmt;

use super::Firmware;

#[derive(Debug, Clone, Copy)]
enum Kind {
    Unsigned,
    Signed,
    /// The first is the default.
    OneOf(&'static str),
}

#[derive(Debug)]
struct Variable {
    name: &'static str,
    kind: Kind,
    value: u32,
}

/// In the order of their names.
#[derive(Debug)]
pub(super) struct Variables(Vec<Variable>);

impl Variables {
    pub fn new(firmware: Firmware) -> Self {
        let (unsigned, signed, mode, lasers) = match firmware {
            Firmware::Last => ("mt pw", "", "pm", "nmv"),
            Firmware::Older => ("dt pl x0 y0 z0", "xa ya za", "lm", "mvn"),
            Firmware::Published => ("dt pl x0 y0 z0", "ma", "lm", "nmv"),
        };
        let groups = [
            (unsigned, Kind::Unsigned),
            ("il lp pd pi ri", Kind::Unsigned),
            (signed, Kind::Signed),
            ("xd yd zd", Kind::Signed),
            (mode, Kind::OneOf("octd")),
            ("ls", Kind::OneOf(lasers)),
            ("ia", Kind::OneOf("ncswa")),
            ("re rf", Kind::OneOf("yn")),
            ("oc oo rl rm rp rq rr rs rv rw", Kind::OneOf("ny")),
        ];
        let mut all = Vec::new();
        for (names, kind) in groups {
            let value = match kind {
                Kind::OneOf(letters) => letters.as_bytes()[0].into(),
                _ => 0,
            };
            all.extend(
                names
                    .split_whitespace()
                    .map(|name| Variable { name, kind, value }),
            );
        }
        all.sort_by_key(|variable| variable.name);
        Self(all)
    }

    fn find(&self, name: &[u8]) -> Option<usize> {
        let key = |name: &[u8]| [name[0], name[1]];
        let order = |variable: &Variable| key(variable.name.as_bytes());
        self.0.binary_search_by_key(&key(name), order).ok()
    }

    pub fn unsigned(&self, name: &str) -> u32 {
        self.find(name.as_bytes())
            .map_or(0, |index| self.0[index].value)
    }

    pub fn signed(&self, name: &str) -> i32 {
        self.unsigned(name) as i32
    }

    pub fn letter(&self, name: &str) -> u8 {
        self.unsigned(name) as u8
    }

    pub fn is_yes(&self, name: &str) -> bool {
        self.letter(name) == b'y'
    }

    /// Gives whether the value changed, or the number in the firmware's complaint.
    pub fn assign(&mut self, line: &[u8]) -> Result<bool, u32> {
        let text = match line {
            [_] => return Err(212),
            [_, _, b'=', text @ ..] => text,
            _ => return Err(217),
        };
        let index = self.find(line).ok_or(223u32)?;
        let variable = &mut self.0[index];
        let value = match (variable.kind, text) {
            (Kind::Unsigned, digits) | (Kind::Signed, [b'+', digits @ ..]) => number(digits)?,
            (Kind::Signed, [b'-', digits @ ..]) => number(digits)?.wrapping_neg(),
            (Kind::Signed, _) => return Err(238),
            (Kind::OneOf(letters), [letter, rest @ ..]) if letters.as_bytes().contains(letter) => {
                rest.is_empty()
                    .then_some(u32::from(*letter))
                    .ok_or(181u32)?
            }
            (Kind::OneOf(_), _) => return Err(264),
        };
        Ok(std::mem::replace(&mut variable.value, value) != value)
    }
}

fn number(digits: &[u8]) -> Result<u32, u32> {
    digits.iter().try_fold(0u32, |sum, digit| match digit {
        b'0'..=b'9' => Ok(sum.wrapping_mul(10).wrapping_add((digit - b'0').into())),
        _ => Err(181),
    })
}

impl fmt::Display for Variables {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        self.0
            .iter()
            .try_for_each(|&Variable { name, kind, value }| match kind {
                Kind::Unsigned => write!(f, " {name}={value}"),
                Kind::Signed => write!(f, " {name}={:+}", value as i32),
                Kind::OneOf(_) => write!(f, " {name}={}", value as u8 as char),
            })
    }
}
