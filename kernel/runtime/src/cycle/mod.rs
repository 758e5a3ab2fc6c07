//! The real-time cycle.
//!
//! Its work is bounded: it allocates nothing, takes no lock, formats nothing, and waits only for
//! its deadline and its own ports. The one exception is a reset, in which the machine stands with
//! everything off while the drive connects again.
//!
//! `modes` has every change of state, `motion` feeds the drive, and `outputs` sets the tool.

mod errand;
mod message;
mod modes;
mod motion;
mod outputs;
mod pacer;
mod timeline;
mod watch;

use std::sync::Arc;
use std::sync::atomic::{AtomicBool, Ordering};

use rtrb::{Consumer, Producer};
use tactus_abi::{ClockBox, DriveBox, DriveStatus, MAX_MOTORS};
use tactus_motion::{Backlash, ToolMode};

use self::errand::Errand;
pub use self::message::Overrides;
pub(crate) use self::message::{Activity, Alarm, Control, Ending, Event, Lane};
use self::modes::{LaneState, Latch};
use self::motion::Wait;
pub use self::pacer::Pacer;
use self::timeline::Timeline;
pub(crate) use self::watch::{Trips, Watch};
use crate::io::Io;
use crate::recorder::{Record, RecordTap};
use crate::tap::BusMeter;
use crate::{Machine, Status, StatusPage};

/// Called on the cycle's thread before each cycle, with the number of those before it.
pub type CycleHook = Box<dyn FnMut(u64) + Send>;

/// The cycle's ties to the rest of the process.
pub(crate) struct Ties {
    pub controls: Consumer<Control>,
    /// An emergency stop needs no room in a ring.
    pub emergency: Arc<AtomicBool>,
    pub events: Producer<Event>,
    pub records: RecordTap,
    pub page: Arc<StatusPage>,
    pub hook: Option<CycleHook>,
}

/// Totals for the report.
#[derive(Debug, Clone, Copy, Default)]
pub(crate) struct Totals {
    pub underruns: u64,
    pub starved_stops: u64,
    pub spin_up_s: f64,
    /// Where the motors were last sent, in steps from where the drive connected.
    pub steps: [i64; MAX_MOTORS],
}

pub(crate) struct Cycle {
    machine: Arc<Machine>,
    clock: ClockBox,
    pub pacer: Pacer,
    meter: BusMeter,
    pub drive: DriveBox,
    io: Io,
    ties: Ties,
    status: Status,
    pub totals: Totals,

    job: LaneState,
    manual: LaneState,
    held: bool,
    stopping: bool,
    shutting_down: bool,
    latch: Latch,
    /// Set while the drive could not be told to halt.
    halt_failed: bool,
    position_known: bool,
    /// Whether this cycle gave the drive its time, and so had no deadline to keep.
    untimed: bool,

    timeline: Timeline,
    overrides: Overrides,
    /// Where the paths have taken the motors, in substeps.
    motors: [i64; MAX_MOTORS],
    backlash: Backlash,
    /// The laser pulses that are due so far.
    pulses: f64,
    enabled: bool,
    errand: Option<Errand>,
    /// The share of the feed that the drive can carry.
    feed_share: f64,
    wait: Wait,
    /// What the last M66 read.
    reading: f64,

    spindle: (ToolMode, f32),
    /// Set by an interlock, and cleared only by the operator.
    tool_cut: bool,
}

impl Cycle {
    /// For a machine that stands at zero. Its drive must be connected before the first turn.
    pub fn new(
        machine: Arc<Machine>,
        clock: ClockBox,
        spin_ns: u64,
        meter: BusMeter,
        drive: DriveBox,
        io: Io,
        ties: Ties,
    ) -> Self {
        let cycle_ns = u64::from(machine.mechanics.cycle_ns);
        let mut cycle = Self {
            pacer: Pacer::new(clock.clone(), cycle_ns, spin_ns),
            clock,
            meter,
            drive,
            io,
            ties,
            status: Status::default(),
            totals: Totals::default(),
            job: LaneState::default(),
            manual: LaneState::default(),
            held: false,
            stopping: false,
            shutting_down: false,
            latch: Latch::Clear,
            halt_failed: false,
            position_known: !machine.needs_homing(),
            untimed: false,
            timeline: Timeline::new(cycle_ns),
            overrides: Overrides::default(),
            motors: [0; MAX_MOTORS],
            backlash: Backlash::new(&machine.mechanics),
            pulses: 0.0,
            enabled: false,
            errand: None,
            feed_share: 1.0,
            wait: Wait::Nothing,
            reading: 0.0,
            spindle: (ToolMode::Off, 0.0),
            tool_cut: false,
            machine,
        };
        cycle.publish(0);
        cycle
    }

    /// Waits for the deadline and does one cycle. False once it has shut down.
    pub fn turn(&mut self) -> bool {
        if let Some(hook) = &mut self.ties.hook {
            hook(self.status.cycles);
        }
        let (now, late_ns) = self.pacer.wait();
        let bus_before = self.meter.total_ns();
        let drive = self.step(now);
        let margin_ns = drive.margin_ns.into_option();
        self.ties.records.push(Record::Cycle {
            time_ns: now,
            late_ns,
            margin_ns,
            executed: self.timeline.executed(),
            levels: self.io.levels(),
        });
        if std::mem::take(&mut self.untimed) {
            self.pacer.finish_untimed();
        } else {
            let bus_ns = self.meter.total_ns() - bus_before;
            self.pacer
                .finish(bus_ns, margin_ns, drive.next_poll_ns.into_option());
        }
        !self.shutting_down || self.stopping
    }

    /// Outputs come before new segments, whose transfers take most of a cycle.
    fn step(&mut self, now: u64) -> DriveStatus {
        self.read_inputs(now);
        self.take_controls(now);
        let drive = self.poll_drive();
        self.watch_switches();
        self.write_outputs(now);
        self.feed_drive(drive.room, now);
        if self.is_standing() {
            self.work_at_rest(now);
        }
        self.status.cycles += 1;
        self.publish(now);
        drive
    }

    fn read_inputs(&mut self, now: u64) {
        if let Err(alarm) = self.io.read(now) {
            self.raise(alarm);
        }
        let asked = self.ties.emergency.load(Ordering::Relaxed)
            && self.ties.emergency.swap(false, Ordering::Relaxed);
        if asked || self.io.emergency_stop() {
            self.raise(Alarm::EmergencyStop);
        }
        if asked {
            // In an alarm too, so that a reset which was asked for earlier does not undo it.
            self.stop();
        }
        let in_job = self.job.activity.is_some();
        if let Some(input) = self.io.limit_hit(&self.manual.sought, in_job, now) {
            self.raise(Alarm::HardLimit(input, self.timeline.heading()));
        }
        self.obey_interlocks();
    }

    /// Tells the supervisor. The ring has room for far more than the controls in flight can cause.
    fn tell(&mut self, event: Event) {
        if let Err(full) = self.ties.events.push(event) {
            // Nobody is listening, and freeing a track here could stall the cycle.
            std::mem::forget(full);
        }
    }

    fn publish(&mut self, now: u64) {
        let (done, running) = (self.timeline.done(), self.timeline.running());
        let run = running.map_or(0.0, |running| {
            motion::distance(&running.position, &done.position)
        });
        let hungry = self
            .job
            .track
            .as_ref()
            .is_some_and(|track| track.is_hungry());
        let flag = |flag: u64, on: bool| if on { flag } else { 0 };
        self.status = Status {
            state: self.state() as u64,
            flags: flag(Status::POSITION_KNOWN, self.position_known)
                | flag(Status::AT_REST, self.is_standing() && self.errand.is_none())
                | flag(Status::STOPPING, self.stopping || self.manual.cancelled)
                | flag(Status::READY, self.status.cycles > 0 && self.io.is_ready())
                | flag(Status::HUNGRY, hungry)
                | self.io.flags(),
            time_ns: now,
            position: done.position,
            speed: run / self.machine.mechanics.cycle_s(),
            power: self.tool().1.into(),
            // A move by hand has no line, and leaves the job's as it is. So does braking with the
            // tool cut: a job that starts again from this line must leave nothing out.
            line: running
                .filter(|entry| entry.line > 0 && !self.stopping && !self.tool_cut)
                .map_or(self.status.line, |entry| entry.line.into()),
            segments: self.timeline.executed(),
            feed_override: self.overrides.feed,
            rapid_override: self.overrides.rapid,
            power_override: self.overrides.power,
            ..self.status
        };
        self.ties.page.write(&self.status);
    }
}

impl Drop for Cycle {
    /// However the cycle ends, a panic included, the tool goes off and the motors are disabled.
    fn drop(&mut self) {
        let now = self.clock.now_ns();
        self.io.switch_off();
        // Nothing more can be done about a port that fails now.
        let _ = self.io.write(now);
        let _ = self.drive.halt();
    }
}
