//! What goes into the cycle and what comes out of it, each by its own ring.
//!
//! The machine does one *activity* at a time in each of two *lanes*: a job, or something by hand.
//! The second may run while the first is held. An activity is `Begin`, then paths one after
//! another, then `Finish`; the cycle answers each `Begin` with exactly one `Over`.

use tactus_abi::{Fault, OutputId, PortError, Value};
use tactus_motion::{Action, Point};

use super::watch::{Trips, Watch};
use crate::device::Trouble;
use crate::path::Track;

#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub(crate) enum Lane {
    Job,
    Manual,
}

#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub(crate) enum Activity {
    Job,
    Jog,
    Home,
    /// The way back to a held job, which goes on when this is finished.
    Return,
}

impl Activity {
    pub fn lane(self) -> Lane {
        if self == Self::Job {
            Lane::Job
        } else {
            Lane::Manual
        }
    }
}

/// What the operator has changed of a job's speeds and power. 1 is as programmed.
#[derive(Debug, Clone, Copy, PartialEq)]
pub struct Overrides {
    /// From 0.1 to 2.
    pub feed: f64,
    /// From 0.1 to 1.
    pub rapid: f64,
    /// From 0.1 to 2.
    pub power: f64,
}

impl Default for Overrides {
    fn default() -> Self {
        Self {
            feed: 1.0,
            rapid: 1.0,
            power: 1.0,
        }
    }
}

pub(crate) enum Control {
    Begin(Activity),
    Follow(Lane, Box<Track>, Option<Watch>),
    /// Ends an activity whose last path has ended. `verify` has the drive check itself first.
    Finish {
        lane: Lane,
        verify: bool,
    },
    Hold,
    Resume,
    CancelJog,
    /// Has the drive home by itself, in place of a path of the homing in hand.
    HomeByDrive,
    /// Brakes, drops both lanes and switches everything off.
    Stop,
    /// The same, and latches an alarm whose cause the supervisor knows.
    Abort,
    Reset,
    Overrides(Overrides),
    /// Says where the machine is, and whether that can be trusted. Only at rest.
    SetPosition(Point, bool),
    /// Sets an output of the wiring.
    SetOutput(usize, f64),
    SetCoolant {
        mist: bool,
        flood: bool,
    },
    /// Sets an output of a device.
    SetSignal(usize, OutputId, Value),
    /// Only lets its sender wait for a cycle.
    Nothing,
    /// Stops, disables the motors, and ends the cycle.
    Shutdown,
}

/// How a path ended.
#[derive(Debug, Clone, Copy, PartialEq)]
pub(crate) enum Ending {
    /// At its end, with what its last M66 read.
    Reached(f64),
    /// Early, because of its watch.
    Tripped(Trips),
    /// Before it began, because what it watches for was already so.
    AlreadyTripped,
}

#[derive(Debug, Clone, PartialEq)]
pub(crate) enum Alarm {
    Drive(Fault),
    /// With its index among the devices.
    PluginDrive(usize, Trouble),
    EmergencyStop,
    /// The index of the input, and the way that the machine was going.
    HardLimit(usize, Point),
    InputPin(usize, PortError),
    OutputPin(usize, PortError),
    Device(usize, Trouble),
    /// The line of the M66.
    InputTimeout(u32),
    /// More outputs are tied to motion than fit in the lead.
    TooManyActions,
    /// A path does not start where the machine is.
    OffPath,
    /// See [`Control::Abort`].
    Supervisor,
}

impl Alarm {
    /// Whether it stops the machine dead, rather than braking it on its path.
    pub fn loses_position(&self) -> bool {
        !matches!(
            self,
            Self::Device(..)
                | Self::InputTimeout(_)
                | Self::TooManyActions
                | Self::OffPath
                | Self::Supervisor
        )
    }
}

pub(crate) enum Event {
    /// A track comes back to be freed.
    Discard(Box<Track>),
    PathEnded(Lane, Point, Ending),
    Over {
        lane: Lane,
        position: Point,
        completed: bool,
    },
    /// A stop or an alarm has switched everything off.
    SwitchedOff(Point),
    /// The job waits for the operator at this line.
    Paused(u32, Action),
    /// The interlock with this index has cut the tool.
    Interlocked(usize),
    Alarm(Alarm),
    /// The alarm is gone.
    Reset,
}
