//! The drive of a plugin. It is a device like any other, with two more rings.
//!
//! ```text
//!   cycle -> Proxy --orders--> Pump -> the plugin's drive
//!                  <--views---
//! ```
//!
//! A halt needs no room in a ring. It begins a new *epoch*, and both ends drop all that belongs to
//! an earlier one. Faults take the way of any device's, through its [`Link`](super::Link).

mod proxy;
mod pump;

use std::sync::Arc;
use std::sync::atomic::AtomicU64;

use rtrb::RingBuffer;
use tactus_abi::sim::Simulator;
use tactus_abi::{ClockBox, DriveBox, DriveStatus, MAX_MOTORS, Segment};

use self::proxy::Proxy;
pub(super) use self::pump::Pump;
use super::Worker;

/// Twice the segments that the cycle can have on their way, so those of a past epoch fit too.
const ORDERS: usize = 2048;
const VIEWS: usize = 512;

#[derive(Debug, Clone, Copy)]
enum Order {
    Connect,
    Enable(bool),
    InJob(bool),
    Segment(Segment),
    Verify,
    Home,
}

/// What the drive said at one poll.
#[derive(Debug, Clone, Copy, Default)]
struct View {
    time_ns: u64,
    epoch: u64,
    status: DriveStatus,
    feed_share: f64,
    /// How many segments of the epoch it had taken.
    taken: u64,
    /// The number of the last order that was carried out to its end.
    done: u64,
}

/// What gets ahead of the orders.
#[derive(Debug, Default)]
struct Urgent {
    /// How many halts there have been.
    epoch: AtomicU64,
    /// Asks for the tool to be cut, also in the orders up to this number.
    cut_up_to: AtomicU64,
}

/// Makes `worker` run a drive that must home the motors in the mask `homes`, if it is not 0.
/// Gives the cycle's end.
pub(crate) fn attach(worker: &mut Worker, homes: u32, clock: ClockBox) -> DriveBox {
    let urgent = Arc::new(Urgent::default());
    let (order_producer, orders) = RingBuffer::new(ORDERS);
    let (view_producer, views) = RingBuffer::new(VIEWS);
    worker.pump = Some(Pump::new(orders, view_producer, urgent.clone(), homes));
    DriveBox::boxed(Proxy::new(order_producer, views, urgent, homes, clock))
}

/// Where the motors of a drive's model are. It has 0 for those that the model does not tell.
pub(crate) fn model_steps(model: &Simulator) -> [i64; MAX_MOTORS] {
    const NAMES: [&str; MAX_MOTORS] = [
        "steps.0", "steps.1", "steps.2", "steps.3", "steps.4", "steps.5", "steps.6", "steps.7",
    ];
    NAMES.map(|name| model.get(name).map_or(0, |steps| steps.as_integer()))
}
