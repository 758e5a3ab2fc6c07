//! Feeds the drive from the active lane, and does what the machine must stand still for.

use tactus_abi::std_types::RResult;
use tactus_abi::{DriveStatus, Fault, SUBSTEPS_PER_STEP, Segment};
use tactus_motion::{
    Action, Channel, CommandKind, InputCondition, Point, Throttle, ToolKind, ToolMode,
};

use super::modes::Latch;
use super::timeline::Entry;
use super::{Alarm, Cycle, Ending, Event, Lane};
use crate::recorder::Record;

/// How far a path may start from where the machine is, in millimetres.
const ON_PATH: f64 = 1e-6;

/// What must come about before the job moves on.
#[derive(Debug, Clone, Copy, PartialEq)]
pub(super) enum Wait {
    Nothing,
    /// The devices have taken their outputs, and this long has passed since.
    Delivery {
        then_ns: u64,
    },
    Until(u64),
    /// An M66 at the barrier in hand. Edges count once it is armed by a fresh reading.
    Input {
        deadline_ns: u64,
        armed: bool,
    },
}

pub(super) fn distance(a: &Point, b: &Point) -> f64 {
    a.iter()
        .zip(b)
        .map(|(a, b)| (a - b) * (a - b))
        .sum::<f64>()
        .sqrt()
}

impl Cycle {
    /// The result of a call to the drive, or none after raising its fault.
    pub(super) fn expect<T>(&mut self, result: RResult<T, Fault>) -> Option<T> {
        result
            .into_result()
            .map_err(|fault| self.raise(Alarm::Drive(fault)))
            .ok()
    }

    pub(super) fn poll_drive(&mut self) -> DriveStatus {
        if self.latch == Latch::Halted {
            // The queue runs on with the motors enabled until a halt gets through.
            self.halt_failed = self.halt_failed && self.drive.halt().is_err();
            return DriveStatus::default();
        }
        let polled = self.drive.poll();
        let status = self.expect(polled).unwrap_or_default();
        self.feed_share = self.drive.feed_share();
        self.timeline.observe(&status, self.clock.now_ns());
        status
    }

    /// Whether the machine stands, with nothing on its way to the drive or in it.
    pub(super) fn is_standing(&self) -> bool {
        let mut tracks = [&self.job, &self.manual]
            .into_iter()
            .filter_map(|lane| lane.track.as_ref());
        self.timeline.is_drained()
            && self.backlash.is_settled()
            && tracks.all(|track| track.segmenter.is_at_rest())
    }

    pub(super) fn watch_switches(&mut self) {
        // A tap on the probe during a hold is no measurement.
        if self.held && self.manual.activity.is_none() && self.is_standing() {
            return;
        }
        let state = if self.manual.activity.is_some() {
            &mut self.manual
        } else {
            &mut self.job
        };
        if let Some(trips) = state
            .watch
            .as_mut()
            .and_then(|watch| watch.check(&self.io, &self.timeline))
        {
            state.watch = None;
            state.ending = Some(Ending::Tripped(trips));
        }
    }

    pub(super) fn feed_drive(&mut self, room: u32, now: u64) {
        self.wait = match self.wait {
            Wait::Delivery { then_ns } if self.io.is_delivered() => Wait::Until(now + then_ns),
            Wait::Until(time) if time <= now => Wait::Nothing,
            // An M66 sees nothing during a hold, so it starts again afterwards.
            Wait::Input { .. } if self.held => Wait::Nothing,
            wait => wait,
        };
        for _ in 0..room {
            if self.latch == Latch::Halted || !self.timeline.has_room() {
                break;
            }
            let Some((mut segment, position)) = self.next_segment() else {
                break;
            };
            self.backlash.apply(&mut segment);
            self.totals.steps = std::array::from_fn(|motor| segment.step(motor));
            self.power_segment(&mut segment);
            let entry = Entry {
                position,
                power: segment.power,
                line: segment.line,
            };
            // Motors that M18 has disabled come on again for the next move.
            if !self.enabled
                && (position != self.timeline.newest().position || !segment.ends_at_rest())
            {
                self.enable_motors(true);
            }
            if self.latch != Latch::Halted {
                self.timeline.push(entry);
                self.ties.records.push(Record::Segment {
                    position,
                    power: entry.power,
                    line: entry.line,
                });
                let pushed = self.drive.push(&segment);
                self.expect(pushed);
            }
        }
    }

    fn throttle(&self, lane: Lane) -> Throttle {
        let state = if lane == Lane::Job {
            &self.job
        } else {
            &self.manual
        };
        // A spindle that spins up for a return holds the return back; an M66 does not hold a jog.
        let waiting = match self.wait {
            Wait::Nothing => false,
            Wait::Input { .. } => lane == Lane::Job,
            Wait::Delivery { .. } | Wait::Until(_) => true,
        };
        let held = (lane == Lane::Job && self.held) || self.feed_share == 0.0;
        if held || waiting || state.cancelled || state.ending.is_some() || !self.io.is_ready() {
            Throttle::HOLD
        } else if lane == Lane::Job {
            Throttle {
                feed: self.overrides.feed * self.feed_share,
                rapid: self.overrides.rapid,
            }
        } else {
            Throttle::FULL
        }
    }

    /// The active lane's next segment on the drive's own positions, and where it ends on the axes.
    fn next_segment(&mut self) -> Option<(Segment, Point)> {
        let (lane, here) = (self.active_lane(), self.timeline.newest().position);
        let throttle = self.throttle(lane);
        let state = if lane == Lane::Job {
            &mut self.job
        } else {
            &mut self.manual
        };
        if let Some(track) = &mut state.track {
            let starting = throttle != Throttle::HOLD && track.segmenter.is_at_rest();
            if starting && distance(track.segmenter.position(), &here) > ON_PATH {
                self.raise(Alarm::OffPath);
                return None;
            }
            let (before, delay) = (
                track.segmenter.segment().position,
                track.segmenter.delay_cycles(),
            );
            let (timeline, cancelled, mut kept) = (&mut self.timeline, state.cancelled, true);
            let next = track.next(throttle, |marker| {
                if let (CommandKind::Action(action), false) = (marker.kind, cancelled) {
                    kept &= timeline.defer(action, delay);
                }
            });
            if let Some(&(mut segment)) = next {
                // Each path counts from its own start, and sums of integers lose nothing.
                for ((motor, to), from) in self.motors.iter_mut().zip(segment.position).zip(before)
                {
                    *motor += to - from;
                }
                segment.position = self.motors;
                let position = *track.segmenter.position();
                if !kept {
                    self.raise(Alarm::TooManyActions);
                }
                return Some((segment, position));
            }
        }
        let duration_ns = self.machine.mechanics.cycle_ns;
        let still = Segment {
            position: self.motors,
            duration_ns,
            ..Segment::default()
        };
        (!self.backlash.is_settled()).then_some((still, here))
    }

    /// Gives a segment its final power, and the laser's pulses if a motor channel carries them.
    fn power_segment(&mut self, segment: &mut Segment) {
        let power = match self.machine.mechanics.tool {
            ToolKind::Laser if self.tool_cut || !self.is_sound() => 0.0,
            ToolKind::Laser => segment.power * self.overrides.power as f32,
            _ if self.stopping => 0.0,
            _ => self.tool().1,
        };
        segment.power = power.min(1.0);
        if let Some((motor, full_hz)) = self.machine.wiring.pulses {
            self.pulses += f64::from(segment.power) * full_hz * self.machine.mechanics.cycle_s();
            // Whole pulses, so that the pin is low at the end of every segment.
            segment.position[motor] = self.pulses as i64 * SUBSTEPS_PER_STEP;
        }
    }

    pub(super) fn enable_motors(&mut self, enabled: bool) {
        self.enabled = enabled;
        let allowed = self.machine.may_enable_motors;
        let done = self.drive.set_enabled(enabled && allowed);
        self.expect(done);
    }

    /// The machine stands: ends what was braking to end, or takes the barrier that it stands at.
    pub(super) fn work_at_rest(&mut self, now: u64) {
        if self.attend_errand() {
            return;
        }
        if self.stopping {
            return self.complete_stop();
        }
        let lane = self.active_lane();
        let free = (lane == Lane::Manual || !self.held) && self.io.is_ready();
        let state = self.lane(lane);
        if state.cancelled {
            self.end_activity(lane, false);
        } else if let Some(ending) = state.ending {
            self.end_path(lane, ending);
        } else if let Some((line, action)) = state
            .track
            .as_ref()
            .and_then(|track| track.barrier())
            .filter(|_| free)
        {
            self.take_barrier(lane, line, action, now);
        }
    }

    fn end_path(&mut self, lane: Lane, ending: Ending) {
        self.drop_track(lane);
        self.tell(Event::PathEnded(
            lane,
            self.timeline.newest().position,
            ending,
        ));
    }

    fn take_barrier(&mut self, lane: Lane, line: u32, action: Action, now: u64) {
        if matches!(self.wait, Wait::Delivery { .. } | Wait::Until(_))
            || self.timeline.has_actions()
        {
            return;
        }
        if line > 0 {
            self.status.line = line.into();
        }
        match action {
            // The track counts a dwell in segments.
            Action::Dwell(_) => return,
            Action::End if !self.io.is_delivered() => return,
            Action::End => return self.end_path(lane, Ending::Reached(self.reading)),
            Action::WaitInput {
                channel,
                until,
                timeout,
            } => {
                if !self.await_input(line, channel, until, timeout, now) {
                    return;
                }
            }
            Action::Pause { .. } | Action::ToolChange(_) => {
                self.held = true;
                self.tell(Event::Paused(line, action));
            }
            Action::Motors(enabled) => self.enable_motors(enabled),
            Action::Tool { mode, s } => {
                self.spindle = (mode, self.machine.mechanics.power(s));
                self.await_spindle();
            }
            _ => {
                self.perform(action, now);
                self.wait = Wait::Delivery { then_ns: 0 };
            }
        }
        if let Some(track) = &mut self.lane(lane).track {
            track.pass_barrier();
        }
    }

    /// Holds motion back until the spindle has been told its speed, and has reached it.
    pub(super) fn await_spindle(&mut self) {
        if self.machine.mechanics.tool == ToolKind::Spindle {
            self.set_tool();
            let seconds = if self.spindle.0 == ToolMode::Off {
                0.0
            } else {
                self.machine.spin_up_s
            };
            self.totals.spin_up_s += seconds;
            self.wait = Wait::Delivery {
                then_ns: (seconds * 1e9) as u64,
            };
        }
    }

    /// Whether an M66 is over. It counts only readings taken after earlier outputs were delivered.
    fn await_input(
        &mut self,
        line: u32,
        channel: Channel,
        until: InputCondition,
        timeout: f64,
        now: u64,
    ) -> bool {
        let (deadline_ns, armed) = match self.wait {
            Wait::Input { deadline_ns, armed } => (deadline_ns, armed),
            _ => (now + (timeout * 1e9) as u64, false),
        };
        let fresh = self.io.fresh_reading(channel);
        let over = fresh.is_some_and(|reading| match until {
            InputCondition::Now => true,
            InputCondition::High => reading.value != 0.0,
            InputCondition::Low => reading.value == 0.0,
            InputCondition::Rise => armed && reading.rose,
            InputCondition::Fall => armed && reading.fell,
        });
        if let Some(reading) = fresh.filter(|_| over) {
            (self.reading, self.wait) = (reading.value, Wait::Nothing);
        } else if until != InputCondition::Now && now >= deadline_ns {
            self.raise(Alarm::InputTimeout(line));
        } else {
            self.wait = Wait::Input {
                deadline_ns,
                armed: fresh.is_some(),
            };
        }
        over
    }
}
