//! What a driver reports when it cannot go on.

use std::fmt;

use abi_stable::StableAbi;
use abi_stable::std_types::{RCowStr, ROption};

use crate::PortError;

/// The class of a [`Fault`]. It is a number, so that later versions can add classes.
#[repr(transparent)]
#[derive(Debug, Clone, Copy, PartialEq, Eq, StableAbi)]
pub struct FaultKind(pub u32);

impl FaultKind {
    /// A port failed, or what came over it makes no sense.
    pub const LINK: Self = Self(1);
    /// The device does not answer.
    pub const SILENT: Self = Self(2);
    /// The device is not one that the driver supports, or not what the machine file says.
    pub const MISMATCH: Self = Self(3);
    /// The drive's queue ran empty in motion.
    pub const UNDERRUN: Self = Self(4);
    /// A motor is not where it was told to be.
    pub const FOLLOWING: Self = Self(5);
    /// The device reports trouble of its own.
    pub const DEVICE: Self = Self(6);
    /// The driver was used wrongly, or has a bug.
    pub const INTERNAL: Self = Self(7);
    /// The request cannot be met now. Nothing has changed, and the driver can go on.
    pub const REFUSED: Self = Self(8);
}

/// A cause in words for the operator. Made from a `&'static str` it allocates nothing, so the
/// cycle can raise one; the figures are put into words when it is displayed.
#[repr(C)]
#[derive(Debug, Clone, PartialEq, StableAbi)]
pub struct Fault {
    /// The class.
    pub kind: FaultKind,
    /// What happened, and what to do about it.
    pub message: RCowStr<'static>,
    /// The port's error, if one caused it.
    pub port_error: ROption<PortError>,
    /// The motor, if it concerns one.
    pub motor: ROption<u8>,
    /// How many steps that motor is off, if that is known.
    pub steps_off: ROption<i64>,
}

impl Fault {
    /// A fault with a `&'static str` or a `String` for its message.
    pub fn new(kind: FaultKind, message: impl Into<RCowStr<'static>>) -> Self {
        Self {
            kind,
            message: message.into(),
            port_error: ROption::RNone,
            motor: ROption::RNone,
            steps_off: ROption::RNone,
        }
    }

    /// A [`FaultKind::LINK`] fault: `message` says what was being done when the port failed.
    pub fn port(message: impl Into<RCowStr<'static>>, error: PortError) -> Self {
        Self {
            port_error: ROption::RSome(error),
            ..Self::new(FaultKind::LINK, message)
        }
    }

    /// Names the motor, and how many steps it is off.
    #[must_use]
    pub fn on_motor(mut self, motor: u8, steps_off: Option<i64>) -> Self {
        self.motor = ROption::RSome(motor);
        self.steps_off = steps_off.into();
        self
    }
}

impl From<PortError> for Fault {
    fn from(error: PortError) -> Self {
        Self::port("a port failed", error)
    }
}

impl fmt::Display for Fault {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(&self.message)?;
        if let ROption::RSome(error) = self.port_error {
            write!(f, ": {error}")?;
        }
        match (self.motor, self.steps_off) {
            (ROption::RSome(motor), ROption::RSome(steps)) => {
                write!(f, " (motor {motor}, off by {steps} steps)")
            }
            (ROption::RSome(motor), ROption::RNone) => write!(f, " (motor {motor})"),
            (ROption::RNone, _) => Ok(()),
        }
    }
}

impl std::error::Error for Fault {}
