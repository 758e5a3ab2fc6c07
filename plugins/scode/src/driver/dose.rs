//! Turns power into pulses, since the firmware cannot queue a power level.

use crate::codec::{Beam, MIN_TICKS};
use crate::config::{Config, Pulses};

/// Pulses always fill their action exactly. The firmware would carry spare time into the next
/// action, and fire there.
#[derive(Debug, Default)]
pub struct Dose {
    /// Lit ticks that were too few for a pulse or, if negative, too many for a gap.
    owed: f64,
    /// Steps of the major axis since the last pulse by distance.
    travelled: u32,
}

impl Dose {
    /// The beam for an action that should be lit for `energy` of its `ticks`. It may add a few.
    pub fn beam(&mut self, config: &Config, ticks: &mut u32, energy: f64, major: u32) -> Beam {
        match config.pulses {
            _ if energy <= 0.0 => Beam::Dark,
            Pulses::Continuous => Beam::Continuous,
            Pulses::Timed if energy > 0.9999 * f64::from(*ticks) => Beam::Continuous,
            Pulses::Timed => self.timed(config.pulse_period_ticks, *ticks, energy),
            Pulses::Distance => self.spaced(config, ticks, energy, major),
        }
    }

    /// Very faint and very bright greys get fewer pulses, each within the firmware's limits.
    fn timed(&mut self, period: u32, ticks: u32, energy: f64) -> Beam {
        let wanted = energy + std::mem::take(&mut self.owed);
        let most = ((ticks + period / 2) / period).max(1);
        for count in (1..=most)
            .rev()
            .filter(|&count| ticks.is_multiple_of(count))
        {
            let (period, width) = (ticks / count, (wanted / f64::from(count)).round() as u32);
            if width >= MIN_TICKS && width + MIN_TICKS <= period {
                return Beam::Timed { period, width };
            }
        }
        let lit = wanted >= f64::from(MIN_TICKS);
        self.owed = wanted - if lit { f64::from(ticks) } else { 0.0 };
        if lit { Beam::Continuous } else { Beam::Dark }
    }

    /// The firmware forgets the distance left over after each action, so pulses are counted here.
    fn spaced(&mut self, config: &Config, ticks: &mut u32, energy: f64, major: u32) -> Beam {
        self.travelled += major;
        let most = ticks.div_ceil(config.pulse_period_ticks) + 1;
        let count = (self.travelled / config.pulse_steps).min(most);
        self.travelled %= config.pulse_steps;
        if count == 0 {
            return Beam::Dark;
        }
        let width = f64::from(config.pulse_width_ticks) * energy / f64::from(*ticks);
        let period = ticks.div_ceil(count).max(2 * MIN_TICKS);
        let width = (width.round() as u32).clamp(MIN_TICKS, period - MIN_TICKS);
        *ticks = period * count;
        let gives_count = |&steps: &u32| major.checked_div(steps) == Some(count);
        match [config.pulse_steps, major / count]
            .into_iter()
            .find(gives_count)
        {
            Some(steps) => Beam::Distance { steps, width },
            None => Beam::Timed { period, width },
        }
    }
}
