//! Signals: the named, typed inputs and outputs of a device.

use std::fmt;

use abi_stable::StableAbi;
use abi_stable::std_types::{ROption, RString};

/// The type of a signal.
#[repr(u8)]
#[derive(Debug, Clone, Copy, PartialEq, Eq, StableAbi)]
pub enum ValueKind {
    /// On or off.
    Bool,
    /// A whole number.
    Integer,
    /// A finite number.
    Float,
}

/// The value of a signal.
#[repr(u8)]
#[derive(Debug, Clone, Copy, PartialEq, StableAbi)]
pub enum Value {
    /// On or off.
    Bool(bool),
    /// A whole number.
    Integer(i64),
    /// A finite number.
    Float(f64),
}

impl Value {
    /// Its type.
    pub fn kind(self) -> ValueKind {
        match self {
            Self::Bool(_) => ValueKind::Bool,
            Self::Integer(_) => ValueKind::Integer,
            Self::Float(_) => ValueKind::Float,
        }
    }

    /// Whether it is other than zero.
    pub fn as_bool(self) -> bool {
        self.as_float() != 0.0
    }

    /// The nearest whole number.
    pub fn as_integer(self) -> i64 {
        match self {
            Self::Bool(on) => on.into(),
            Self::Integer(number) => number,
            Self::Float(number) => number.round() as i64,
        }
    }

    /// The number, with 1 for on.
    pub fn as_float(self) -> f64 {
        match self {
            Self::Float(number) => number,
            whole => whole.as_integer() as f64,
        }
    }

    /// The same number as another type, if that type can hold it.
    pub fn convert(self, kind: ValueKind) -> Option<Self> {
        let converted = match kind {
            ValueKind::Bool => Self::Bool(self.as_bool()),
            ValueKind::Integer => Self::Integer(self.as_integer()),
            ValueKind::Float => Self::Float(self.as_float()),
        };
        let number = self.as_float();
        (number.is_finite() && converted.as_float() == number).then_some(converted)
    }
}

impl From<bool> for Value {
    fn from(on: bool) -> Self {
        Self::Bool(on)
    }
}

impl From<i64> for Value {
    fn from(number: i64) -> Self {
        Self::Integer(number)
    }
}

impl From<f64> for Value {
    fn from(number: f64) -> Self {
        Self::Float(number)
    }
}

impl fmt::Display for Value {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self {
            Self::Bool(on) => on.fmt(f),
            Self::Integer(number) => number.fmt(f),
            Self::Float(number) => number.fmt(f),
        }
    }
}

/// An index into [`Instance::inputs`](crate::Instance::inputs).
#[repr(transparent)]
#[derive(Debug, Clone, Copy, PartialEq, Eq, Hash, StableAbi)]
pub struct InputId(pub usize);

/// An index into [`Instance::outputs`](crate::Instance::outputs).
#[repr(transparent)]
#[derive(Debug, Clone, Copy, PartialEq, Eq, Hash, StableAbi)]
pub struct OutputId(pub usize);

/// A value that a device reports.
#[repr(C)]
#[derive(Debug, Clone, PartialEq, StableAbi)]
pub struct InputSpec {
    /// Its name within the device.
    pub name: RString,
    /// Its type.
    pub kind: ValueKind,
    /// How long after its last publication, or after the driver opened, it is stale: a fault.
    pub max_age_ns: u64,
}

/// A value that a device is told.
#[repr(C)]
#[derive(Debug, Clone, PartialEq, StableAbi)]
pub struct OutputSpec {
    /// Its name within the device.
    pub name: RString,
    /// Its type.
    pub kind: ValueKind,
    /// What it is once the driver has opened and after `safe_state`. None where no value is safe
    /// as such, as for a motor's target.
    pub safe: ROption<Value>,
    /// The least value that the kernel hands over.
    pub min: f64,
    /// The greatest.
    pub max: f64,
}

impl OutputSpec {
    /// An output that has the type of its safe value.
    pub fn new(name: &str, safe: impl Into<Value>) -> Self {
        let safe = safe.into();
        Self {
            safe: ROption::RSome(safe),
            ..Self::without_safe_value(name, safe.kind())
        }
    }

    /// An output that `safe_state` stops in some other way than by setting it.
    pub fn without_safe_value(name: &str, kind: ValueKind) -> Self {
        Self {
            name: name.into(),
            kind,
            safe: ROption::RNone,
            min: f64::MIN,
            max: f64::MAX,
        }
    }

    /// Limits it, with both ends included.
    #[must_use]
    pub fn within(self, min: f64, max: f64) -> Self {
        Self { min, max, ..self }
    }

    /// `value` in this output's type, if it fits the type and the limits.
    pub fn accept(&self, value: Value) -> Option<Value> {
        let within = |value: &Value| (self.min..=self.max).contains(&value.as_float());
        value.convert(self.kind).filter(within)
    }
}

/// A new value for an output. The driver gives it back through
/// [`Host::delivered`](crate::Host::delivered).
#[repr(C)]
#[derive(Debug, Clone, Copy, PartialEq, StableAbi)]
pub struct Change {
    /// Which output.
    pub output: OutputId,
    /// A value that the output [accepts](OutputSpec::accept).
    pub value: Value,
    /// Greater than that of every earlier change.
    pub sequence: u64,
}
