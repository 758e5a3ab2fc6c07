//! Ways to run a job and look at its events.

use tactus_gcode::{Error, Event, Program, Setup};
use tactus_motion::{Action, AxisName, Command, CommandKind, Feed, Move};

/// X, Y, Z and a rotary A.
pub fn mill() -> Setup {
    let axis = |letter| {
        Some(AxisName {
            letter,
            rotary: letter == 'A',
        })
    };
    Setup::new([axis('X'), axis('Y'), axis('Z'), axis('A'), None, None])
}

pub fn run(job: impl AsRef<[u8]>, setup: Setup) -> Result<Vec<Event>, Error> {
    Program::new(job.as_ref(), setup).collect()
}

#[track_caller]
pub fn events(job: &str) -> Vec<Event> {
    run(job, mill()).unwrap()
}

pub fn moves_in(events: &[Event]) -> Vec<Move> {
    let pick = |event: &Event| match event {
        Event::Command(Command {
            kind: CommandKind::Move(step),
            ..
        }) => Some(*step),
        _ => None,
    };
    events.iter().filter_map(pick).collect()
}

#[track_caller]
pub fn moves(job: &str) -> Vec<Move> {
    moves_in(&events(job))
}

/// Without the two that end every program.
#[track_caller]
pub fn actions(job: &str) -> Vec<Action> {
    let events = events(job);
    let pick = |event: &Event| match event {
        Event::Command(Command {
            kind: CommandKind::Action(action),
            ..
        }) => Some(*action),
        _ => None,
    };
    events[..events.len() - 2].iter().filter_map(pick).collect()
}

/// The lines that have one.
#[track_caller]
pub fn warnings(job: &str) -> Vec<u32> {
    let pick = |event| match event {
        Event::Warning { line, .. } => Some(line),
        _ => None,
    };
    events(job).into_iter().filter_map(pick).collect()
}

/// Each move's end as `x,y,z`, after `r` for a rapid or `f` for a feed.
pub fn path_of(events: &[Event]) -> String {
    let show = |step: &Move| {
        let [x, y, z] = [0, 1, 2].map(|axis| (step.to[axis] * 1e6).round() / 1e6 + 0.0);
        let kind = if step.feed == Feed::Rapid { 'r' } else { 'f' };
        format!("{kind}{x},{y},{z}")
    };
    moves_in(events)
        .iter()
        .map(show)
        .collect::<Vec<_>>()
        .join(" ")
}

#[track_caller]
pub fn path(job: &str) -> String {
    path_of(&events(job))
}

#[track_caller]
pub fn assert_near(actual: f64, expected: f64) {
    assert!(
        (actual - expected).abs() < 1e-9,
        "{actual} is not {expected}"
    );
}
