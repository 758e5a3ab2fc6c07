//! The far side of the GPIO chip: models drive its inputs, and its outputs are recorded.

use std::collections::BTreeMap;
use std::sync::{Arc, Mutex, MutexGuard};
use std::thread;

use tactus_abi::{Edge, InputPinBox, PortError};

use super::channel::{self, Interrupts, Request};
use crate::time::{self, US};

/// An edge that nothing else brings to light interrupts this late at most.
const EDGE_POLL: u64 = 100 * US;

/// Clones are handles to the same chip.
#[derive(Clone)]
pub struct Gpio(Arc<Mutex<Lines>>);

struct Lines {
    interrupts: Interrupts,
    inputs: BTreeMap<u8, Input>,
    outputs: BTreeMap<u8, Vec<Edge>>,
}

struct Input {
    model: InputPinBox,
    edges: usize,
    interrupts: usize,
}

impl Gpio {
    pub fn serve() -> Self {
        let gpio = Self(Arc::new(Mutex::new(Lines {
            interrupts: Interrupts::open(),
            inputs: BTreeMap::new(),
            outputs: BTreeMap::new(),
        })));
        let (served, polled) = (gpio.clone(), gpio.clone());
        channel::serve("gpio", move |request| served.lines().answer(request));
        thread::spawn(move || {
            loop {
                polled.deliver_edges();
                time::sleep(EDGE_POLL);
            }
        });
        gpio
    }

    pub fn connect(&self, line: u8, model: InputPinBox) {
        let input = Input {
            model,
            edges: 0,
            interrupts: 0,
        };
        self.lines().inputs.insert(line, input);
    }

    /// Turns the edges that the models have made into interrupts.
    pub fn deliver_edges(&self) {
        let lines = &mut *self.lines();
        for (&line, input) in &mut lines.inputs {
            while let Some(edge) = input.model.next_edge(0).unwrap().into_option() {
                input.edges += 1;
                input.interrupts += usize::from(lines.interrupts.raise(line, edge.level));
            }
        }
    }

    /// How many edges an input has had.
    pub fn edges(&self, line: u8) -> usize {
        self.lines().inputs[&line].edges
    }

    /// How many of them interrupted Linux.
    pub fn interrupts(&self, line: u8) -> usize {
        self.lines().inputs[&line].interrupts
    }

    /// Every change of an output, which starts low.
    pub fn changes(&self, line: u8) -> Vec<Edge> {
        self.lines().outputs.entry(line).or_default().clone()
    }

    pub fn last_change(&self, line: u8) -> Option<Edge> {
        self.lines().outputs.get(&line)?.last().copied()
    }

    pub fn is_high(&self, line: u8) -> bool {
        self.last_change(line).is_some_and(|edge| edge.level)
    }

    fn lines(&self) -> MutexGuard<'_, Lines> {
        self.0.lock().unwrap()
    }
}

impl Lines {
    fn answer(&mut self, request: Request) -> Result<(), PortError> {
        let line = request.target as u8;
        if let [level] = *request.sent {
            let (level, time_ns) = (level != 0, time::now());
            let changes = self.outputs.entry(line).or_default();
            if level != changes.last().is_some_and(|edge| edge.level) {
                changes.push(Edge { time_ns, level });
            }
        } else {
            let input = self.inputs.get_mut(&line).ok_or(PortError::IO)?;
            request.reply[0] = input.model.level().into_result()?.into();
        }
        Ok(())
    }
}
