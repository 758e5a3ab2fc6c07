//! A model behind ports, for `--sim` and for tests.
//!
//! The model runs when a port or the [`Simulator`] is used, one event after another at their own
//! times. A wait sleeps on the clock until the next event, so on a virtual clock it is exact.

mod noise;
mod ports;
mod script;
mod world;

use std::sync::atomic::{AtomicBool, Ordering};
use std::sync::{Arc, Mutex, MutexGuard, PoisonError};

pub use noise::Noise;
use world::World;

use crate::sdk::US;
use crate::{
    ClockBox, Fault, FaultKind, InstanceBox, ModelBox, Port, PortSpec, SerialBox, Settings,
    SettingsError, Value,
};

/// A powered model with its wires. Clones share it.
#[derive(Clone)]
pub struct Simulator {
    world: Arc<Mutex<World>>,
    clock: ClockBox,
}

impl Simulator {
    /// Powers `model` on, now, behind `ports`.
    pub fn new(model: ModelBox, ports: &[PortSpec], clock: ClockBox) -> Self {
        let world = World::new(model, ports, clock.now_ns());
        Self {
            world: Arc::new(Mutex::new(world)),
            clock,
        }
    }

    /// Powers on the instance's own model, with the `sim.events` of its table to come.
    pub fn of_instance(
        instance: &mut InstanceBox,
        settings: &Settings,
        clock: ClockBox,
    ) -> Result<Self, SettingsError> {
        let model = instance.model().into_result()?.into_option();
        let model = model.ok_or_else(|| settings.error("plugin", "it has no model to simulate"))?;
        let simulator = Self::new(model, &instance.ports(), clock);
        let events = script::read(settings, |name| simulator.get(name))?;
        simulator.world().script = events;
        Ok(simulator)
    }

    /// The world, brought up to now.
    fn world(&self) -> MutexGuard<'_, World> {
        let mut world = self.world.lock().unwrap_or_else(PoisonError::into_inner);
        world.run_until(self.clock.now_ns());
        world
    }

    /// Opens the driver's end of a port. What the model sent before is waiting there.
    pub fn open(&self, name: &str) -> Result<Port, Fault> {
        ports::open(self, name)
    }

    /// A named part of the model's state.
    pub fn get(&self, name: &str) -> Option<Value> {
        self.world().get(name)
    }

    /// Changes a named part of the model's state.
    pub fn set(&self, name: &str, value: impl Into<Value>) -> Result<(), Fault> {
        self.world().set(name, value.into())
    }

    /// From now on, damages bytes in both directions on every port. The default noise is none.
    pub fn set_noise(&self, noise: Noise) {
        self.world().noise.restart(noise);
    }

    /// How many bytes noise has hit.
    pub fn noise_hits(&self) -> u64 {
        self.world().noise.hits
    }

    /// Pulls or plugs the cable. While it is out, every port fails and what is sent is lost.
    pub fn set_plugged(&self, plugged: bool) {
        self.world().set_plugged(plugged);
    }

    /// Why the model broke, if it has. Its ports fail from then on.
    pub fn fault(&self) -> Option<Fault> {
        self.world().fault.clone()
    }

    /// Plays the device at the far end of a real line, such as a pty, until `stop` is set. The
    /// clock must be a real one.
    ///
    /// For real SPI, I2C and GPIO, [open](Self::open) the port and pass each request on to it.
    pub fn serve_serial(
        &self,
        name: &str,
        line: &mut SerialBox,
        stop: &AtomicBool,
    ) -> Result<(), Fault> {
        let Port::Serial(mut model) = self.open(name)? else {
            return Err(Fault::new(
                FaultKind::INTERNAL,
                format!("port `{name}` is not serial"),
            ));
        };
        let mut buffer = [0; 4096];
        while !stop.load(Ordering::Relaxed) {
            let count = line
                .read(buffer.as_mut_slice().into(), 100 * US)
                .into_result()?;
            model.write(buffer[..count].into()).into_result()?;
            let count = model.read(buffer.as_mut_slice().into(), 0).into_result()?;
            if count > 0 {
                line.write(buffer[..count].into()).into_result()?;
            }
        }
        Ok(())
    }
}
