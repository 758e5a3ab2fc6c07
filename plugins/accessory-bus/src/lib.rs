//! The master of the Smoothie accessory protocol, over UART, SPI or I2C.
//!
//! One instance talks to one accessory, and offers the memory of its modules as signals. The
//! [`codec`] is pure, and the driver and the [`model`] share nothing else of the protocol.
//! `docs/accessory-bus.md` has the settings, and what is decided here that the protocol leaves open.

#![forbid(unsafe_code)]

pub mod codec;
mod config;
mod driver;
pub mod model;

use std::sync::Arc;

use tactus_abi::sdk::*;

use config::Config;
use driver::Driver;

struct AccessoryBus(Arc<Config>);

impl Plugin for AccessoryBus {
    type Driver = Driver;

    fn new(settings: &Settings, setup: &mut Setup) -> Result<Self, SettingsError> {
        let config = Config::read(settings)?;
        config.declare(setup);
        Ok(Self(Arc::new(config)))
    }

    fn open(&self, host: Host) -> Result<Driver, Fault> {
        Driver::open(self.0.clone(), host)
    }

    fn model(&self, settings: &Settings) -> Result<Option<Box<dyn Model>>, SettingsError> {
        Ok(Some(Box::new(model::Accessory::new(settings)?)))
    }
}

export_plugin!(device, "accessory-bus", AccessoryBus);
