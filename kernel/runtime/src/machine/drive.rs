//! The `[drive]` table.

use tactus_motion::Mechanics;
use tactus_ports::PinName;
use tactus_rapcores::{Config, Settings};

use super::document::Document;
use super::wiring::Wiring;
use crate::InputError;

/// A RAPcores board that is known to suit the mechanics, and where it is wired.
#[derive(Debug, Clone)]
#[non_exhaustive]
pub struct RapcoresDrive {
    /// What the driver works to.
    pub config: Config,
    /// The table that it was made from.
    pub settings: Settings,
    /// The path of the spidev device.
    pub spi: String,
    /// The input that BUFFER_DTR is wired to.
    pub buffer_dtr: PinName,
    /// The input that MOVE_DONE is wired to.
    pub move_done: PinName,
}

pub(super) fn read(
    document: &Document,
    mechanics: &Mechanics,
    wiring: &Wiring,
) -> Result<RapcoresDrive, InputError> {
    let kind: String = document.read("drive.type", &[])?;
    if kind != "rapcores" {
        return Err(document.error("drive.type", "must be \"rapcores\""));
    }
    let settings: Settings = document.read("drive", &["type"])?;
    let mut rates = mechanics.max_step_rates();
    if let Some((motor, hz)) = wiring.pulses {
        // A segment has whole pulses, so up to one more than its share.
        rates[motor] = hz + 1.0 / mechanics.cycle_s();
    }
    let used = rates
        .iter()
        .rposition(|&rate| rate > 0.0)
        .map_or(0, |last| last + 1);
    let rates = &rates[..used];
    let config = Config::new(&settings, mechanics.cycle_ns, rates).map_err(|error| {
        let path = match error.key {
            "cycle_us" => "motion.cycle_us".to_owned(),
            key => format!("drive.{key}"),
        };
        document.error(&path, format_args!("cannot work: {}", error.message))
    })?;
    let pin = |path, name: &str| {
        name.parse::<PinName>()
            .map_err(|error| document.error(path, format_args!("is wrong: {error}")))
    };
    Ok(RapcoresDrive {
        config,
        buffer_dtr: pin("drive.buffer_dtr", &settings.buffer_dtr)?,
        move_done: pin("drive.move_done", &settings.move_done)?,
        spi: settings.spi.clone(),
        settings,
    })
}
