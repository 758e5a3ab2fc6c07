//! Following error: step counters and encoders against where the motors were sent. No I/O.

use tactus_abi::{Fault, FaultKind, MAX_MOTORS};

use crate::Settings;
use crate::codec::Counts;

/// The lowest and the highest step at which each motor may be.
pub(crate) type Span = [(i64, i64); MAX_MOTORS];

/// What the counters read at position zero, and how they wrap.
#[derive(Debug)]
pub(crate) struct Readback {
    pub zero: Counts,
    pub count_bits: u32,
}

impl Readback {
    /// Checks `counts`, read while the motors were within `span`.
    pub(crate) fn check(
        &self,
        settings: &Settings,
        counts: &Counts,
        span: &Span,
        moving: bool,
    ) -> Result<(), Fault> {
        // A step comes out a tick after it was earned, and up to half a step late if an earlier
        // host left the phase between steps.
        let slack = i64::from(moving);
        for (m, &(low, high)) in span[..settings.motors].iter().enumerate() {
            let fault = |message, steps| {
                Err(Fault::new(FaultKind::FOLLOWING, message).on_motor(m as u8, Some(steps)))
            };
            if settings.step_counters {
                let count = counts.steps[m].wrapping_sub(self.zero.steps[m]);
                let off = self.steps_off(count, settings.stride.into(), low, high);
                if off.abs() > slack as f64 {
                    return fault(
                        "the board's step counter is not where the motor was sent; check the SPI \
                         wiring, and that the gateware has step counters",
                        off.round() as i64,
                    );
                }
            }
            let ratio = settings.encoder_counts_per_step.get(m);
            if let Some(&ratio) = ratio.filter(|&&ratio| ratio != 0.0) {
                let count = counts.encoders[m].wrapping_sub(self.zero.encoders[m]);
                let off = self.steps_off(count, ratio, low, high);
                // A coarse encoder is up to one count off without any error.
                let allowed = f64::from(settings.following_error_steps) + ratio.abs().recip();
                if off.abs() > allowed {
                    return fault(
                        "following error: the encoder is not where the motor was sent; check for \
                         a stall or a crash, and encoder_counts_per_step",
                        off.round() as i64,
                    );
                }
            }
        }
        Ok(())
    }

    /// How many steps a wrapping `count` lies above `high` or, negative, below `low`.
    fn steps_off(&self, count: u64, per_step: f64, low: i64, high: i64) -> f64 {
        let unused_bits = 64 - self.count_bits;
        let expected = (low as f64 * per_step) as i64;
        let beyond = ((count as i64).wrapping_sub(expected) << unused_bits) >> unused_bits;
        let step = (expected + beyond) as f64 / per_step;
        step - step.clamp(low as f64, high as f64)
    }
}
