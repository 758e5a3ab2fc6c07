//! Every change of the machine's state.
//!
//! | Cause | Motion | Tool | Position | Until |
//! |---|---|---|---|---|
//! | hold | brakes | a laser goes dark at rest | kept | resume |
//! | interlock | brakes | cut at once | kept | resume |
//! | stop | brakes, job dropped | laser at once, spindle at rest | kept | at rest |
//! | device or planner fault | the same | cut at once | kept | reset |
//! | emergency stop, limit, drive fault | stops dead | cut at once | lost | reset |

use tactus_abi::MAX_MOTORS;
use tactus_motion::{Point, ToolMode};

use super::motion::Wait;
use super::{Activity, Alarm, Control, Cycle, Ending, Event, Lane, Watch};
use crate::State;
use crate::io::Switches;
use crate::path::Track;
use crate::recorder::Record;

/// The most controls that one cycle takes.
const MAX_CONTROLS: usize = 16;

/// How far an alarm has gone.
#[derive(Debug, Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
pub(super) enum Latch {
    Clear,
    /// The machine was braked, and the drive is sound.
    Braked,
    /// The drive was halted, and must connect again.
    Halted,
}

#[derive(Default)]
pub(super) struct LaneState {
    pub activity: Option<Activity>,
    pub track: Option<Box<Track>>,
    pub watch: Option<Watch>,
    /// The switches of the latest watch. Those of the axis that is homing are no limits.
    pub sought: Switches,
    /// Set while the path brakes because its watch has tripped.
    pub ending: Option<Ending>,
    /// Set while the activity brakes to be dropped.
    pub cancelled: bool,
}

impl Cycle {
    pub(super) fn state(&self) -> State {
        match (self.manual.activity, self.job.activity) {
            _ if self.latch != Latch::Clear => State::Alarm,
            (Some(Activity::Jog), _) => State::Jog,
            (Some(Activity::Home), _) => State::Home,
            (Some(_), _) => State::Run,
            _ if self.held => State::Hold,
            (_, Some(_)) => State::Run,
            _ => State::Idle,
        }
    }

    /// The lane that may move the machine now.
    pub(super) fn active_lane(&self) -> Lane {
        if self.manual.activity.is_some() {
            Lane::Manual
        } else {
            Lane::Job
        }
    }

    pub(super) fn lane(&mut self, lane: Lane) -> &mut LaneState {
        match lane {
            Lane::Job => &mut self.job,
            Lane::Manual => &mut self.manual,
        }
    }

    pub(super) fn take_controls(&mut self, now: u64) {
        for _ in 0..MAX_CONTROLS {
            let Ok(control) = self.ties.controls.pop() else {
                break;
            };
            self.status.controls += 1;
            match control {
                Control::Begin(activity) => self.begin(activity),
                Control::Follow(lane, track, watch) => self.follow(lane, track, watch),
                Control::Finish { lane, verify } => self.finish(lane, verify),
                Control::Hold => self.hold(),
                Control::Resume if self.manual.activity.is_none() && self.relight() => {
                    self.held = false
                }
                Control::CancelJog if self.manual.activity == Some(Activity::Jog) => {
                    self.manual.cancelled = true
                }
                Control::HomeByDrive => self.home_by_drive(),
                Control::Stop => self.stop(),
                Control::Abort => self.raise(Alarm::Supervisor),
                Control::Reset => self.reset(),
                Control::Overrides(overrides) => self.overrides = overrides,
                Control::SetPosition(position, known) => self.set_position(position, known),
                Control::SetOutput(index, value) if self.is_sound() => {
                    self.io.send(index, value, now)
                }
                Control::SetCoolant { mist, flood } if self.is_sound() => {
                    self.io.set_coolant(mist, flood)
                }
                Control::SetSignal(device, output, value) if self.is_sound() => {
                    self.io.devices[device].set(output, value, now);
                }
                Control::Shutdown => {
                    self.shutting_down = true;
                    self.stop();
                }
                Control::Nothing
                | Control::Resume
                | Control::CancelJog
                | Control::SetOutput(..)
                | Control::SetCoolant { .. }
                | Control::SetSignal(..) => {}
            }
        }
        self.obey_interlocks();
    }

    /// Whether no stop or alarm is in force.
    pub(super) fn is_sound(&self) -> bool {
        self.latch == Latch::Clear && !self.stopping && !self.shutting_down
    }

    /// The supervisor has checked the request, but the machine may have moved on since.
    fn begin(&mut self, activity: Activity) {
        let lane = activity.lane();
        let free = self.is_sound() && self.manual.activity.is_none() && self.is_standing();
        let allowed = free
            && match activity {
                Activity::Job | Activity::Home => self.job.activity.is_none(),
                Activity::Jog => self.job.activity.is_none() || self.held,
                Activity::Return => self.held && self.relight(),
            };
        if !allowed {
            let position = self.timeline.newest().position;
            return self.tell(Event::Over {
                lane,
                position,
                completed: false,
            });
        }
        self.lane(lane).activity = Some(activity);
        match activity {
            Activity::Job => {
                self.status.line = 0;
                self.ties
                    .records
                    .push(Record::JobBegins(self.timeline.newest().position));
                self.tell_drive_of_job(true);
            }
            Activity::Home => self.position_known = false,
            Activity::Jog | Activity::Return => {}
        }
    }

    fn follow(&mut self, lane: Lane, track: Box<Track>, watch: Option<Watch>) {
        let already = watch.is_some_and(|watch| watch.is_already_tripped(&self.io));
        let state = self.lane(lane);
        if state.activity.is_none() || state.cancelled || state.track.is_some() {
            return self.tell(Event::Discard(track));
        }
        state.track = Some(track);
        state.sought = watch.map_or(state.sought, |watch| watch.switches);
        state.watch = watch.filter(|_| !already);
        state.ending = already.then_some(Ending::AlreadyTripped);
    }

    pub(super) fn finish(&mut self, lane: Lane, verify: bool) {
        let state = self.lane(lane);
        let Some(activity) = state.activity.filter(|_| !state.cancelled) else {
            return;
        };
        if verify && self.is_standing() && !self.verify_drive(lane) {
            return;
        }
        self.held &= activity != Activity::Return;
        self.end_activity(lane, true);
    }

    /// A hold also latches on an idle machine, so that one between two streamed lines is not lost.
    fn hold(&mut self) {
        self.manual.cancelled = self.manual.activity.is_some();
        self.held |= self.is_sound() && !self.manual.cancelled;
    }

    pub(super) fn obey_interlocks(&mut self) {
        let armed = self.job.activity.is_some() || self.spindle.0 != ToolMode::Off;
        if let Some(interlock) = self.io.open_interlock().filter(|_| armed && !self.tool_cut) {
            self.tool_cut = true;
            self.cut_queued_tool();
            self.held |= self.is_sound();
            // A jog too, as it may be cutting with the spindle that has just gone off.
            self.manual.cancelled = self.manual.activity.is_some();
            self.tell(Event::Interlocked(interlock));
        }
    }

    /// Lets the tool come on again, if it may. A spindle then gets its time to spin up.
    fn relight(&mut self) -> bool {
        let allowed = self.is_sound() && self.io.open_interlock().is_none();
        if allowed && std::mem::take(&mut self.tool_cut) {
            self.await_spindle();
        }
        allowed
    }

    pub(super) fn stop(&mut self) {
        self.stopping = true;
        self.cut_queued_tool();
        self.held = false;
        self.timeline.forget_actions();
        for state in [&mut self.job, &mut self.manual] {
            state.cancelled = state.activity.is_some();
        }
    }

    /// Ends a stop. The machine stands.
    pub(super) fn complete_stop(&mut self) {
        for lane in [Lane::Manual, Lane::Job] {
            self.end_activity(lane, false);
        }
        self.spindle = (ToolMode::Off, 0.0);
        self.tool_cut = false;
        self.wait = Wait::Nothing;
        self.stopping = false;
        self.io.switch_off();
        self.tell(Event::SwitchedOff(self.timeline.newest().position));
    }

    /// Latches an alarm. Only the first is reported, unless a later one is graver.
    pub(super) fn raise(&mut self, alarm: Alarm) {
        let alarm = self.weigh(alarm);
        let latch = if alarm.loses_position() {
            Latch::Halted
        } else {
            Latch::Braked
        };
        if latch <= self.latch {
            return;
        }
        self.latch = latch;
        self.stop();
        let now = self.clock.now_ns();
        self.io.switch_off();
        // The alarm in hand says more than a pin or a link that fails as well.
        let _ = self.io.write(now);
        if latch == Latch::Halted {
            self.halt_failed = self.drive.halt().is_err();
            self.forget_motion();
        }
        if self.is_underrun(&alarm) {
            self.totals.underruns += 1;
        }
        self.tell(Event::Alarm(alarm));
    }

    /// After a halt the machine is somewhere near the last segment that was seen to end.
    fn forget_motion(&mut self) {
        self.position_known = false;
        (self.enabled, self.errand) = (false, None);
        self.timeline
            .restart(self.machine.nearest_step(&self.timeline.done().position));
        self.motors = [0; MAX_MOTORS];
        self.pulses = 0.0;
        self.backlash.reset();
        for lane in [Lane::Manual, Lane::Job] {
            self.drop_track(lane);
        }
    }

    /// Clears the latch, and starts nothing.
    fn reset(&mut self) {
        if self.latch == Latch::Clear || self.stopping || self.io.emergency_stop() {
            return;
        }
        if std::mem::replace(&mut self.latch, Latch::Clear) == Latch::Halted {
            self.untimed = true;
            let connected = self.drive.connect();
            if self.expect(connected).is_none() {
                return;
            }
        }
        self.io.recover();
        self.tell(Event::Reset);
    }

    fn set_position(&mut self, position: Point, known: bool) {
        let homing = self.manual.activity == Some(Activity::Home) && !self.manual.cancelled;
        let idle = self.state() == State::Idle && self.is_sound();
        if (homing || idle) && self.is_standing() {
            self.timeline.relocate(position);
            self.position_known = known;
        }
    }

    pub(super) fn drop_track(&mut self, lane: Lane) {
        let state = self.lane(lane);
        (state.watch, state.ending) = (None, None);
        if let Some(track) = state.track.take() {
            self.totals.starved_stops += track.segmenter.starved_stops();
            self.tell(Event::Discard(track));
        }
    }

    pub(super) fn end_activity(&mut self, lane: Lane, completed: bool) {
        self.drop_track(lane);
        if std::mem::take(self.lane(lane)).activity.is_some() {
            let position = self.timeline.newest().position;
            let sound = lane == Lane::Manual || self.tell_drive_of_job(false);
            let completed = completed && sound;
            self.tell(Event::Over {
                lane,
                position,
                completed,
            });
        }
    }

    /// False if the drive is halted, or has just failed.
    fn tell_drive_of_job(&mut self, in_job: bool) -> bool {
        self.latch != Latch::Halted && {
            let told = self.drive.set_in_job(in_job);
            self.expect(told).is_some()
        }
    }
}
