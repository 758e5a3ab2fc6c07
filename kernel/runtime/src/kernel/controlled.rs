//! Puts together and runs the kernel of a machine with a controller.
//!
//! The controller keeps its own time, so all threads have ordinary priority and need no privilege.

use std::sync::atomic::{AtomicBool, Ordering};
use std::sync::{Arc, Mutex};
use std::thread::{self, JoinHandle};
use std::time::{Duration, Instant};

use rtrb::RingBuffer;
use tactus_abi::{ClockBox, VirtualClock};
use tactus_ports::MonotonicClock;

use super::handle::Inner;
use super::{Handle, Kernel, Mode, Options, Schedule, Scheduler};
use crate::controller::{Controller, Monitor};
use crate::device::{self, Worker};
use crate::io::Mirror;
use crate::notice::Notices;
use crate::recorder::Recorder;
use crate::supervisor::{Remote, Supervisor};
use crate::wire_log::WireLog;
use crate::{Machine, Notice, StartError, StatusPage, lock};

const MONITOR_PERIOD: Duration = Duration::from_millis(1);
const RECORDER_PERIOD: Duration = Duration::from_millis(20);
/// How long the controller gets to become safe at the end. It may be in the midst of connecting.
const CLOSING_TIME: Duration = Duration::from_secs(15);

pub(super) enum Controlled {
    Lockstep(Box<(Worker, Monitor)>, Arc<Mutex<Recorder>>),
    Threads {
        monitor: JoinHandle<()>,
        others: Vec<JoinHandle<()>>,
    },
}

/// Ends the other threads with the monitor's, even if that panics or never starts.
struct Ending(Arc<AtomicBool>);

impl Drop for Ending {
    fn drop(&mut self) {
        self.0.store(true, Ordering::Relaxed);
    }
}

pub(super) fn start(machine: Arc<Machine>, options: Options) -> Result<Kernel, StartError> {
    let (in_real_time, simulated) = (options.mode != Mode::Virtual, options.mode != Mode::Real);
    let clock = if in_real_time {
        ClockBox::boxed(MonotonicClock)
    } else {
        ClockBox::boxed(VirtualClock::default())
    };
    let (notices, device) = (Notices::default(), &machine.devices[0]);
    let mut wire_log = options
        .wire_log
        .map(|file| WireLog::new(file, clock.now_ns()));
    let ends = device::prepare(
        device,
        clock.clone(),
        simulated,
        wire_log.as_mut(),
        notices.clone(),
    )?;
    let recorder = Arc::new(Mutex::new(Recorder::new(machine.clone(), None, wire_log).0));
    let page = Arc::new(StatusPage::create(options.status_file.as_ref())?);
    let (remote, controls) = Remote::new();
    let controller = Arc::new(Controller::new(
        ends.shared.clone(),
        machine.setup(),
        simulated,
    ));
    let controls = (controls, remote.emergency.clone());
    let mut monitor = Monitor::new(
        controller.clone(),
        device.clone(),
        ends.link,
        controls,
        page.clone(),
        notices.clone(),
    );
    monitor.turn(clock.now_ns());

    // It plans nothing, but passes on a reset and refuses what only a planner could do.
    let no_events = RingBuffer::new(1).1;
    let devices = vec![ends.shared];
    let supervisor = Supervisor::new(
        machine.clone(),
        options.offsets,
        remote.clone(),
        no_events,
        page.clone(),
        devices.clone(),
        notices.clone(),
    );
    let handle = Handle::new(Inner {
        machine,
        supervisor: Mutex::new(supervisor),
        remote,
        page,
        mirror: Mirror::default(),
        devices,
        simulation: None,
        controller: Some(controller),
        in_real_time,
    });
    let schedule = if in_real_time {
        Controlled::spawn(ends.worker, monitor, recorder.clone(), clock)?
    } else {
        Controlled::Lockstep(Box::new((ends.worker, monitor)), recorder.clone())
    };
    Ok(Kernel {
        handle,
        notices,
        recorder,
        flight_folder: None,
        schedule: Some(Schedule::Controlled(schedule)),
    })
}

impl Controlled {
    fn spawn(
        mut worker: Worker,
        mut monitor: Monitor,
        recorder: Arc<Mutex<Recorder>>,
        clock: ClockBox,
    ) -> std::io::Result<Self> {
        let ending = Ending(Arc::default());
        let (ended, recorded) = (ending.0.clone(), ending.0.clone());
        let named = |name: &str| thread::Builder::new().name(name.to_owned());
        let others = vec![
            named("tactus-device").spawn(move || {
                while !ended.load(Ordering::Relaxed) {
                    worker.step();
                }
                worker.close();
            })?,
            named("tactus-record").spawn(move || {
                while !recorded.load(Ordering::Relaxed) {
                    lock(&recorder).drain();
                    thread::sleep(RECORDER_PERIOD);
                }
            })?,
        ];
        let monitor = named("tactus-monitor").spawn(move || {
            while monitor.turn(clock.now_ns()) {
                thread::sleep(MONITOR_PERIOD);
            }
            drop(ending);
        })?;
        Ok(Self::Threads { monitor, others })
    }

    pub fn scheduler(&self) -> Scheduler {
        match self {
            Self::Lockstep(..) => Scheduler::Virtual,
            Self::Threads { .. } => Scheduler::Other,
        }
    }

    /// One step on the virtual clock. Gives the time, unless it has shut down or is in real time.
    fn step(&mut self) -> Option<u64> {
        let Self::Lockstep(parts, recorder) = self else {
            return None;
        };
        let (worker, monitor) = &mut **parts;
        worker.step();
        lock(recorder).drain();
        Some(worker.now_ns()).filter(|&now_ns| monitor.turn(now_ns))
    }

    pub fn poll(&mut self, notices: &Notices, timeout: Duration) -> Option<Notice> {
        let Self::Lockstep(parts, _) = self else {
            return notices.take(timeout);
        };
        let until_ns = parts.0.now_ns().saturating_add(timeout.as_nanos() as u64);
        let mut notice = notices.take(Duration::ZERO);
        while notice.is_none() {
            let over = self.step().is_none_or(|now_ns| now_ns >= until_ns);
            notice = notices.take(Duration::ZERO);
            if over {
                break;
            }
        }
        notice
    }

    /// Waits for the monitor, which has been told to shut down, and makes the controller safe.
    pub fn join(mut self, notices: &Notices) {
        while self.step().is_some() {}
        match self {
            Self::Lockstep(mut parts, _) => parts.0.close(),
            Self::Threads { monitor, others } => {
                let _ = monitor.join();
                let deadline = Instant::now() + CLOSING_TIME;
                while !others.iter().all(JoinHandle::is_finished) {
                    if Instant::now() > deadline {
                        let warning = "the controller or a file hangs at the end; the machine may not be safe";
                        return notices.post(Notice::Warning(warning.to_owned()));
                    }
                    thread::sleep(MONITOR_PERIOD);
                }
            }
        }
    }
}
