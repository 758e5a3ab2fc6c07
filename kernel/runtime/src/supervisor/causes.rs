//! Puts alarms into words for the operator.

use std::sync::Arc;

use super::Context;
use crate::cycle::Alarm;
use crate::device::{Shared, Trouble};
use crate::printable;

const LOST: &str = "the position is lost";

pub(super) fn explain(alarm: &Alarm, context: &Context, devices: &[Arc<Shared>]) -> String {
    let wiring = &context.machine.wiring;
    printable(&match *alarm {
        Alarm::Drive(ref fault) => format!("the drive: {fault}; {LOST}"),
        Alarm::EmergencyStop => format!("emergency stop; {LOST}"),
        Alarm::HardLimit(input, _) => format!(
            "a limit switch was hit ({}); {LOST}",
            wiring.input_names(input)
        ),
        Alarm::InputPin(input, error) => format!(
            "cannot read the input {}: {error}; {LOST}",
            wiring.input_names(input)
        ),
        Alarm::OutputPin(output, error) => format!(
            "cannot set the output {}: {error}; it may still be on, and {LOST}",
            wiring.outputs[output].name
        ),
        Alarm::Device(index, trouble) | Alarm::PluginDrive(index, trouble) => {
            let device = &context.machine.devices[index];
            let what = match trouble {
                Trouble::Failed => format!("has failed: {}", devices[index].fault()),
                Trouble::Hung => "hangs; its outputs may still be on".to_owned(),
                Trouble::Stale(input) => {
                    let spec = &device.inputs[input.0];
                    format!(
                        "has left its input `{}` stale for over {} ms",
                        spec.name,
                        spec.max_age_ns / 1_000_000
                    )
                }
                Trouble::Behind => "does not take its outputs as fast as they come".to_owned(),
            };
            let (name, plugin) = (&device.name, device.plugin.name());
            match alarm {
                Alarm::PluginDrive(..) => format!("the drive (plugin {plugin}) {what}; {LOST}"),
                _ => format!("the device `{name}` (plugin {plugin}) {what}"),
            }
        }
        Alarm::InputTimeout(line) => format!("line {line}: M66 timed out waiting for its input"),
        Alarm::TooManyActions => {
            "more outputs are tied to motion than the lead has room for".to_owned()
        }
        Alarm::OffPath => {
            "a path did not start where the machine stands, and was not run".to_owned()
        }
        Alarm::Supervisor => context.abort_cause.clone().unwrap_or_default(),
    })
}
