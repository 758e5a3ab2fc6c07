//! A relay and a door switch on an I2C port expander in the style of the PCF8574.
//!
//! Writing a byte sets its eight pins: 0 pulls a pin low, and 1 lets it float high. Reading gives
//! their levels. The relay is on while its pin is low, and the closed door pulls its own pin low.

#![forbid(unsafe_code)]

use serde::Deserialize;
use tactus_abi::sdk::*;

const RELAY_PIN: u8 = 1 << 0;
const DOOR_PIN: u8 = 1 << 1;
const POLL_NS: u64 = 10 * MS;

#[derive(Deserialize)]
struct Config {
    bus: String,
    address: u8,
}

#[derive(Clone, Copy)]
struct Expander {
    address: u8,
    door_closed: InputId,
}

impl Plugin for Expander {
    type Driver = Driver;

    fn new(settings: &Settings, setup: &mut Setup) -> Result<Self, SettingsError> {
        let Config { bus, address } = settings.parse()?;
        if !(0x20..=0x27).contains(&address) {
            return Err(settings.error("address", "must be from 0x20 to 0x27"));
        }
        setup.port(PortSpec::i2c("bus", &bus));
        setup.output(OutputSpec::new("relay", false));
        let door_closed = setup.input("door_closed", ValueKind::Bool, 10 * POLL_NS);
        Ok(Self {
            address,
            door_closed,
        })
    }

    fn open(&self, host: Host) -> Result<Driver, Fault> {
        let mut driver = Driver {
            expander: *self,
            bus: host.i2c("bus")?,
            next_poll_ns: 0,
            host,
        };
        driver.safe_state()?;
        Ok(driver)
    }

    fn model(&self, _: &Settings) -> Result<Option<Box<dyn Model>>, SettingsError> {
        Ok(Some(Box::new(Chip {
            address: self.address,
            written: 0xFF,
            door_closed: true,
        })))
    }
}

struct Driver {
    expander: Expander,
    bus: I2c,
    next_poll_ns: u64,
    host: Host,
}

impl Driver {
    fn transfer(&mut self, sent: &[u8], received: &mut [u8]) -> Result<(), Fault> {
        let outcome = self.bus.transfer(self.expander.address, sent, received);
        outcome.map_err(|error| Fault::port("the expander does not answer", error))
    }
}

impl Device for Driver {
    fn set_output(&mut self, change: Change) -> Result<(), Fault> {
        let low_pins = if change.value.as_bool() { RELAY_PIN } else { 0 };
        self.transfer(&[!low_pins], &mut [])?;
        self.host.delivered(change);
        Ok(())
    }

    fn service(&mut self, wait_ns: u64) -> Result<(), Fault> {
        let now_ns = self.host.now_ns();
        if now_ns < self.next_poll_ns {
            self.host
                .sleep_until(self.next_poll_ns.min(now_ns + wait_ns));
            return Ok(());
        }
        self.next_poll_ns = now_ns + POLL_NS;
        let mut levels = [0];
        self.transfer(&[], &mut levels)?;
        self.host
            .publish(self.expander.door_closed, levels[0] & DOOR_PIN == 0);
        Ok(())
    }

    fn safe_state(&mut self) -> Result<(), Fault> {
        self.transfer(&[0xFF], &mut [])
    }
}

struct Chip {
    address: u8,
    written: u8,
    door_closed: bool,
}

impl Model for Chip {
    fn i2c(&mut self, _: &mut Wires, _: &str, address: u8, sent: &[u8], reply: &mut [u8]) -> bool {
        if address == self.address {
            self.written = *sent.last().unwrap_or(&self.written);
            reply.fill(self.written & if self.door_closed { !DOOR_PIN } else { 0xFF });
        }
        address == self.address
    }

    fn get(&self, name: &str) -> Option<Value> {
        match name {
            "relay" => Some((self.written & RELAY_PIN == 0).into()),
            "door_closed" => Some(self.door_closed.into()),
            _ => None,
        }
    }

    fn set(&mut self, _: &mut Wires, name: &str, value: Value) -> bool {
        if name == "door_closed" {
            self.door_closed = value.as_bool();
        }
        name == "door_closed"
    }
}

export_plugin!(device, "example", Expander);
