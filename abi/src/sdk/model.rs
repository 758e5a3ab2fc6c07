//! A device model, in plain Rust.

use std::sync::{Arc, Mutex, MutexGuard, PoisonError};

use abi_stable::std_types::{ROption, RResult, RSlice, RSliceMut, RStr};

use super::guard::Guard;
use crate::{Fault, ModelBox, Value, Wires};

/// The far end of a driver's ports. Implement the methods for the ports that the device has.
///
/// Time is [`Wires::now_ns`], counted from power-on, and never goes back. All that is due has been
/// [advanced](Model::advance) before any other call.
pub trait Model: Send + 'static {
    /// When it next acts by itself. This is asked after every call.
    fn next_event_ns(&self) -> Option<u64> {
        None
    }

    /// Does what is due. It is called at power-on, at each time that `next_event_ns` gave, and
    /// whenever else time has passed before the model is used or looked at.
    fn advance(&mut self, _wires: &mut Wires) {}

    /// The driver opened a port.
    fn opened(&mut self, _wires: &mut Wires, _port: &str) {}

    /// The last bit of a byte has arrived on a serial line.
    fn serial(&mut self, _wires: &mut Wires, _port: &str, _byte: u8) {}

    /// An SPI transfer has ended. `reply` is as long as `sent`, and starts as all `0xFF`.
    fn spi(&mut self, _wires: &mut Wires, _port: &str, _sent: &[u8], _reply: &mut [u8]) {}

    /// An I2C transfer has ended. `reply` starts as all `0xFF`. Gives whether it is acknowledged.
    fn i2c(
        &mut self,
        _wires: &mut Wires,
        _port: &str,
        _address: u8,
        _sent: &[u8],
        _reply: &mut [u8],
    ) -> bool {
        false
    }

    /// The driver set an output pin.
    fn pin(&mut self, _wires: &mut Wires, _port: &str, _level: bool) {}

    /// A named part of its state, for tests and reports. It knows every name that `set` takes.
    fn get(&self, _name: &str) -> Option<Value> {
        None
    }

    /// Changes a named part of its state, as a test or a scripted event asks. `value` has the type
    /// that `get` gives. Gives whether it took the value.
    fn set(&mut self, _wires: &mut Wires, _name: &str, _value: Value) -> bool {
        false
    }
}

fn lock<M>(model: &Mutex<M>) -> MutexGuard<'_, M> {
    model.lock().unwrap_or_else(PoisonError::into_inner)
}

/// Lets a test keep a handle on a model that it gives away.
impl<M: Model> Model for Arc<Mutex<M>> {
    fn next_event_ns(&self) -> Option<u64> {
        lock(self).next_event_ns()
    }

    fn advance(&mut self, wires: &mut Wires) {
        lock(self).advance(wires);
    }

    fn opened(&mut self, wires: &mut Wires, port: &str) {
        lock(self).opened(wires, port);
    }

    fn serial(&mut self, wires: &mut Wires, port: &str, byte: u8) {
        lock(self).serial(wires, port, byte);
    }

    fn spi(&mut self, wires: &mut Wires, port: &str, sent: &[u8], reply: &mut [u8]) {
        lock(self).spi(wires, port, sent, reply);
    }

    fn i2c(
        &mut self,
        wires: &mut Wires,
        port: &str,
        address: u8,
        sent: &[u8],
        reply: &mut [u8],
    ) -> bool {
        lock(self).i2c(wires, port, address, sent, reply)
    }

    fn pin(&mut self, wires: &mut Wires, port: &str, level: bool) {
        lock(self).pin(wires, port, level);
    }

    fn get(&self, name: &str) -> Option<Value> {
        lock(self).get(name)
    }

    fn set(&mut self, wires: &mut Wires, name: &str, value: Value) -> bool {
        lock(self).set(wires, name, value)
    }
}

impl ModelBox {
    /// Puts a plain model behind the stable interface, and catches its panics.
    pub fn guarded(model: Box<dyn Model>) -> Self {
        Self::boxed(Guard::new("the model".into(), model))
    }
}

impl crate::Model for Guard<Box<dyn Model>> {
    fn next_event_ns(&mut self) -> RResult<ROption<u64>, Fault> {
        self.map("next_event_ns", |model| model.next_event_ns().into())
    }

    fn advance(&mut self, wires: &mut Wires) -> RResult<(), Fault> {
        self.map("advance", |model| model.advance(wires))
    }

    fn opened(&mut self, wires: &mut Wires, port: RStr<'_>) -> RResult<(), Fault> {
        self.map("opened", |model| model.opened(wires, &port))
    }

    fn serial(&mut self, wires: &mut Wires, port: RStr<'_>, byte: u8) -> RResult<(), Fault> {
        self.map("serial", |model| model.serial(wires, &port, byte))
    }

    fn spi(
        &mut self,
        wires: &mut Wires,
        port: RStr<'_>,
        sent: RSlice<'_, u8>,
        mut reply: RSliceMut<'_, u8>,
    ) -> RResult<(), Fault> {
        self.map("spi", |model| model.spi(wires, &port, &sent, &mut reply))
    }

    fn i2c(
        &mut self,
        wires: &mut Wires,
        port: RStr<'_>,
        address: u8,
        sent: RSlice<'_, u8>,
        mut reply: RSliceMut<'_, u8>,
    ) -> RResult<bool, Fault> {
        self.map("i2c", |model| {
            model.i2c(wires, &port, address, &sent, &mut reply)
        })
    }

    fn pin(&mut self, wires: &mut Wires, port: RStr<'_>, level: bool) -> RResult<(), Fault> {
        self.map("pin", |model| model.pin(wires, &port, level))
    }

    fn get(&mut self, name: RStr<'_>) -> RResult<ROption<Value>, Fault> {
        self.map("get", |model| model.get(&name).into())
    }

    fn set(&mut self, wires: &mut Wires, name: RStr<'_>, value: Value) -> RResult<bool, Fault> {
        self.map("set", |model| model.set(wires, &name, value))
    }
}
