//! Enough of the firmware's expressions for conditions, loops and arithmetic.

use std::fmt;

use serde_json::{Value, json};

use super::firmware::Firmware;

/// Each with how tightly it binds. Longer ones come before those that they begin with.
const OPERATORS: [(&str, u8); 14] = [
    ("^", 1),
    ("&&", 2),
    ("||", 2),
    ("==", 3),
    ("!=", 3),
    ("<=", 3),
    (">=", 3),
    ("=", 3),
    ("<", 3),
    (">", 3),
    ("+", 4),
    ("-", 4),
    ("*", 5),
    ("/", 5),
];
const UNARY: u8 = 6;
const MAX_LENGTH: usize = 256;

#[derive(Debug, Clone, PartialEq)]
pub enum Scalar {
    Null,
    Bool(bool),
    Int(i64),
    Real(f64),
    Text(String),
}

impl Scalar {
    fn number(&self) -> Result<f64, String> {
        match *self {
            Self::Int(number) => Ok(number as f64),
            Self::Real(number) => Ok(number),
            _ => Err("expected numeric operand".into()),
        }
    }

    pub fn to_json(&self) -> Value {
        match self {
            Self::Null => Value::Null,
            Self::Bool(value) => json!(value),
            Self::Int(value) => json!(value),
            Self::Real(value) => json!(value),
            Self::Text(value) => json!(value),
        }
    }

    fn of_json(value: Value) -> Self {
        match value {
            Value::Null => Self::Null,
            Value::Bool(yes) => Self::Bool(yes),
            Value::Number(number) => number
                .as_i64()
                .map_or(Self::Real(number.as_f64().unwrap_or(0.0)), Self::Int),
            Value::String(text) => Self::Text(text),
            other => Self::Text(other.to_string()),
        }
    }
}

impl fmt::Display for Scalar {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self {
            Self::Text(text) => f.write_str(text),
            other => other.to_json().fmt(f),
        }
    }
}

impl Firmware {
    pub fn evaluate(&self, channel: usize, text: &str) -> Result<Scalar, String> {
        if text.len() > MAX_LENGTH {
            return Err("expression too long".into());
        }
        let mut parser = Parser {
            firmware: self,
            channel,
            rest: text,
        };
        let value = parser.expression(0)?;
        if parser.rest.trim().is_empty() {
            Ok(value)
        } else {
            Err("unexpected characters after expression".into())
        }
    }
}

struct Parser<'a> {
    firmware: &'a Firmware,
    channel: usize,
    rest: &'a str,
}

impl<'a> Parser<'a> {
    fn eat(&mut self, token: &str) -> bool {
        self.rest
            .trim_start()
            .strip_prefix(token)
            .map(|rest| self.rest = rest)
            .is_some()
    }

    fn expect(&mut self, token: &str, value: Scalar) -> Result<Scalar, String> {
        if self.eat(token) {
            Ok(value)
        } else {
            Err(format!("expected '{token}'"))
        }
    }

    fn word(&mut self) -> &'a str {
        let text = self.rest.trim_start();
        let word;
        (word, self.rest) = text.split_at(
            text.find(|c: char| !c.is_ascii_alphanumeric() && !"_.[]".contains(c))
                .unwrap_or(text.len()),
        );
        word
    }

    fn expression(&mut self, above: u8) -> Result<Scalar, String> {
        let mut value = self.operand()?;
        while let Some(&(operator, binding)) = OPERATORS
            .iter()
            .find(|entry| self.rest.trim_start().starts_with(entry.0))
            && binding > above
        {
            self.eat(operator);
            value = apply(operator, value, self.expression(binding)?)?;
        }
        Ok(value)
    }

    fn operand(&mut self) -> Result<Scalar, String> {
        for (open, close) in [("(", ")"), ("{", "}")] {
            if self.eat(open) {
                return self
                    .expression(0)
                    .and_then(|value| self.expect(close, value));
            }
        }
        if self.eat("-") {
            return apply("-", Scalar::Int(0), self.expression(UNARY)?);
        } else if self.eat("!") {
            return apply("==", Scalar::Bool(false), self.expression(UNARY)?);
        } else if self.eat("\"") {
            let text;
            (text, self.rest) = self
                .rest
                .split_once('"')
                .ok_or("control character in string")?;
            return Ok(Scalar::Text(text.into()));
        }
        match self.word() {
            "exists" if self.eat("(") => {
                let name = self.word();
                self.expect(")", Scalar::Bool(self.look_up(name).is_some()))
            }
            "mod" if self.eat("(") => {
                let left = self.expression(0).and_then(|left| self.expect(",", left))?;
                let right = self
                    .expression(0)
                    .and_then(|right| self.expect(")", right))?;
                apply("%", left, right)
            }
            word => self
                .look_up(word)
                .ok_or_else(|| format!("unknown value '{word}'")),
        }
    }

    fn look_up(&self, name: &str) -> Option<Scalar> {
        let channel = &self.firmware.channels[self.channel];
        match name.split_once('.') {
            Some(("var", name)) => channel.variables.get(name).cloned(),
            _ if name == "result" && self.firmware.options.version >= 7 => {
                Some(Scalar::Int(channel.result))
            }
            _ if name.is_empty() => None,
            _ => serde_json::from_str(name)
                .ok()
                .or_else(|| self.firmware.object(name))
                .map(Scalar::of_json),
        }
    }
}

fn apply(operator: &str, left: Scalar, right: Scalar) -> Result<Scalar, String> {
    let equal = left == right
        || left
            .number()
            .is_ok_and(|number| right.number() == Ok(number));
    match (operator, &left, &right) {
        ("^", ..) => return Ok(Scalar::Text(format!("{left}{right}"))),
        ("==" | "=" | "!=", ..) => return Ok(Scalar::Bool(equal != (operator == "!="))),
        ("&&", Scalar::Bool(a), Scalar::Bool(b)) => return Ok(Scalar::Bool(*a && *b)),
        ("||", Scalar::Bool(a), Scalar::Bool(b)) => return Ok(Scalar::Bool(*a || *b)),
        _ => {}
    }
    let (a, b) = (left.number()?, right.number()?);
    let number = match operator {
        "<" => return Ok(Scalar::Bool(a < b)),
        "<=" => return Ok(Scalar::Bool(a <= b)),
        ">" => return Ok(Scalar::Bool(a > b)),
        ">=" => return Ok(Scalar::Bool(a >= b)),
        "/" => return Ok(Scalar::Real(a / b)),
        "+" => a + b,
        "-" => a - b,
        "*" => a * b,
        "%" => a % b,
        _ => return Err("expected Boolean operand".into()),
    };
    Ok(if let (Scalar::Int(_), Scalar::Int(_)) = (left, right) {
        Scalar::Int(number as i64)
    } else {
        Scalar::Real(number)
    })
}
