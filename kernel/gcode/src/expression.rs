//! Numbers, parameters and expressions, read from code without spaces and in upper case.

use crate::parameters::{Key, Scope};
use crate::{Cause, limits};

/// Values this close are equal to EQ and NE, and a value this close to a whole number is one.
const EQUAL: f64 = 1e-4;

type Operation = fn(f64, f64) -> Result<f64, Cause>;

/// Spelling, precedence and meaning. All group from the left. `**` must come before `*`.
const OPERATORS: [(&str, u8, Operation); 15] = [
    ("**", 5, |a, b| {
        defined(a.powf(b), "a fractional power of a negative number")
    }),
    ("*", 4, |a, b| Ok(a * b)),
    ("/", 4, |a, b| Ok(a / divisor(b)?)),
    ("MOD", 4, |a, b| Ok(a.rem_euclid(divisor(b)?))),
    ("+", 3, |a, b| Ok(a + b)),
    ("-", 3, |a, b| Ok(a - b)),
    ("EQ", 2, |a, b| Ok(((a - b).abs() < EQUAL).into())),
    ("NE", 2, |a, b| Ok(((a - b).abs() >= EQUAL).into())),
    ("GT", 2, |a, b| Ok((a > b).into())),
    ("GE", 2, |a, b| Ok((a >= b).into())),
    ("LT", 2, |a, b| Ok((a < b).into())),
    ("LE", 2, |a, b| Ok((a <= b).into())),
    ("AND", 1, |a, b| Ok((a != 0.0 && b != 0.0).into())),
    ("OR", 1, |a, b| Ok((a != 0.0 || b != 0.0).into())),
    ("XOR", 1, |a, b| Ok(((a != 0.0) != (b != 0.0)).into())),
];

type Function = fn(f64) -> f64;

/// Those of one argument. Angles are in degrees.
const FUNCTIONS: [(&str, Function); 12] = [
    ("ABS[", f64::abs),
    ("ACOS[", |x| x.acos().to_degrees()),
    ("ASIN[", |x| x.asin().to_degrees()),
    ("COS[", |x| x.to_radians().cos()),
    ("EXP[", f64::exp),
    ("FIX[", f64::floor),
    ("FUP[", f64::ceil),
    ("LN[", |x| if x > 0.0 { x.ln() } else { f64::NAN }),
    ("ROUND[", f64::round),
    ("SIN[", |x| x.to_radians().sin()),
    ("SQRT[", f64::sqrt),
    ("TAN[", |x| x.to_radians().tan()),
];

/// A place in a line's code.
pub(crate) struct Cursor<'a, 's> {
    pub rest: &'a [u8],
    scope: Scope<'s>,
    depth: usize,
}

impl<'a, 's> Cursor<'a, 's> {
    pub fn new(code: &'a [u8], scope: Scope<'s>) -> Self {
        Self {
            rest: code,
            scope,
            depth: 0,
        }
    }

    pub fn take(&mut self) -> Option<u8> {
        self.rest.split_off_first().copied()
    }

    fn eat(&mut self, text: &str) -> bool {
        self.rest
            .strip_prefix(text.as_bytes())
            .map(|rest| self.rest = rest)
            .is_some()
    }

    pub fn expect(&mut self, text: &str, what: &'static str) -> Result<(), Cause> {
        match self.eat(text) {
            true => Ok(()),
            false => Err(Cause::Expected(what)),
        }
    }

    /// The value of the word whose letter has just been taken.
    pub fn word_value(&mut self, letter: u8) -> Result<f64, Cause> {
        self.value_if_any()?
            .ok_or_else(|| Cause::MissingNumber(letter.into()))
    }

    pub fn value(&mut self) -> Result<f64, Cause> {
        self.value_if_any()?
            .ok_or(Cause::Expected("a number, a parameter, a function or '['"))
    }

    /// The parameter whose `#` has just been taken.
    pub fn key(&mut self) -> Result<Key<'a>, Cause> {
        if !self.eat("<") {
            let number = whole(self.value()?).filter(|&number| number >= 1.0);
            return number
                .map(|number| Key::Number(number as u32))
                .ok_or(Cause::Expected("a whole number from 1 up after '#'"));
        }
        let length = self
            .rest
            .iter()
            .position(|&byte| byte == b'>')
            .ok_or(Cause::Expected("'>' after the name"))?;
        if !(1..=limits::NAME_LENGTH).contains(&length) {
            return Err(Cause::NameLength);
        }
        let name = &self.rest[..length];
        self.rest = &self.rest[length + 1..];
        Ok(Key::Name(name))
    }

    fn value_if_any(&mut self) -> Result<Option<f64>, Cause> {
        let value = match self.rest {
            [b'0'..=b'9', ..] | [b'.', b'0'..=b'9', ..] => Some(self.number()?),
            [b',', b'0'..=b'9', ..] => return Err(Cause::DecimalComma),
            _ if self.depth == limits::EXPRESSION_DEPTH => return Err(Cause::TooDeep),
            _ => {
                self.depth += 1;
                let value = self.compound()?;
                self.depth -= 1;
                value
            }
        };
        value.map(bounded).transpose()
    }

    /// A value that holds another.
    fn compound(&mut self) -> Result<Option<f64>, Cause> {
        let value = if self.eat("-") {
            return Ok(self.value_if_any()?.map(|value| 0.0 - value));
        } else if self.eat("+") {
            return self.value_if_any();
        } else if self.eat("[") {
            self.bracketed()?
        } else if self.eat("#") {
            let key = self.key()?;
            self.scope
                .get(key)
                .ok_or_else(|| Cause::UnknownParameter(key.to_string()))?
        } else if self.eat("ATAN[") {
            let y = self.bracketed()?;
            self.expect("/[", "the form ATAN[y]/[x]")?;
            y.atan2(self.bracketed()?).to_degrees()
        } else if self.eat("EXISTS[#") {
            let key = self.key()?;
            self.expect("]", "the form EXISTS[#<name>]")?;
            self.scope.get(key).is_some().into()
        } else if let Some((_, function)) = FUNCTIONS.iter().find(|(name, _)| self.eat(name)) {
            defined(
                function(self.bracketed()?),
                "a function's argument is outside its domain",
            )?
        } else {
            return Ok(None);
        };
        Ok(Some(value))
    }

    /// What follows a `[`, up to and with its `]`.
    fn bracketed(&mut self) -> Result<f64, Cause> {
        let value = self.operations(0)?;
        self.expect("]", "an operator or ']'")?;
        Ok(value)
    }

    /// A run of values joined by operators that bind more tightly than `outer`.
    fn operations(&mut self, outer: u8) -> Result<f64, Cause> {
        let mut left = self.value()?;
        while let Some(&(name, precedence, apply)) = OPERATORS
            .iter()
            .find(|(name, ..)| self.rest.starts_with(name.as_bytes()))
            && precedence > outer
        {
            self.rest = &self.rest[name.len()..];
            left = bounded(apply(left, self.operations(precedence)?)?)?;
        }
        Ok(left)
    }

    /// A plain decimal number. Up to 15 digits, its digits and its power of ten are both exact,
    /// so one division rounds it correctly.
    fn number(&mut self) -> Result<f64, Cause> {
        const FINEST: f64 = 1e22;
        let (mut digits, mut scale) = (0.0, 1.0);
        while let [digit @ b'0'..=b'9', rest @ ..] = self.rest {
            digits = digits * 10.0 + f64::from(digit - b'0');
            self.rest = rest;
        }
        if self.eat(".") {
            while let [digit @ b'0'..=b'9', rest @ ..] = self.rest {
                if scale < FINEST {
                    digits = digits * 10.0 + f64::from(digit - b'0');
                    scale *= 10.0;
                }
                self.rest = rest;
            }
        }
        match self.rest {
            [b',', b'0'..=b'9', ..] => Err(Cause::DecimalComma),
            // Without a sign this may be an E word, as in `M67E0`.
            [b'E', b'+' | b'-', b'0'..=b'9', ..] => Err(Cause::Exponent),
            _ => Ok(digits / scale),
        }
    }
}

/// The whole number that `value` stands for, if any.
pub(crate) fn whole(value: f64) -> Option<f64> {
    let nearest = value.round();
    ((value - nearest).abs() < EQUAL).then_some(nearest)
}

pub(crate) fn bounded(value: f64) -> Result<f64, Cause> {
    match value.abs() <= limits::NUMBER {
        true => Ok(value),
        false => Err(Cause::NumberTooLarge),
    }
}

fn defined(value: f64, problem: &'static str) -> Result<f64, Cause> {
    match value.is_nan() {
        true => Err(Cause::Undefined(problem)),
        false => Ok(value),
    }
}

fn divisor(value: f64) -> Result<f64, Cause> {
    match value == 0.0 {
        true => Err(Cause::Undefined("division by zero")),
        false => Ok(value),
    }
}
