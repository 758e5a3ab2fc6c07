//! The drive role: a device that takes segments.

use abi_stable::std_types::{RBox, ROption, RResult};
use abi_stable::{RMut, StableAbi, sabi_trait};

use crate::{Fault, FaultKind, Segment};

pub(crate) const CANNOT_HOME: &str = "this drive cannot home by itself";

/// The state of a drive's queue.
#[repr(C)]
#[derive(Debug, Clone, Copy, Default, PartialEq, Eq, StableAbi)]
pub struct DriveStatus {
    /// How many segments it wants before the next poll.
    pub room: u32,
    /// How many of the segments pushed since connecting have certainly run to their end.
    pub executed: u64,
    /// When the next of them started or will start, if there is one and the drive knows.
    pub next_start_ns: ROption<u64>,
    /// For how long what is queued will still run. None while running empty would do no harm.
    pub margin_ns: ROption<u64>,
    /// When to poll next. A drive with a clock of its own leads the cycle by this.
    pub next_poll_ns: ROption<u64>,
}

/// A device that turns [`Segment`]s into steps.
///
/// Each cycle the kernel calls `poll`, then `push` up to `room` times. It may leave off pushing
/// only after a segment that ends at rest. After a fault the position is lost, and the kernel
/// calls nothing but `halt` and `connect`.
#[sabi_trait]
pub trait Drive: Send {
    /// Finds and sets up the device, leaving its queue empty and its motors disabled. Where they
    /// stand becomes position zero. It may take its time.
    fn connect(&mut self) -> RResult<(), Fault>;

    /// Enables or disables the motors at once. The kernel calls it only at rest.
    fn set_enabled(&mut self, enabled: bool) -> RResult<(), Fault>;

    /// Looks at the device.
    fn poll(&mut self) -> RResult<DriveStatus, Fault>;

    /// Queues the next segment.
    fn push(&mut self, segment: &Segment) -> RResult<(), Fault>;

    /// Called at rest with everything executed. Checks, as far as the device allows, that the
    /// link is sound and that the motors are where they were sent. It may take its time.
    fn verify(&mut self) -> RResult<(), Fault>;

    /// Stops dead and disables the motors, as well as the link allows. What is still queued never
    /// runs with the motors enabled.
    fn halt(&mut self) -> RResult<(), Fault>;

    /// Called at rest with everything executed, before a job's first segment and after its last.
    fn set_in_job(&mut self, _in_job: bool) -> RResult<(), Fault> {
        RResult::ROk(())
    }

    /// The motors that the device homes by itself, one bit each, with motor 0 lowest.
    fn homing_motors(&mut self) -> u32 {
        0
    }

    /// Called at rest with everything executed. Starts to home those motors, and does not wait, so
    /// that `halt` can interrupt it.
    fn start_homing(&mut self) -> RResult<(), Fault> {
        RResult::RErr(Fault::new(FaultKind::REFUSED, CANNOT_HOME))
    }

    /// Whether homing is over. Once it is, where the motors stand is position zero.
    #[sabi(last_prefix_field)]
    fn poll_homing(&mut self) -> RResult<bool, Fault> {
        RResult::RErr(Fault::new(FaultKind::REFUSED, CANNOT_HOME))
    }

    /// The share of the programmed feed that the drive can carry now, from 0 to 1. The kernel
    /// asks after each `poll`, and gets there within the machine's limits. At 0 it brakes to rest,
    /// rapids included, and goes on when the share rises.
    fn feed_share(&mut self) -> f64 {
        1.0
    }

    /// The tool must go off now, also in the segments that are queued. A drive that fires the tool
    /// itself, and cannot do that while it moves on, halts and gives a fault.
    fn cut_tool(&mut self) -> RResult<(), Fault> {
        RResult::ROk(())
    }
}

/// Any [`Drive`].
pub type DriveBox = Drive_TO<'static, RBox<()>>;
crate::boxed!(DriveBox, Drive);

/// A borrowed [`Drive`].
pub type DriveMut<'a> = Drive_TO<'a, RMut<'a, ()>>;
