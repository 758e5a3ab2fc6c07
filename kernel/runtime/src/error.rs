//! The ways in which a request fails: bad input, a machine that cannot start, or a bad moment.

use std::fmt;
use std::path::Path;

use tactus_abi::Fault;
use tactus_ports::OpenError;
use tactus_rt_config::Problem;

/// A job or a machine file that cannot be used. Nothing has moved because of it.
#[derive(Debug, Clone, PartialEq, Eq, thiserror::Error)]
#[non_exhaustive]
pub struct InputError {
    /// The file's name, as the user gave it.
    pub file: String,
    /// Counted from 1.
    pub line: Option<u32>,
    /// What is wrong.
    pub cause: String,
}

impl InputError {
    /// An error at `line` of `file`.
    pub fn new(file: &str, line: u32, cause: impl fmt::Display) -> Self {
        Self {
            file: file.to_owned(),
            line: Some(line),
            cause: cause.to_string(),
        }
    }

    /// An error that concerns the file as a whole.
    pub fn whole(file: impl AsRef<Path>, cause: impl fmt::Display) -> Self {
        Self {
            file: file.as_ref().display().to_string(),
            line: None,
            cause: cause.to_string(),
        }
    }
}

impl fmt::Display for InputError {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let (file, cause) = (printable(&self.file), printable(&self.cause));
        match self.line {
            Some(line) => write!(f, "{file}:{line}: {cause}"),
            None => write!(f, "{file}: {cause}"),
        }
    }
}

/// `text` with its control characters escaped, so that it stays text on a terminal or in a log.
pub fn printable(text: &str) -> String {
    let escape = |c: char| {
        if c.is_control() {
            c.escape_default().to_string()
        } else {
            c.to_string()
        }
    };
    text.chars().map(escape).collect()
}

/// Why a [`Kernel`](crate::Kernel) did not start. Nothing has moved.
#[derive(Debug, thiserror::Error)]
#[non_exhaustive]
pub enum StartError {
    /// The host withholds what a real machine needs.
    #[error("a real machine needs real time, and this process cannot have it:{}", bullets(.0))]
    NotRealtime(Vec<Problem>),
    /// A device cannot be opened.
    #[error(transparent)]
    Port(#[from] OpenError),
    /// A PWM channel cannot be opened.
    #[error(
        "cannot open the PWM channel {0}: {1}; enable the chip in the device tree, and let this user write to it"
    )]
    Pwm(String, std::io::Error),
    /// A plugin has no model, or refuses its settings for one.
    #[error(transparent)]
    Input(#[from] InputError),
    /// The drive is absent or unfit.
    #[error("the drive: {0}")]
    Drive(Fault),
    /// The host refused a thread or memory.
    #[error("cannot start: {0}")]
    Host(#[from] std::io::Error),
}

fn bullets(problems: &[Problem]) -> String {
    problems
        .iter()
        .map(|problem| format!("\n  - {problem}"))
        .collect()
}

/// Why a running kernel did not take a request. Nothing has changed.
#[derive(Debug, Clone, PartialEq, thiserror::Error)]
#[non_exhaustive]
pub enum Refusal {
    /// It would take it a little later.
    #[error("the machine is busy; try again")]
    Busy,
    /// An alarm is latched, with this cause.
    #[error("the machine is in alarm ({0}); reset it first")]
    Alarm(String),
    /// The machine is doing something else.
    #[error("{0}")]
    State(String),
    /// It needs a known position.
    #[error("the position is not known; home the machine first")]
    NotHomed,
    /// A line of G-code is wrong.
    #[error(transparent)]
    Code(#[from] tactus_gcode::Cause),
    /// It would leave the travel.
    #[error("{0}")]
    Travel(String),
    /// It asks for what the machine cannot do.
    #[error("{0}")]
    Invalid(String),
}
