//! The controller role: a device that takes G-code as text and plans for itself.

use abi_stable::std_types::{RBox, RResult, RSliceMut, RStr};
use abi_stable::{RMut, StableAbi, sabi_trait};

use crate::{Fault, MAX_MOTORS, PortResult};

/// Ties [`Host::answer`](crate::Host::answer) to its request.
#[repr(transparent)]
#[derive(Debug, Clone, Copy, PartialEq, Eq, Hash, StableAbi)]
pub struct RequestId(pub u64);

/// What a controller is doing. It is a number, so that later versions can add states.
#[repr(transparent)]
#[derive(Debug, Clone, Copy, Default, PartialEq, Eq, StableAbi)]
pub struct ControllerState(pub u32);

impl ControllerState {
    /// Connecting or setting itself up, and not yet ready for a job. Also checking a job that it
    /// was given: one that fails before the state moves on is bad input, and has moved nothing.
    pub const STARTING: Self = Self(0);
    /// Ready.
    pub const IDLE: Self = Self(1);
    /// Running a job or a line.
    pub const RUN: Self = Self(2);
    /// Held, or waiting for the operator.
    pub const HOLD: Self = Self(3);
    /// Homing.
    pub const HOME: Self = Self(4);
    /// Halted until it is opened again.
    pub const ALARM: Self = Self(5);
}

/// What a controller last reported.
#[repr(C)]
#[derive(Debug, Clone, Copy, Default, PartialEq, StableAbi)]
pub struct ControllerStatus {
    /// What it is doing.
    pub state: ControllerState,
    /// The ASCII letter of each axis, then zeros.
    pub axes: [u8; MAX_MOTORS],
    /// The machine position of each of those axes.
    pub position_mm: [f64; MAX_MOTORS],
    /// Whether every axis is homed.
    pub position_known: bool,
    /// The tool's power, from 0 to 1.
    pub power: f32,
    /// The job line that it is at, or 0.
    pub line: u64,
}

/// The text of a job. A controller reads it at its own pace, and goes back for loops and pauses.
#[sabi_trait]
pub trait JobText: Send {
    /// What the operator calls it.
    fn name(&self) -> RStr<'_>;

    /// Its length in bytes.
    fn size(&self) -> u64;

    /// Reads from `offset`. Gives the number of bytes, which is 0 at the end.
    #[sabi(last_prefix_field)]
    fn read_at(&mut self, offset: u64, buffer: RSliceMut<'_, u8>) -> PortResult<usize>;
}

/// Any [`JobText`].
pub type JobTextBox = JobText_TO<'static, RBox<()>>;
crate::boxed!(JobTextBox, JobText);

/// The binary form of [`sdk::Controller`](crate::sdk::Controller), which has the rules.
#[sabi_trait]
pub trait Controller: Send {
    /// What it last reported.
    fn status(&mut self) -> RResult<ControllerStatus, Fault>;

    /// Starts a job.
    fn run(&mut self, request: RequestId, job: JobTextBox) -> RResult<(), Fault>;

    /// Queues one line.
    fn send(&mut self, request: RequestId, line: RStr<'_>) -> RResult<(), Fault>;

    /// Pauses the job.
    fn hold(&mut self) -> RResult<(), Fault>;

    /// Goes on after a hold.
    fn resume(&mut self) -> RResult<(), Fault>;

    /// Ends the job under control.
    fn stop(&mut self) -> RResult<(), Fault>;

    /// Stops everything at once.
    #[sabi(last_prefix_field)]
    fn estop(&mut self) -> RResult<(), Fault>;
}

/// A borrowed [`Controller`].
pub type ControllerMut<'a> = Controller_TO<'a, RMut<'a, ()>>;
