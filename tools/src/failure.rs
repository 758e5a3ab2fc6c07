//! How a command fails, and the exit status that says so.

use std::fmt::Display;
use std::process::ExitCode;

use tactus_runtime::{InputError, Refusal, StartError};

use crate::output::tell;

pub const EXIT_STATUS: &str =
    "Exit status: 0 done, 1 machine fault, stop or missed bound, 2 bad input.";

#[derive(Debug)]
pub struct Failure {
    status: u8,
    message: String,
}

impl Failure {
    /// A machine fault, a stop or a missed bound.
    pub fn fault(message: impl Display) -> Self {
        Self {
            status: 1,
            message: message.to_string(),
        }
    }

    /// Bad input. Nothing has moved.
    pub fn input(message: impl Display) -> Self {
        Self {
            status: 2,
            message: message.to_string(),
        }
    }

    pub fn report(self) -> ExitCode {
        tell(format_args!("error: {}", self.message));
        ExitCode::from(self.status)
    }
}

impl From<InputError> for Failure {
    fn from(error: InputError) -> Self {
        Self::input(error)
    }
}

impl From<StartError> for Failure {
    fn from(error: StartError) -> Self {
        match error {
            StartError::Input(error) => Self::input(error),
            error => Self::fault(error),
        }
    }
}

impl From<Refusal> for Failure {
    fn from(refusal: Refusal) -> Self {
        match refusal {
            Refusal::Code(_) | Refusal::Travel(_) | Refusal::Invalid(_) => Self::input(refusal),
            refusal => Self::fault(refusal),
        }
    }
}
