//! A running machine: the cycle, the supervisor, the workers and the recorder, put together.

mod assemble;
mod controlled;
mod handle;
mod off;
mod simulation;
mod threads;

use std::fs::File;
use std::io::Write;
use std::path::{Path, PathBuf};
use std::sync::{Arc, Mutex};
use std::time::{Duration, SystemTime};

use serde::Serialize;
use tactus_abi::{Clock, ClockBox, MAX_MOTORS, VirtualClock};
use tactus_gcode::Offsets;

use self::assemble::{Parts, assemble};
pub use self::handle::{Handle, Signal};
pub use self::off::make_safe;
pub use self::simulation::Simulation;
use self::threads::Threads;
use crate::cycle::{Control, Cycle, Totals};
use crate::device::Worker;
use crate::notice::Notices;
use crate::recorder::Recorder;
use crate::{CycleHook, Machine, Notice, StartError, Status, Timing, lock};

/// What is behind the ports, and which clock runs.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum Mode {
    /// The machine file's devices. It needs real-time scheduling and locked memory.
    Real,
    /// Models, in real time.
    Simulated,
    /// Models, on a virtual clock that moves only within [`Kernel::poll`].
    Virtual,
}

/// How the cycle was scheduled.
#[derive(Debug, Clone, Copy, PartialEq, Eq, Serialize)]
#[serde(rename_all = "lowercase")]
pub enum Scheduler {
    /// `SCHED_FIFO`.
    Fifo,
    /// As an ordinary thread.
    Other,
    /// Not in real time.
    Virtual,
}

/// How to start a [`Kernel`].
#[non_exhaustive]
pub struct Options {
    /// What is behind the ports.
    pub mode: Mode,
    /// The offsets to start with.
    pub offsets: Offsets,
    /// Where to write the trace.
    pub trace: Option<Box<dyn Write + Send>>,
    /// Where to write the wire log.
    pub wire_log: Option<Box<dyn Write + Send>>,
    /// The folder for flight records, which is made when the first is due.
    pub flight_folder: Option<PathBuf>,
    /// A file on a memory file system, open for reading and writing, to hold the status page.
    pub status_file: Option<File>,
    /// Runs on the cycle's thread before each cycle, for tests and measurements.
    pub hook: Option<CycleHook>,
}

impl Options {
    /// With no offsets and no files.
    pub fn new(mode: Mode) -> Self {
        Self {
            mode,
            offsets: Offsets::default(),
            trace: None,
            wire_log: None,
            flight_folder: None,
            status_file: None,
            hook: None,
        }
    }
}

/// What a kernel did, from start to shutdown.
#[derive(Debug, Clone)]
#[non_exhaustive]
pub struct Report {
    /// How the cycle was scheduled.
    pub scheduler: Scheduler,
    /// The CPU that it was pinned to.
    pub cpu: Option<usize>,
    /// How punctual and how busy it was.
    pub timing: Timing,
    /// The page faults of its thread, after the first cycle.
    pub page_faults: u64,
    /// Its last status.
    pub status: Status,
    /// The cause of the alarm that was latched at the end.
    pub alarm: Option<String>,
    /// Where each motor is, in steps: as the model counted them, or else as they were sent.
    pub steps: Vec<i64>,
    /// Where each motor was last sent, in steps from where the drive last connected.
    pub sent_steps: Vec<i64>,
    /// How often the drive's queue ran empty in motion.
    pub underruns: u64,
    /// How often the machine braked because the planner had fallen behind.
    pub starved_stops: u64,
    /// How long it waited for the spindle, in seconds.
    pub spin_up_s: f64,
    /// What is wrong with the trace and the wire log.
    pub file_errors: Vec<String>,
    /// The notices that had not been polled.
    pub notices: Vec<Notice>,
}

/// What the cycle leaves behind.
#[derive(Default)]
struct Remains {
    timing: Timing,
    totals: Totals,
    page_faults: u64,
}

impl Remains {
    /// Dropping the cycle switches everything off.
    fn of(cycle: Box<Cycle>, page_faults: u64) -> Self {
        Self {
            timing: cycle.pacer.timing().clone(),
            totals: cycle.totals,
            page_faults,
        }
    }
}

/// Everything on the caller's thread, one step after another.
struct Lockstep {
    clock: VirtualClock,
    cycle: Box<Cycle>,
    workers: Vec<Worker>,
}

enum Schedule {
    Lockstep(Lockstep),
    Threads(Threads),
    Controlled(controlled::Controlled),
}

/// A machine that is switched on. Dropping it brakes the machine and switches everything off.
pub struct Kernel {
    handle: Handle,
    notices: Notices,
    recorder: Arc<Mutex<Recorder>>,
    flight_folder: Option<PathBuf>,
    schedule: Option<Schedule>,
}

impl Kernel {
    /// Opens the ports, connects the drive and starts the cycle. Nothing moves until it is asked to.
    pub fn start(machine: Arc<Machine>, mut options: Options) -> Result<Self, StartError> {
        if machine.has_controller() {
            return controlled::start(machine, options);
        }
        let notices = Notices::default();
        let flight_folder = options.flight_folder.take();
        let (handle, recorder, schedule) = if options.mode == Mode::Virtual {
            let clock = VirtualClock::default();
            // A worker's waits must not hold the cycle up, so each has a clock of its own.
            let own_clock = || ClockBox::boxed(VirtualClock::default());
            let Parts {
                mut cycle,
                workers,
                handle,
                recorder,
            } = assemble(
                machine,
                options,
                ClockBox::boxed(clock.clone()),
                own_clock,
                &notices,
            )?;
            cycle
                .drive
                .connect()
                .into_result()
                .map_err(StartError::Drive)?;
            (
                handle,
                recorder,
                Schedule::Lockstep(Lockstep {
                    clock,
                    cycle,
                    workers,
                }),
            )
        } else {
            let (handle, recorder, threads) = Threads::start(machine, options, &notices)?;
            (handle, recorder, Schedule::Threads(threads))
        };
        Ok(Self {
            handle,
            notices,
            recorder,
            flight_folder,
            schedule: Some(schedule),
        })
    }

    /// The way to ask things of it, from any thread.
    pub fn handle(&self) -> &Handle {
        &self.handle
    }

    /// How the cycle is scheduled.
    pub fn scheduler(&self) -> Scheduler {
        match &self.schedule {
            Some(Schedule::Threads(threads)) if threads.granted.fifo => Scheduler::Fifo,
            Some(Schedule::Threads(_)) => Scheduler::Other,
            Some(Schedule::Controlled(controlled)) => controlled.scheduler(),
            _ => Scheduler::Virtual,
        }
    }

    /// The next notice, waiting up to `timeout` for one. A virtual clock moves on meanwhile, by at
    /// least one cycle unless a notice was waiting.
    pub fn poll(&mut self, timeout: Duration) -> Option<Notice> {
        let notice = match &mut self.schedule {
            Some(Schedule::Lockstep(lockstep)) => {
                let until = lockstep
                    .clock
                    .now_ns()
                    .saturating_add(timeout.as_nanos() as u64);
                self.notices.take(Duration::ZERO).or_else(|| {
                    loop {
                        lockstep.step(&self.handle, &self.recorder);
                        let notice = self.notices.take(Duration::ZERO);
                        if notice.is_some() || lockstep.clock.now_ns() >= until {
                            break notice;
                        }
                    }
                })
            }
            Some(Schedule::Controlled(controlled)) => controlled.poll(&self.notices, timeout),
            _ => self.notices.take(timeout),
        };
        if let (Some(Notice::Alarm(cause)), Some(folder)) = (&notice, &self.flight_folder) {
            let text = lock(&self.recorder).flight_record(cause);
            self.notices.post(match save_flight_record(folder, &text) {
                Ok(path) => Notice::FlightRecord(path),
                Err(error) => Notice::Warning(format!(
                    "cannot write a flight record in {}: {error}",
                    folder.display()
                )),
            });
        }
        notice
    }

    /// Brakes on the path if need be, switches everything off, and closes the files.
    pub fn shutdown(mut self) -> Report {
        let scheduler = self.scheduler();
        let cpu = match &self.schedule {
            Some(Schedule::Threads(threads)) => threads.granted.cpu,
            _ => None,
        };
        let Remains {
            timing,
            totals,
            page_faults,
        } = self.stop();
        let alarm = self.handle.details().alarm;
        let counts = self.handle.simulation().map(Simulation::counts);
        let steps: [i64; MAX_MOTORS] = counts.map_or(totals.steps, |counts| counts.0);
        let motors = self
            .handle
            .machine()
            .mechanics
            .motors
            .iter()
            .map(|motor| motor.index + 1)
            .max();
        let underruns = totals.underruns.max(counts.map_or(0, |counts| counts.1));
        let steps = steps[..motors.unwrap_or(0)].to_vec();
        let file_errors = lock(&self.recorder).finish();
        Report {
            scheduler,
            cpu,
            timing,
            page_faults,
            status: self.handle.status(),
            alarm,
            sent_steps: totals.steps[..steps.len()].to_vec(),
            steps,
            underruns,
            starved_stops: totals.starved_stops,
            spin_up_s: totals.spin_up_s,
            file_errors,
            notices: std::iter::from_fn(|| self.poll(Duration::ZERO)).collect(),
        }
    }

    fn stop(&mut self) -> Remains {
        let Some(schedule) = self.schedule.take() else {
            return Remains::default();
        };
        self.handle.remote().send(Control::Shutdown);
        match schedule {
            Schedule::Threads(threads) => threads.join(&self.notices),
            Schedule::Controlled(controlled) => {
                controlled.join(&self.notices);
                Remains::default()
            }
            Schedule::Lockstep(mut lockstep) => {
                while lockstep.step(&self.handle, &self.recorder) {}
                let remains = Remains::of(lockstep.cycle, 0);
                lockstep.workers.iter_mut().for_each(Worker::close);
                remains
            }
        }
    }
}

impl Drop for Kernel {
    fn drop(&mut self) {
        self.stop();
    }
}

impl Lockstep {
    /// One cycle, and all that the other threads would have done in its time.
    fn step(&mut self, handle: &Handle, recorder: &Mutex<Recorder>) -> bool {
        for worker in &mut self.workers {
            while worker.now_ns() <= self.clock.now_ns() {
                worker.step();
            }
        }
        let running = self.cycle.turn();
        while handle.tick_supervisor() {}
        lock(recorder).drain();
        running
    }
}

/// The most flight records that a folder keeps.
const MAX_FLIGHT_RECORDS: usize = 20;

fn save_flight_record(folder: &Path, text: &str) -> std::io::Result<PathBuf> {
    std::fs::create_dir_all(folder)?;
    let now = SystemTime::UNIX_EPOCH.elapsed().unwrap_or_default();
    let path = folder.join(format!("flight-{:013}.csv", now.as_millis()));
    std::fs::write(&path, text)?;
    let is_record = |path: &PathBuf| {
        let name = path
            .file_name()
            .and_then(|name| name.to_str())
            .unwrap_or_default();
        let stamp = name
            .strip_prefix("flight-")
            .and_then(|rest| rest.strip_suffix(".csv"));
        stamp.is_some_and(|stamp| {
            stamp.len() == 13 && stamp.bytes().all(|byte| byte.is_ascii_digit())
        })
    };
    let mut records: Vec<PathBuf> = folder
        .read_dir()?
        .flatten()
        .map(|entry| entry.path())
        .filter(is_record)
        .collect();
    records.sort();
    for old in records
        .iter()
        .rev()
        .skip(MAX_FLIGHT_RECORDS)
        .filter(|&old| *old != path)
    {
        std::fs::remove_file(old)?;
    }
    Ok(path)
}
