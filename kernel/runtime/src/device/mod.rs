//! Runs the devices of plugins. Each has a worker of its own, tied to the cycle only by rings and
//! a few atomics, so a plugin that is slow, fails or hangs can never make the cycle late.

pub(crate) mod drive;
mod host;
mod link;
mod mailbox;
mod ports;
mod worker;

use std::sync::atomic::{AtomicU32, AtomicU64, Ordering};
use std::sync::{Arc, Mutex};

use rtrb::RingBuffer;
use tactus_abi::sim::Simulator;
use tactus_abi::{Change, ClockBox, InputId, Value};

pub(crate) use self::link::Link;
pub(crate) use self::mailbox::{Order, Reply};
use self::ports::Ports;
pub(crate) use self::worker::Worker;
use crate::notice::Notices;
use crate::wire_log::WireLog;
use crate::{Device, InputError, lock};

const RING_LENGTH: usize = 1024;

/// Why the cycle has given up on a device.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub(crate) enum Trouble {
    /// It erred or panicked. [`Shared::fault`] has its words.
    Failed,
    Hung,
    Stale(InputId),
    /// It does not take its outputs as fast as they come.
    Behind,
}

/// From the worker to the cycle, each with its time.
#[derive(Debug, Clone, Copy)]
enum Report {
    /// With the count of openings asked for that it answers.
    Opened(u64),
    Input(InputId, f64),
    Delivered(Change),
    /// The changes up to this sequence number are dropped, and the device is safe.
    Safe(u64),
    /// With the same count as `Opened`.
    Failed(u64),
}

/// What the cycle, the worker and those who ask about a device all see.
#[derive(Debug, Default)]
pub(crate) struct Shared {
    /// The time by which the call into the plugin must return, or 0 outside one.
    call_due_ns: AtomicU64,
    /// Asks for the safe state in place of the changes up to this one. It needs no room in a ring.
    safe_up_to: AtomicU64,
    /// How many times the cycle has asked for the driver to be opened again.
    openings: AtomicU64,
    /// The kind of the driver's last fault.
    fault_kind: AtomicU32,
    /// Stays empty unless the device is a controller.
    pub mailbox: mailbox::Mailbox,
    /// The cycle never takes this lock.
    told: Mutex<Told>,
}

#[derive(Debug, Default)]
struct Told {
    fault: String,
    inputs: Vec<Option<Value>>,
    outputs: Vec<Option<Value>>,
}

impl Shared {
    pub fn fault(&self) -> String {
        lock(&self.told).fault.clone()
    }

    /// The latest value of each input, and of each output.
    pub fn values(&self) -> [Vec<Option<Value>>; 2] {
        let told = lock(&self.told);
        [told.inputs.clone(), told.outputs.clone()]
    }

    fn load(word: &AtomicU64) -> u64 {
        word.load(Ordering::Acquire)
    }
}

/// All the ends of one device.
pub(crate) struct Ends {
    pub link: Link,
    pub worker: Worker,
    pub shared: Arc<Shared>,
    pub simulator: Option<Simulator>,
}

/// Prepares a device, on its model if `simulated`. Its worker opens it on its first step.
pub(crate) fn prepare(
    device: &Device,
    clock: ClockBox,
    simulated: bool,
    wire_log: Option<&mut WireLog>,
    notices: Notices,
) -> Result<Ends, InputError> {
    let mut instance = device.instance()?;
    let simulator =
        simulated.then(|| Simulator::of_instance(&mut instance, &device.settings, clock.clone()));
    let simulator = simulator.transpose()?;
    let tap = wire_log.map(|log| log.tap(&device.name));
    let ports = Ports::new(device.ports.clone(), simulator.clone(), tap, clock.clone());
    let shared = Arc::new(Shared::default());
    let (changes, change_consumer) = RingBuffer::new(RING_LENGTH);
    let (report_producer, reports) = RingBuffer::new(RING_LENGTH);
    let link = Link::new(
        device,
        instance.max_call_ns(),
        changes,
        reports,
        shared.clone(),
    );
    let desk = host::Desk::new(
        device.clone(),
        clock,
        ports,
        report_producer,
        shared.clone(),
        notices,
    );
    Ok(Ends {
        link,
        worker: Worker::new(instance, desk, change_consumer),
        shared,
        simulator,
    })
}
