//! Opens the wiring's pins, on Linux or on the simulator.

use std::path::Path;
use std::sync::Arc;
use std::sync::atomic::AtomicU64;

use tactus_abi::Value;
use tactus_ports::{Pwm, open_input, open_output};

use super::{InputPort, Io, Mirror, Output, OutputPort, Sample, Setter, SimPins};
use crate::device::Link;
use crate::machine::{Sink, Source};
use crate::tap::BusMeter;
use crate::{Machine, StartError};

impl Io {
    /// Every output starts off. With `sim`, no Linux device is touched.
    pub fn open(
        machine: Arc<Machine>,
        devices: Vec<Link>,
        sim: Option<&SimPins>,
        meter: &BusMeter,
    ) -> Result<Self, StartError> {
        let wiring = &machine.wiring;
        let wires = wiring.sources.len() + wiring.sinks.len();
        let mirror = Mirror(
            (0..wires)
                .map(|_| AtomicU64::new(f64::NAN.to_bits()))
                .collect(),
        );
        let mut outputs = Vec::new();
        for (index, sink) in wiring.sinks.iter().enumerate() {
            let mut off = wiring.outputs[index].binding.apply(0.0);
            let port = if let Sink::Signal(device, id) = *sink {
                let safe = machine.devices[device].outputs[id.0].safe.into_option();
                off = safe.map_or(0.0, Value::as_float);
                OutputPort::Signal(device, id)
            } else {
                let mut set = match sim {
                    Some(sim) => sim.output(index),
                    None => open_setter(&machine, index)?,
                };
                let meter = meter.clone();
                OutputPort::Pin(Box::new(move |value| meter.time(|| set(value)).1))
            };
            mirror.set(wiring.sources.len() + index, off);
            outputs.push(Output {
                port,
                off,
                wanted: off,
                written: off,
            });
        }
        let mut inputs = Vec::new();
        for (index, source) in wiring.sources.iter().enumerate() {
            let port = match (source, sim) {
                (&Source::Signal(device, id), _) => InputPort::Signal(device, id),
                (Source::Pin(_), Some(sim)) => InputPort::Pin(meter.input(sim.input(index))),
                (Source::Pin(pin), None) => InputPort::Pin(meter.input(open_input(pin)?)),
            };
            inputs.push((port, Sample::default()));
        }
        Ok(Self {
            bouncing_until_ns: vec![0; wiring.limits.len()],
            machine,
            inputs,
            outputs,
            devices,
            mirror,
            switched: 0,
            failure: None,
        })
    }
}

/// Opens an output on Linux, off. A device's signal has nothing to open.
fn open_setter(machine: &Machine, index: usize) -> Result<Setter, StartError> {
    let off = machine.wiring.outputs[index].binding.apply(0.0);
    Ok(match &machine.wiring.sinks[index] {
        Sink::Pin(name) => {
            let mut pin = open_output(name, off != 0.0)?;
            Box::new(move |value| pin.set(value != 0.0).into_result())
        }
        Sink::Pwm(chip, channel) => {
            let folder = Path::new("/sys/class/pwm").join(chip);
            let mut pwm = Pwm::open(&folder, *channel, machine.wiring.pwm_period_ns, off)
                .map_err(|error| StartError::Pwm(format!("{chip}:{channel}"), error))?;
            Box::new(move |duty| pwm.set(duty))
        }
        Sink::Signal(..) => Box::new(|_| Ok(())),
    })
}

/// Switches off every GPIO and PWM output of a machine whose process has ended. It tries them
/// all, and gives the errors of those that it could not reach.
pub fn switch_off(machine: &Machine) -> Vec<StartError> {
    let outputs = 0..machine.wiring.sinks.len();
    outputs
        .filter_map(|index| open_setter(machine, index).err())
        .collect()
}
