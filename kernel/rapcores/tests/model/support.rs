//! Messages and a recording probe.

use std::collections::BTreeMap;

use tactus_rapcores::model::{Pin, Probe};

/// The clocks at which each pin toggled.
#[derive(Debug, Default, PartialEq)]
pub struct Recording(pub BTreeMap<Pin, Vec<u64>>);

impl Recording {
    pub fn of(&self, pin: Pin) -> &[u64] {
        self.0.get(&pin).map_or(&[], Vec::as_slice)
    }
}

impl Probe for Recording {
    const STEPS: bool = true;

    fn edge(&mut self, pin: Pin, clock: u64, level: bool) {
        let edges = self.0.entry(pin).or_default();
        let was = (edges.len() % 2 == 1) ^ (pin == Pin::BufferDtr);
        assert_ne!(level, was, "{pin:?} at {clock} is no edge");
        edges.push(clock);
    }
}
