//! A plugin for tests. Its output `trick` makes it panic (1), err (2), hang (3) or fall silent (4).

#![forbid(unsafe_code)]

use std::time::Duration;

use tactus_abi::sdk::*;

struct Unruly(InputId);

struct Driver {
    host: Host,
    alive: InputId,
    trick: i64,
}

struct Nothing;

impl Model for Nothing {}

impl Plugin for Unruly {
    type Driver = Driver;

    fn new(_: &Settings, setup: &mut Setup) -> Result<Self, SettingsError> {
        setup.output(OutputSpec::new("trick", 0));
        Ok(Self(setup.input("alive", ValueKind::Bool, 3000 * MS)))
    }

    fn open(&self, host: Host) -> Result<Driver, Fault> {
        Ok(Driver {
            host,
            alive: self.0,
            trick: 0,
        })
    }

    fn model(&self, _: &Settings) -> Result<Option<Box<dyn Model>>, SettingsError> {
        Ok(Some(Box::new(Nothing)))
    }
}

impl Device for Driver {
    fn set_output(&mut self, change: Change) -> Result<(), Fault> {
        self.trick = change.value.as_integer();
        self.host.delivered(change);
        Ok(())
    }

    fn service(&mut self, wait_ns: u64) -> Result<(), Fault> {
        match self.trick {
            1 => panic!("it was asked to"),
            2 => return Err(Fault::new(FaultKind::DEVICE, "it was asked to")),
            3 => std::thread::sleep(Duration::from_secs(3)),
            4 => {}
            _ => self.host.publish(self.alive, true),
        }
        self.host.sleep_until(self.host.now_ns() + wait_ns);
        Ok(())
    }

    fn safe_state(&mut self) -> Result<(), Fault> {
        self.trick = 0;
        Ok(())
    }
}

export_plugin!(device, "unruly", Unruly);
