//! Decides whether a request fits the moment, and starts it.

use tactus_gcode::{Event, Offsets};
use tactus_motion::{
    Action, Command, CommandKind, Feed, MAX_AXES, Move, PathMode, Point, ToolKind,
};

use super::homing::Sequence;
use super::manual::{self, Manual};
use super::{Supervisor, Task};
use crate::cycle::{Activity, Control};
use crate::job::approach;
use crate::{Job, Notice, Refusal, Remark, State, Status, Survey};

/// How far the machine may be from where a job was checked to start, in millimetres.
const SAME_PLACE: f64 = 1e-6;

/// A move by hand.
#[derive(Debug, Clone, Copy, Default, PartialEq)]
pub struct Jog {
    /// For each axis that moves, its machine coordinate or its distance.
    pub axes: [Option<f64>; MAX_AXES],
    /// Whether those are distances, from the end of the jog before it.
    pub relative: bool,
    /// Per second. None is as fast as the axes allow.
    pub speed: Option<f64>,
}

fn refuse<T>(why: &str) -> Result<T, Refusal> {
    Err(Refusal::State(why.to_owned()))
}

fn is_same_place(a: &Point, b: &Point) -> bool {
    a.iter()
        .zip(b)
        .all(|(a, b)| (a - b).abs() <= SAME_PLACE / 4.0)
}

impl Supervisor {
    /// The status of a machine that is free of alarms, with all its events taken.
    fn look(&mut self) -> Result<Status, Refusal> {
        self.context.remote.check_room()?;
        // The cycle tells its events before it writes its status.
        let status = self.context.status();
        self.take_events();
        match &self.alarm {
            Some(cause) => Err(Refusal::Alarm(cause.clone())),
            None => Ok(status),
        }
    }

    /// The same, of a machine that has also taken every control and is not braking for a stop.
    fn look_settled(&mut self) -> Result<Status, Refusal> {
        let status = self.look()?;
        let settled =
            status.controls == self.context.remote.sent() && !status.has(Status::STOPPING);
        settled.then_some(status).ok_or(Refusal::Busy)
    }

    /// The same, of a machine that does nothing.
    fn look_idle(&mut self) -> Result<Status, Refusal> {
        let status = self.look_settled()?;
        match status.state() {
            State::Hold => refuse("the machine is held; resume or stop it first"),
            _ if self.task.is_some() => refuse("a job is running"),
            _ if self.manual.is_some() => refuse("the machine is moving"),
            _ => Ok(status),
        }
    }

    pub fn run(&mut self, job: Job) -> Result<(), Refusal> {
        let status = self.look_idle()?;
        let context = &mut self.context;
        if !status.position_known() {
            return Err(Refusal::NotHomed);
        }
        if status.has(Status::INTERLOCK) {
            return refuse("an interlock is open");
        }
        if status.has(Status::LIMIT * ((1 << MAX_AXES) - 1)) {
            return refuse("a limit switch is pressed; jog off it first");
        }
        if status.has(Status::TOOL_ON) {
            return refuse("the spindle is on, and the job takes it to be off; send M5 first");
        }
        let unchanged = is_same_place(&job.setup.start, &context.position)
            && job.setup.offsets == *context.console.offsets();
        if job.restart.is_none() && !unchanged {
            return refuse(
                "the machine has moved, or its offsets have changed, since the job was checked",
            );
        }
        self.task = Some(Task::from_file(context, job));
        Ok(())
    }

    pub fn send(&mut self, line: u32, text: &str) -> Result<(), Refusal> {
        let status = if self.task.is_some() {
            self.look()?
        } else {
            self.look_settled()?
        };
        let context = &mut self.context;
        match &self.task {
            Some(task) if task.is_file() => return refuse("a job is running"),
            _ if self.manual.is_some() || self.away.is_some() => {
                return refuse("the machine is being moved by hand");
            }
            Some(task) if !task.takes_lines() => return Err(Refusal::Busy),
            Some(_) => {}
            None => context.console.set_position(context.position),
        }

        // The line is tried on a copy, so that a refusal changes nothing.
        let (mut trial, mut events) = (context.console.clone(), Vec::new());
        trial.execute(line, text, &mut events)?;
        if self.task.is_some() && trial.offsets() != context.console.offsets() {
            // Offsets are saved, so they change only once the lines before have really run.
            return Err(Refusal::Busy);
        }
        let mut survey = Survey::new(context.console.position());
        let (mut commands, mut notices) = (Vec::new(), Vec::new());
        for event in events {
            match event {
                Event::Command(Command {
                    kind: CommandKind::Move(_),
                    ..
                }) if !status.position_known() => {
                    return Err(Refusal::NotHomed);
                }
                Event::Command(command) => {
                    survey.add(&command, &context.machine)?;
                    commands.push(command);
                }
                Event::Warning { text, .. } => notices.push(Notice::Warning(text)),
                Event::Message { line, text } => {
                    notices.push(Notice::Message(Remark { line, text }))
                }
            }
        }

        let before = *std::mem::replace(&mut context.console, trial).modal();
        notices
            .into_iter()
            .for_each(|notice| context.notices.post(notice));
        let laser = context.machine.mechanics.tool == ToolKind::Laser;
        let only_sets_laser = |command: &Command| {
            laser && matches!(command.kind, CommandKind::Action(Action::Tool { .. }))
        };
        if self.task.is_some() || !commands.iter().all(only_sets_laser) {
            let tool = Action::Tool {
                mode: before.tool_mode,
                s: before.s,
            };
            let task = self
                .task
                .get_or_insert_with(|| Task::for_lines(context, tool));
            task.add_line(commands, status.time_ns);
        }
        Ok(())
    }

    pub fn jog(&mut self, jog: &Jog) -> Result<(), Refusal> {
        let status = if self.manual.is_some() {
            self.look()?
        } else {
            self.look_settled()?
        };
        let context = &mut self.context;
        let from = match &self.manual {
            Some(Manual::Jog { target, .. }) => *target,
            Some(_) => return refuse("the machine is homing, or on its way back to a job"),
            None if self.task.is_none() => context.position,
            None if status.state() != State::Hold => {
                return refuse("a job is running; hold it first");
            }
            None if !status.is_at_rest() => return Err(Refusal::Busy),
            None => status.position,
        };
        let mut to = from;
        for (axis, value) in jog
            .axes
            .iter()
            .enumerate()
            .filter_map(|(axis, value)| Some((axis, (*value)?)))
        {
            if context.machine.mechanics.axes[axis].is_none() || !(-1e6..=1e6).contains(&value) {
                return Err(Refusal::Invalid(
                    "a jog needs an axis of the machine, and a number within a million".to_owned(),
                ));
            }
            to[axis] = value + if jog.relative { from[axis] } else { 0.0 };
        }
        if jog
            .speed
            .is_some_and(|speed| !(1e-4..=1e9).contains(&speed))
        {
            return Err(Refusal::Invalid(
                "a jog needs a speed above zero".to_owned(),
            ));
        }
        let motion = Move {
            to,
            arc: None,
            feed: jog.speed.map_or(Feed::Rapid, Feed::Speed),
            path_mode: PathMode::Blend,
        };
        if status.position_known() {
            Survey::new(from).add(
                &Command {
                    line: 0,
                    kind: CommandKind::Move(motion),
                },
                &context.machine,
            )?;
        } else if !jog.relative {
            return Err(Refusal::NotHomed);
        }

        if let Some(manual) = &mut self.manual {
            return manual.add_jog(motion).then_some(()).ok_or(Refusal::Busy);
        }
        if self.task.is_some() {
            self.away.get_or_insert((from, from[2]));
        }
        context.position = from;
        context.remote.send(Control::Begin(Activity::Jog));
        manual::follow(context, &context.machine.mechanics, &[motion], None);
        self.manual = Some(Manual::Jog {
            waiting: Some(Vec::new()),
            target: to,
        });
        Ok(())
    }

    /// Homes the axes with these indices, or all if there are none.
    pub fn home(&mut self, axes: &[usize]) -> Result<(), Refusal> {
        let status = self.look_idle()?;
        let context = &mut self.context;
        let homing = &context.machine.homing;
        if status.has(Status::TOOL_ON) {
            return refuse("the spindle is on; send M5 first");
        }
        if homing.is_empty()
            || axes
                .iter()
                .any(|&axis| homing.iter().all(|home| home.axis != axis))
        {
            let cause = "there is no home switch for that; say where the machine is instead";
            return Err(Refusal::Invalid(cause.to_owned()));
        }
        let chosen: Vec<_> = homing
            .iter()
            .filter(|home| axes.is_empty() || axes.contains(&home.axis))
            .cloned()
            .collect();
        let known_after = status.position_known() || chosen.len() == homing.len();
        context.remote.send(Control::Begin(Activity::Home));
        self.manual = Some(Manual::Home(Sequence::start(
            context,
            chosen.into(),
            known_after,
        )));
        Ok(())
    }

    pub fn resume(&mut self) -> Result<(), Refusal> {
        let status = self.look_settled()?;
        let context = &mut self.context;
        if status.has(Status::INTERLOCK) {
            return refuse("an interlock is open");
        }
        match (&self.manual, self.away) {
            (Some(Manual::Return), _) => {}
            (Some(_), _) => return refuse("the machine is being moved by hand"),
            (None, Some((held_at, highest))) if !is_same_place(&held_at, &context.position) => {
                let way = approach(
                    &context.machine,
                    &context.position,
                    &held_at,
                    highest,
                    f64::INFINITY,
                );
                context.remote.send(Control::Begin(Activity::Return));
                manual::follow(context, &context.machine.mechanics, &way, None);
                self.manual = Some(Manual::Return);
            }
            (None, _) => {
                self.away = None;
                context.remote.send(Control::Resume);
            }
        }
        self.hold = None;
        Ok(())
    }

    pub fn reset(&mut self) -> Result<(), Refusal> {
        let status = self.context.status();
        self.context.remote.check_room()?;
        if status.has(Status::EMERGENCY_STOP) {
            return refuse("the emergency stop is still pressed");
        }
        if status.has(Status::STOPPING) {
            return Err(Refusal::Busy);
        }
        self.context.remote.send(Control::Reset);
        Ok(())
    }

    pub fn set_position(&mut self, axes: &[Option<f64>; MAX_AXES]) -> Result<(), Refusal> {
        self.look_idle()?;
        let context = &mut self.context;
        let mut position = context.position;
        for (index, value) in axes
            .iter()
            .enumerate()
            .filter_map(|(index, value)| Some((index, (*value)?)))
        {
            let within =
                |axis: tactus_motion::Axis| (axis.travel[0]..=axis.travel[1]).contains(&value);
            if !context.machine.mechanics.axes[index].is_some_and(within) {
                return Err(Refusal::Travel(
                    "that position is outside the machine's travel".to_owned(),
                ));
            }
            // By whole steps, so that the motors' steps stay whole numbers of steps from zero.
            let step = context.machine.step_size(index);
            position[index] += ((value - position[index]) / step).round() * step;
        }
        context.position = position;
        context.remote.send(Control::SetPosition(position, true));
        Ok(())
    }

    pub fn set_offsets(&mut self, offsets: Offsets) -> Result<(), Refusal> {
        self.look_idle()?;
        self.context.console.set_offsets(offsets);
        Ok(())
    }

    /// Sends a control that needs only a machine free of alarms.
    pub fn pass_on(&mut self, control: Control) -> Result<(), Refusal> {
        self.look()?;
        self.context.remote.send(control);
        Ok(())
    }
}
