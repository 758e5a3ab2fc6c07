//! One channel of the firmware: a free-running counter, and a step whenever it runs out.

use tactus_abi::sdk::US;

pub struct Motor {
    pub position: i64,
    pub target: i64,
    pub max: i64,
    pub min: i64,
    pub delay: u32,
    pub coils: bool,
    /// The sum of all steps, which neither a new coordinate nor a reset changes.
    pub steps: i64,
    ran_out_ns: u64,
}

impl Motor {
    pub fn new(now_ns: u64, steps: i64) -> Self {
        Self {
            position: 0,
            target: 0,
            max: 1 << 30,
            min: -(1 << 30),
            delay: 80,
            coils: false,
            steps,
            ran_out_ns: now_ns,
        }
    }

    fn period_ns(&self) -> u64 {
        (u64::from(self.delay) + 1) * 32 * US
    }

    pub fn advance(&mut self, now_ns: u64) {
        let periods = (now_ns - self.ran_out_ns) / self.period_ns();
        if periods > 0 {
            self.ran_out_ns += periods * self.period_ns();
            let periods = periods as i64;
            let steps = (self.target - self.position).clamp(-periods, periods);
            self.position += steps;
            self.steps += steps;
            self.coils = steps.abs() == periods;
        }
    }

    /// A counter that is already past the new delay runs out once, now.
    pub fn set_delay(&mut self, now_ns: u64, delay: u32) {
        self.delay = delay.max(30);
        self.ran_out_ns = self.ran_out_ns.max(now_ns.saturating_sub(self.period_ns()));
    }

    pub fn takes(&self, coordinate: i64) -> bool {
        self.min < coordinate && coordinate < self.max
    }
}
