//! One motor's accumulator, over any number of ticks at once.
//!
//! On a tick STEP becomes `phase > 0`; then `phase += rate`, then `rate += slope`, all wrapping at
//! 64 bits. While the rate stays within `0..2^63` the phase can jump over neither the high nor the
//! low half of its circle, so STEP rises once for each multiple of 2^64 that the unwrapped phase
//! passes, and the phase is the sum of an arithmetic series. A negative rate is the mirror image:
//! `x -> 2^63 - x` turns the circle round and maps the high half onto itself. A run of ticks is
//! therefore cut only where the rate changes sign, which sound traffic never makes it do.

/// What an idle tick takes off a positive phase.
const IDLE_ROLLBACK: i64 = i64::MAX - 100;

#[derive(Debug, Clone, Copy, Default)]
pub(super) struct Dda {
    pub phase: i64,
    pub rate: i64,
    /// The level of the STEP pin.
    pub step: bool,
}

impl Dda {
    /// Runs `ticks` ticks and gives the rising STEP edges. `slope` is the running segment's
    /// increment of the increment, or `None` while idle.
    pub fn run(&mut self, ticks: u64, slope: Option<i64>) -> u64 {
        if ticks == 0 {
            return 0;
        }
        let Some(slope) = slope else {
            return self.idle(ticks);
        };
        // STEP lags the phase by a tick: it shows what came before, and not the last addition.
        let mut rises = self.show();
        let mut left = ticks - 1;
        while left > 0 {
            let (added, crossings) = self.add_while_sign_holds(left, slope);
            left -= added;
            rises += crossings;
        }
        self.step = self.phase > 0;
        self.phase = self.phase.wrapping_add(self.rate);
        self.rate = self.rate.wrapping_add(slope);
        rises
    }

    fn idle(&mut self, ticks: u64) -> u64 {
        // Two rollbacks end any positive phase, and a third tick lowers STEP for good.
        let mut rises = 0;
        for _ in 0..ticks.min(3) {
            rises += self.show();
            if self.phase > 0 {
                self.phase -= IDLE_ROLLBACK;
            }
        }
        rises
    }

    fn show(&mut self) -> u64 {
        let was = std::mem::replace(&mut self.step, self.phase > 0);
        u64::from(self.step && !was)
    }

    /// Makes from one to `most` additions. Gives how many, and how often the phase turned positive.
    fn add_while_sign_holds(&mut self, most: u64, slope: i64) -> (u64, u64) {
        const TOP: i128 = i64::MAX as i128;
        let mirrored = self.rate < 0;
        let mirror = |phase: i64| {
            if mirrored {
                i64::MIN.wrapping_sub(phase)
            } else {
                phase
            }
        };
        let first = i128::from(self.rate.unsigned_abs());
        let change = if mirrored {
            -i128::from(slope)
        } else {
            i128::from(slope)
        };

        let (count, crossings);
        if first > TOP {
            // Exactly half a turn can jump from 0 to -2^63, over the high half.
            let before = self.phase;
            self.phase = before.wrapping_add(self.rate);
            (count, crossings) = (1, u64::from(before <= 0 && self.phase > 0));
        } else {
            let rate_of = |nth: u64| first + change * i128::from(nth - 1);
            count = match rate_of(most) {
                ..0 => (first / -change) as u64 + 1,
                0..=TOP => most,
                _ => ((TOP - first) / change) as u64 + 1,
            };
            let start = i128::from(mirror(self.phase));
            let end = start + (((first + rate_of(count)) * i128::from(count)) >> 1);
            crossings = (((end - 1) >> 64) - ((start - 1) >> 64)) as u64;
            self.phase = mirror(end as i64);
        }
        self.rate = self.rate.wrapping_add(slope.wrapping_mul(count as i64));
        (count, crossings)
    }
}
