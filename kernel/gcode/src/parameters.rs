//! Numbered and named parameters: the job's own, and those that show the interpreter's state.

use std::collections::BTreeMap;
use std::fmt;

use tactus_motion::{AxisNames, Point};

use crate::state::{AXIS_LETTERS, State, Units};
use crate::{Cause, limits};

/// What follows a `#`.
#[derive(Clone, Copy)]
pub(crate) enum Key<'a> {
    Number(u32),
    /// Printable ASCII in upper case.
    Name(&'a [u8]),
}

impl fmt::Display for Key<'_> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self {
            Key::Number(number) => write!(f, "#{number}"),
            Key::Name(name) => write!(f, "#<{}>", String::from_utf8_lossy(name).to_lowercase()),
        }
    }
}

/// The job's own parameters.
#[derive(Debug, Clone, Default)]
pub(crate) struct Parameters {
    numbered: BTreeMap<u32, f64>,
    named: BTreeMap<Vec<u8>, f64>,
    /// What each call in progress hides from its subroutine.
    callers: Vec<Locals>,
}

/// A call's arguments are `#1` up to this.
pub(crate) const ARGUMENTS: usize = 30;

#[derive(Debug, Clone)]
struct Locals {
    arguments: [f64; ARGUMENTS],
    /// Those whose names do not begin with `_`.
    named: Vec<(Vec<u8>, f64)>,
}

/// A line's assignments. They wait until all of the line has been read and carried out.
pub(crate) type Assignments<'a> = Vec<(Key<'a>, f64)>;

impl Parameters {
    /// Begins a call.
    pub fn enter(&mut self, arguments: &[f64]) {
        let locals = Locals {
            arguments: std::array::from_fn(|i| self.number(i as u32 + 1)),
            named: self
                .named
                .extract_if(.., |name, _| !is_global(name))
                .collect(),
        };
        self.callers.push(locals);
        self.numbered.extend((1..).zip(arguments.iter().copied()));
    }

    /// Ends a call.
    pub fn leave(&mut self, result: Option<f64>) {
        if let Some(locals) = self.callers.pop() {
            self.numbered.extend((1..).zip(locals.arguments));
            self.named.retain(|name, _| is_global(name));
            self.named.extend(locals.named);
        }
        self.assign(&[
            (Key::Name(b"_VALUE"), result.unwrap_or(0.0)),
            (Key::Name(b"_VALUE_RETURNED"), result.is_some().into()),
        ]);
    }

    fn number(&self, number: u32) -> f64 {
        self.numbered.get(&number).copied().unwrap_or(0.0)
    }

    pub fn assign(&mut self, assignments: &[(Key, f64)]) {
        for &(key, value) in assignments {
            match key {
                Key::Number(number) => self.numbered.insert(number, value),
                Key::Name(name) => self.named.insert(name.to_vec(), value),
            };
        }
    }
}

fn is_global(name: &[u8]) -> bool {
    name.starts_with(b"_")
}

/// All that an expression can read.
#[derive(Clone, Copy)]
pub(crate) struct Scope<'a> {
    pub parameters: &'a Parameters,
    pub state: &'a State,
    pub axes: &'a AxisNames,
}

impl Scope<'_> {
    pub fn get(&self, key: Key) -> Option<f64> {
        self.built_in(key).or_else(|| match key {
            Key::Number(number) if number > limits::NUMBERED_PARAMETERS => None,
            Key::Number(number) => Some(self.parameters.number(number)),
            Key::Name(name) => self.parameters.named.get(name).copied(),
        })
    }

    /// Whether all of `assignments` may be made.
    pub fn check(&self, assignments: &Assignments) -> Result<(), Cause> {
        let named = &self.parameters.named;
        let mut new_names = Vec::new();
        for &(key, _) in assignments {
            let reserved =
                matches!(key, Key::Number(number) if number > limits::NUMBERED_PARAMETERS);
            if reserved || self.built_in(key).is_some() {
                return Err(Cause::ReadOnlyParameter(key.to_string()));
            }
            if let Key::Name(name) = key
                && !named.contains_key(name)
                && !new_names.contains(&name)
            {
                new_names.push(name);
            }
        }
        if !new_names.is_empty() && named.len() + new_names.len() > limits::NAMED_PARAMETERS {
            return Err(Cause::TooManyParameters);
        }
        Ok(())
    }

    /// The numbers and names are LinuxCNC's.
    fn built_in(&self, key: Key) -> Option<f64> {
        let State { modal, offsets, .. } = self.state;
        let nth = |point: &Point, n: u32| Some(self.on_axis(point, *AXIS_LETTERS.get(n as usize)?));
        match key {
            Key::Number(n @ 5061..=5069) => {
                nth(&self.in_job_terms(&self.state.probed?.0), n - 5061)
            }
            Key::Number(5070) => Some(self.state.probed?.1.into()),
            Key::Number(5399) => self.state.input,
            Key::Number(n @ 5161..=5169) => nth(&offsets.g28, n - 5161),
            Key::Number(n @ 5181..=5189) => nth(&offsets.g30, n - 5181),
            Key::Number(n @ 5211..=5219) => nth(&offsets.g92, n - 5211),
            Key::Number(5220) => Some(modal.work_system as f64 + 1.0),
            Key::Number(n @ 5221..=5389) => {
                nth(&offsets.work[(n as usize - 5221) / 20], (n - 5221) % 20)
            }
            Key::Number(5400) | Key::Name(b"_CURRENT_TOOL") => Some(modal.tool.into()),
            Key::Number(n @ 5420..=5428) => nth(&self.work_position(), n - 5420),
            Key::Name([b'_', letter]) if AXIS_LETTERS.contains(letter) => {
                Some(self.on_axis(&self.work_position(), *letter))
            }
            Key::Name(b"_METRIC") => Some((modal.units == Units::Millimetres).into()),
            Key::Name(b"_IMPERIAL") => Some((modal.units == Units::Inches).into()),
            Key::Name(b"_ABSOLUTE") => Some((!modal.relative).into()),
            Key::Name(b"_INCREMENTAL") => Some(modal.relative.into()),
            _ => None,
        }
    }

    fn on_axis(&self, point: &Point, letter: u8) -> f64 {
        let axis = self
            .axes
            .iter()
            .position(|name| name.is_some_and(|name| name.letter == char::from(letter)));
        axis.map_or(0.0, |axis| point[axis])
    }

    fn work_position(&self) -> Point {
        self.in_job_terms(&self.state.position)
    }

    /// A point of the machine in the job's coordinates and units.
    fn in_job_terms(&self, point: &Point) -> Point {
        let state = self.state;
        std::array::from_fn(|axis| {
            self.axes[axis].map_or(0.0, |name| {
                (point[axis] - state.origin(axis)) / state.modal.units.scale_of(name)
            })
        })
    }
}
