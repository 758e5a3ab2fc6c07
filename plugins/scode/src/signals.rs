//! The inputs and outputs that the drive offers.

use tactus_abi::sdk::*;

use crate::codec::{ANIMATIONS, FAULTS, FLAGS, Laser, MAX_BRIGHTNESS, MAX_LEVEL, Report};
use crate::config::Config;

/// The outputs, in the order in which they are declared.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum Output {
    Air,
    Water,
    Level,
    Visible,
    Illumination,
    Animation,
}

impl Output {
    const ALL: [Self; 6] = [
        Self::Air,
        Self::Water,
        Self::Level,
        Self::Visible,
        Self::Illumination,
        Self::Animation,
    ];

    pub fn of(id: OutputId) -> Self {
        Self::ALL[id.0]
    }

    fn spec(self, config: &Config) -> OutputSpec {
        let lamp =
            |name, max| OutputSpec::without_safe_value(name, ValueKind::Integer).within(0.0, max);
        match self {
            Self::Air => OutputSpec::new("air", false),
            Self::Water => OutputSpec::new("water", false),
            Self::Level => {
                OutputSpec::new("level", i64::from(config.level)).within(0.0, MAX_LEVEL.into())
            }
            Self::Visible => OutputSpec::new("visible", config.laser == Laser::Visible),
            Self::Illumination => lamp("illumination", MAX_BRIGHTNESS.into()),
            Self::Animation => lamp("animation", (ANIMATIONS.len() - 1) as f64),
        }
    }
}

#[derive(Debug, Clone, Default)]
pub struct Signals {
    flags: Vec<InputId>,
    faults: Vec<InputId>,
}

impl Signals {
    pub fn declare(config: &Config, setup: &mut Setup) -> Self {
        for output in Output::ALL {
            setup.output(output.spec(config));
        }
        if config.is_file() {
            return Self::default();
        }
        // No report comes while the board restarts. In between, the driver keeps a closer watch.
        let max_age_ns = config.reset_timeout_ns + 3 * SECOND;
        let mut input = |name: &str| setup.input(name, ValueKind::Bool, max_age_ns);
        Self {
            flags: FLAGS.iter().map(|flag| input(flag.name)).collect(),
            faults: FAULTS
                .iter()
                .map(|fault| input(&format!("fault.{}", fault.code.to_ascii_lowercase())))
                .collect(),
        }
    }

    pub fn publish(&self, host: &Host, report: &Report) {
        for (&id, &on) in self.flags.iter().zip(&report.flags) {
            host.publish(id, on);
        }
        for (&id, &on) in self.faults.iter().zip(&report.faults) {
            host.publish(id, on);
        }
    }
}
