//! The divider that turns clocks into the ticks of the DDA.

/// Evenly spaced ticks.
#[derive(Debug, Clone, Copy)]
pub(super) struct Ticks {
    first: u64,
    period: u64,
    pub count: u64,
}

impl Ticks {
    /// The clock of the `nth` tick, counting from 1.
    pub fn clock_of(&self, nth: u64) -> u64 {
        self.first + (nth - 1) * self.period
    }

    pub fn period(&self) -> u64 {
        self.period
    }
}

/// An 8-bit counter that returns to 0 when it matches the divider. A match is a tick unless the
/// clock before was a match too, which is how divider 0 stops the ticks.
#[derive(Debug, Default)]
pub(super) struct Ticker {
    counter: u8,
    matched: bool,
    /// Whether the last clock was a tick.
    pub ticked: bool,
}

impl Ticker {
    /// All ticks from clock `now` on, if the divider stays as it is.
    pub fn ahead(&self, now: u64, divider: u8) -> Ticks {
        Ticks {
            first: now + u64::from(divider.wrapping_sub(self.counter)),
            period: u64::from(divider) + 1,
            count: if divider == 0 {
                u64::from(!self.matched)
            } else {
                u64::MAX
            },
        }
    }

    /// Runs the clocks `now..end`, at least one, and gives the ticks among them.
    pub fn run(&mut self, now: u64, end: u64, divider: u8) -> Ticks {
        let mut ticks = self.ahead(now, divider);
        if end <= ticks.first {
            *self = Self {
                counter: self.counter.wrapping_add((end - now) as u8),
                ..Self::default()
            };
            ticks.count = 0;
        } else {
            let after_first = end - 1 - ticks.first;
            ticks.count = ticks.count.min(1 + after_first / ticks.period);
            self.counter = (after_first % ticks.period) as u8;
            self.matched = self.counter == 0;
            self.ticked = ticks.count > 0 && ticks.clock_of(ticks.count) == end - 1;
        }
        ticks
    }
}
