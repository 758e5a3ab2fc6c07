//! A switch on a GPIO input.

use tactus_abi::std_types::{ROk, ROption};
use tactus_abi::{Edge, InputPin, InputPinBox, PortResult};

use crate::time;

struct Switch<F> {
    is_high: F,
    reported: bool,
}

/// A pin whose level is whatever `is_high` says. It does not wait for edges.
pub fn switch(is_high: impl Fn() -> bool + Send + 'static) -> InputPinBox {
    let reported = is_high();
    InputPinBox::boxed(Switch { is_high, reported })
}

impl<F: Fn() -> bool + Send> InputPin for Switch<F> {
    fn level(&mut self) -> PortResult<bool> {
        ROk((self.is_high)())
    }

    fn next_edge(&mut self, _timeout_ns: u64) -> PortResult<ROption<Edge>> {
        let level = (self.is_high)();
        let changed = level != std::mem::replace(&mut self.reported, level);
        let edge = changed.then(|| Edge {
            time_ns: time::now(),
            level,
        });
        ROk(edge.into())
    }
}
