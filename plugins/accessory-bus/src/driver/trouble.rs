//! What interrupts the driver's work, and how it is told to the operator.

use tactus_abi::sdk::{Fault, FaultKind, PortError};

use super::wire::Failure;
use crate::codec::Status;

pub enum Trouble {
    /// A command of type `kind` has had all its tries.
    Command {
        address: u8,
        kind: u8,
        failure: Failure,
    },
    Rebooted,
    Fault(Fault),
}

impl Trouble {
    pub fn new(kind: FaultKind, message: String) -> Self {
        Self::Fault(Fault::new(kind, message))
    }

    pub fn failure(&self) -> Option<Failure> {
        match self {
            Self::Command { failure, .. } => Some(*failure),
            Self::Rebooted | Self::Fault(_) => None,
        }
    }

    pub fn is(&self, status: Status) -> bool {
        self.failure() == Some(Failure::Status(status))
    }

    /// Whether nothing at all comes back, so that there is no use in asking why.
    pub fn is_dead_link(&self) -> bool {
        matches!(self.failure(), Some(Failure::Port(_) | Failure::Silent))
    }

    /// Names the signal that a refused command was for, since its settings are the likely cause.
    pub fn of_signal(self, name: &str) -> Self {
        match self.failure() {
            Some(Failure::Status(status)) if status.is_refusal() => Self::new(
                FaultKind::MISMATCH,
                format!("the accessory refuses signal `{name}`: {status}"),
            ),
            _ => self,
        }
    }
}

impl From<PortError> for Trouble {
    fn from(error: PortError) -> Self {
        Self::Fault(Fault::port("the accessory's port failed", error))
    }
}

impl From<Trouble> for Fault {
    fn from(trouble: Trouble) -> Self {
        let (command, failure) = match trouble {
            Trouble::Fault(fault) => return fault,
            Trouble::Rebooted => {
                return Self::new(FaultKind::DEVICE, "the accessory keeps rebooting");
            }
            Trouble::Command {
                address,
                kind,
                failure,
            } => {
                let command = format!("command {kind:#04x} to virtual device {address}");
                (command, failure)
            }
        };
        match failure {
            Failure::Port(error) => Trouble::from(error).into(),
            Failure::Silent => Self::new(
                FaultKind::SILENT,
                format!("the accessory does not answer {command}: check its power and cable"),
            ),
            Failure::Garbled => Self::new(
                FaultKind::LINK,
                format!(
                    "the replies to {command} are damaged: check the cable and the bus's speed"
                ),
            ),
            Failure::Status(status) if status.is_refusal() => Self::new(
                FaultKind::DEVICE,
                format!("the accessory refuses {command}: {status}"),
            ),
            Failure::Status(status) => Self::new(
                FaultKind::LINK,
                format!("{command} fails with {status}: check the cable and the bus's speed"),
            ),
        }
    }
}
