//! The machine's inputs and outputs as the cycle sees them, on pins and on devices alike.

mod open;
mod sim;

use std::sync::Arc;
use std::sync::atomic::{AtomicU64, Ordering};

use tactus_abi::{InputId, InputPinBox, OutputId, PortError, Value, ValueKind};
use tactus_motion::{Channel, ToolMode};

pub use self::open::switch_off;
pub(crate) use self::sim::SimPins;
use crate::cycle::Alarm;
use crate::device::Link;
use crate::machine::Binding;
use crate::{Machine, Status};

/// The most edges of one pin that a cycle looks at: as many as Linux keeps.
const MAX_EDGES: usize = 16;

/// A limit switch that closes again this soon after it opened is only bouncing.
const BOUNCE_NS: u64 = 50_000_000;

/// What is known of an input after this cycle's read.
#[derive(Debug, Clone, Copy, Default)]
pub(crate) struct Sample {
    /// None while its device is not ready.
    pub value: Option<f64>,
    /// When it first went low, and when high, since the read before.
    pub edges: [Option<u64>; 2],
}

/// A numbered input, for M66.
#[derive(Debug, Clone, Copy)]
pub(crate) struct Reading {
    pub value: f64,
    pub rose: bool,
    pub fell: bool,
}

/// The one or two switches that a move looks for.
pub(crate) type Switches = [Option<Binding>; 2];

/// Sets a pin or a PWM channel to a value from 0 to 1.
type Setter = Box<dyn FnMut(f64) -> Result<(), PortError> + Send>;

enum InputPort {
    Pin(InputPinBox),
    Signal(usize, InputId),
}

enum OutputPort {
    Pin(Setter),
    Signal(usize, OutputId),
}

struct Output {
    port: OutputPort,
    /// The wire's value with its load off.
    off: f64,
    wanted: f64,
    written: f64,
}

/// The value on each wire, for other threads to look at: the inputs, then the outputs.
#[derive(Debug, Clone, Default)]
pub(crate) struct Mirror(Arc<[AtomicU64]>);

impl Mirror {
    pub fn get(&self, index: usize) -> Option<f64> {
        Some(f64::from_bits(self.0[index].load(Ordering::Relaxed))).filter(|value| !value.is_nan())
    }

    fn set(&self, index: usize, value: f64) {
        self.0[index].store(value.to_bits(), Ordering::Relaxed);
    }
}

impl Sample {
    /// Takes a new value, and notes the edge if it is one.
    pub fn update(&mut self, value: f64, time_ns: u64) {
        let high = value != 0.0;
        if self
            .value
            .replace(value)
            .is_some_and(|old| (old != 0.0) != high)
        {
            self.edges[usize::from(high)].get_or_insert(time_ns);
        }
    }
}

pub(crate) struct Io {
    machine: Arc<Machine>,
    inputs: Vec<(InputPort, Sample)>,
    outputs: Vec<Output>,
    /// For each limit switch, until when it may be bouncing.
    bouncing_until_ns: Vec<u64>,
    pub devices: Vec<Link>,
    pub mirror: Mirror,
    /// The tool's and the coolant's flags of the status.
    switched: u64,
    /// An error of [`send`](Self::send), which the next write reports.
    failure: Option<Alarm>,
}

impl Io {
    /// Reads every input. The first failure is the error, and the rest are read all the same.
    pub fn read(&mut self, now: u64) -> Result<(), Alarm> {
        let mut result = Ok(());
        for (index, device) in self.devices.iter_mut().enumerate() {
            result = result.and(
                device
                    .update(now)
                    .map_err(|trouble| Alarm::Device(index, trouble)),
            );
        }
        for (index, (port, sample)) in self.inputs.iter_mut().enumerate() {
            match port {
                InputPort::Signal(device, input) => {
                    let device = &mut self.devices[*device];
                    *sample = device.take_sample(*input);
                    // The last word of a dead device must not block the reset that reopens it.
                    sample.value = sample.value.filter(|_| device.is_ready());
                }
                InputPort::Pin(pin) => {
                    // A pin that cannot be read is graver than a device's trouble.
                    result = read_pin(pin, sample, now)
                        .map_err(|error| Alarm::InputPin(index, error))
                        .and(result);
                }
            }
            self.mirror.set(index, sample.value.unwrap_or(f64::NAN));
        }
        result
    }

    /// Whether an input is true now.
    pub fn is_on(&self, input: Binding) -> bool {
        self.inputs[input.index]
            .1
            .value
            .is_some_and(|value| (value != 0.0) != input.inverted)
    }

    /// When an input took this state since the read before, even if it has left it again.
    pub fn seen(&self, input: Binding, state: bool) -> Option<u64> {
        self.inputs[input.index].1.edges[usize::from(state != input.inverted)]
    }

    /// A pulse between two reads counts too.
    fn tripped(&self, input: Binding) -> bool {
        self.is_on(input) || self.seen(input, true).is_some()
    }

    pub fn emergency_stop(&self) -> bool {
        self.machine
            .wiring
            .emergency_stop
            .is_some_and(|input| self.tripped(input))
    }

    pub fn open_interlock(&self) -> Option<usize> {
        self.machine
            .wiring
            .interlocks
            .iter()
            .position(|interlock| self.tripped(interlock.binding))
    }

    /// A limit switch that has just closed, other than the `sought` ones. One that stays closed
    /// lets the machine jog off it, and may then bounce as it opens, unless `strict`.
    pub fn limit_hit(&mut self, sought: &Switches, strict: bool, now: u64) -> Option<usize> {
        let mut hit = None;
        for (number, &(_, limit)) in self.machine.wiring.limits.iter().enumerate() {
            let bouncing = !strict && now < self.bouncing_until_ns[number];
            let is_sought = sought.iter().flatten().any(|it| it.index == limit.index);
            if self.seen(limit, true).is_some() && !bouncing && !is_sought {
                hit.get_or_insert(limit.index);
            }
            if self.is_on(limit) || self.seen(limit, false).is_some() {
                self.bouncing_until_ns[number] = now + BOUNCE_NS;
            }
        }
        hit
    }

    /// Whether every device is open and has reported every input.
    pub fn is_ready(&self) -> bool {
        self.devices.iter().all(Link::is_ready)
    }

    pub fn allows_tool(&self) -> bool {
        self.is_ready() && !self.emergency_stop() && self.open_interlock().is_none()
    }

    /// Whether every output has reached its device.
    pub fn is_delivered(&self) -> bool {
        self.outputs
            .iter()
            .all(|output| output.wanted == output.written)
            && self.devices.iter().all(Link::is_delivered)
    }

    /// A numbered input, if it was read after every output so far was delivered.
    pub fn fresh_reading(&self, channel: Channel) -> Option<Reading> {
        let input = self
            .machine
            .wiring
            .input(channel)
            .filter(|_| self.is_delivered())?;
        let (port, sample) = &self.inputs[input.index];
        if matches!(*port, InputPort::Signal(device, id) if !self.devices[device].is_fresh(id)) {
            return None;
        }
        Some(Reading {
            value: input.apply(sample.value?),
            rose: self.seen(input, true).is_some(),
            fell: self.seen(input, false).is_some(),
        })
    }

    pub fn set_tool(&mut self, mode: ToolMode, power: f32) {
        let wiring = &self.machine.wiring;
        let (enable, reverse, level) = (wiring.tool_enable, wiring.tool_reverse, wiring.tool_power);
        self.switch(enable, Status::TOOL_ON, mode != ToolMode::Off);
        self.switch(reverse, Status::TOOL_REVERSE, mode == ToolMode::Reverse);
        if let Some(level) = level {
            let output = &mut self.outputs[level.index];
            output.wanted = level.apply(power.into());
            if let OutputPort::Signal(device, id) = output.port {
                // Full power is the signal's maximum, where it states one.
                let spec = &self.machine.devices[device].outputs[id.0];
                output.wanted *= if spec.max < f64::MAX { spec.max } else { 1.0 };
                if spec.kind == ValueKind::Integer {
                    output.wanted = output.wanted.round();
                }
            }
        }
    }

    pub fn set_coolant(&mut self, mist: bool, flood: bool) {
        self.switch(self.machine.wiring.mist, Status::MIST, mist);
        self.switch(self.machine.wiring.flood, Status::FLOOD, flood);
        self.switch(self.machine.wiring.air_assist, 0, mist || flood);
    }

    fn switch(&mut self, output: Option<Binding>, flag: u64, on: bool) {
        self.switched = if on {
            self.switched | flag
        } else {
            self.switched & !flag
        };
        if let Some(output) = output {
            self.outputs[output.index].wanted = output.apply(f64::from(u8::from(on)));
        }
    }

    /// Toggles the heartbeat, or leaves it off.
    pub fn beat(&mut self, alive: bool) {
        if let Some(heartbeat) = self.machine.wiring.heartbeat {
            let output = &mut self.outputs[heartbeat.index];
            output.wanted = if alive {
                1.0 - output.written
            } else {
                output.off
            };
        }
    }

    /// Sets a wire at once, whatever it was: a job's outputs all go out, and in their order.
    pub fn send(&mut self, index: usize, value: f64, now: u64) {
        self.outputs[index].wanted = value;
        let wiring = &self.machine.wiring;
        for (coolant, flag) in [(wiring.mist, Status::MIST), (wiring.flood, Status::FLOOD)] {
            if coolant.is_some_and(|coolant| coolant.index == index) {
                self.switch(coolant, flag, value != self.outputs[index].off);
            }
        }
        if let Err(alarm) = self.write_one(index, now) {
            self.failure.get_or_insert(alarm);
        }
    }

    /// Writes the outputs that have changed. A slow device gets only the latest of a run of
    /// changes, but a change to off never waits for an earlier one.
    pub fn write(&mut self, now: u64) -> Result<(), Alarm> {
        let mut result = self.failure.take().map_or(Ok(()), Err);
        for index in 0..self.outputs.len() {
            let output = &self.outputs[index];
            let busy = matches!(output.port, OutputPort::Signal(device, id) if self.devices[device].is_pending(id));
            if output.wanted != output.written && (!busy || output.wanted == output.off) {
                result = result.and(self.write_one(index, now));
            }
        }
        result
    }

    fn write_one(&mut self, index: usize, now: u64) -> Result<(), Alarm> {
        let output = &mut self.outputs[index];
        match &mut output.port {
            // After a failure it stays unwritten, so every later cycle tries again.
            OutputPort::Pin(set) => {
                set(output.wanted).map_err(|error| Alarm::OutputPin(index, error))?
            }
            OutputPort::Signal(device, id) => {
                let spec = &self.machine.devices[*device].outputs[id.0];
                if let Some(value) = spec.accept(Value::Float(output.wanted)) {
                    self.devices[*device].set(*id, value, now);
                }
            }
        }
        output.written = output.wanted;
        self.mirror.set(self.inputs.len() + index, output.wanted);
        Ok(())
    }

    /// Wants every pin off from the next write, and puts every device into its safe state.
    pub fn switch_off(&mut self) {
        self.switched = 0;
        self.devices.iter_mut().for_each(Link::make_safe);
        for (index, output) in self.outputs.iter_mut().enumerate() {
            output.wanted = output.off;
            if matches!(output.port, OutputPort::Signal(..)) {
                output.written = output.off;
                self.mirror.set(self.inputs.len() + index, output.off);
            }
        }
    }

    /// Opens the devices that have failed again.
    pub fn recover(&mut self) {
        self.devices.iter_mut().for_each(Link::recover);
    }

    /// Its flags of the status.
    pub fn flags(&self) -> u64 {
        let wiring = &self.machine.wiring;
        let flag = |flag: u64, on: bool| if on { flag } else { 0 };
        let limits = wiring
            .limits
            .iter()
            .map(|&(axis, limit)| flag(Status::LIMIT << axis, self.is_on(limit)));
        limits.fold(self.switched, |all, one| all | one)
            | flag(Status::EMERGENCY_STOP, self.emergency_stop())
            | flag(Status::INTERLOCK, self.open_interlock().is_some())
            | flag(
                Status::PROBE,
                wiring.probe.is_some_and(|probe| self.is_on(probe)),
            )
    }

    /// A bit for each of the first 64 inputs whose wire is high, and for each output that is on.
    pub fn levels(&self) -> [u64; 2] {
        fn bits(each: impl Iterator<Item = bool>) -> u64 {
            each.zip(0..64)
                .fold(0, |all, (on, bit)| all | u64::from(on) << bit)
        }
        [
            bits(
                self.inputs
                    .iter()
                    .map(|(_, sample)| sample.value.is_some_and(|value| value != 0.0)),
            ),
            bits(
                self.outputs
                    .iter()
                    .map(|output| output.written != output.off),
            ),
        ]
    }
}

/// Edges give the time, and catch short pulses. The level has the last word, as edges can be lost.
fn read_pin(pin: &mut InputPinBox, sample: &mut Sample, now: u64) -> Result<(), PortError> {
    sample.edges = [None; 2];
    let level = pin.level().into_result()?;
    for _ in 0..MAX_EDGES {
        let Some(edge) = pin.next_edge(0).into_result()?.into_option() else {
            break;
        };
        sample.edges[usize::from(edge.level)].get_or_insert(edge.time_ns);
    }
    sample.update(f64::from(u8::from(level)), now);
    Ok(())
}
