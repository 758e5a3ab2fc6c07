//! A model of a device, which sees only bytes, pin levels and time.

use abi_stable::std_types::{RBox, ROption, RResult, RSlice, RSliceMut, RStr, RString, RVec};
use abi_stable::{StableAbi, sabi_trait};

use crate::{Fault, Value};

/// Something that a model does to a named port.
#[repr(u8)]
#[derive(Debug, Clone, PartialEq, Eq, StableAbi)]
pub enum WireChange {
    /// See [`Wires::send`].
    Send(RString, RVec<u8>),
    /// See [`Wires::echo`].
    Echo(RString, u8),
    /// See [`Wires::set_pin`].
    Level(RString, bool),
}

/// A model's end of its ports, for the length of one call.
#[repr(C)]
#[derive(Debug, Clone, Default, PartialEq, Eq, StableAbi)]
pub struct Wires {
    /// The time since the model was powered on.
    pub now_ns: u64,
    /// What the model has done in this call.
    pub changes: RVec<WireChange>,
}

impl Wires {
    /// Sends on a serial line at its baud rate, after whatever is still being sent.
    pub fn send(&mut self, port: &str, bytes: &[u8]) {
        self.changes
            .push(WireChange::Send(port.into(), bytes.into()));
    }

    /// Lets the driver hear a byte now, as it hears its own on a half-duplex bus.
    pub fn echo(&mut self, port: &str, byte: u8) {
        self.changes.push(WireChange::Echo(port.into(), byte));
    }

    /// Drives one of the driver's input pins. They are low before power-on.
    pub fn set_pin(&mut self, port: &str, level: bool) {
        self.changes.push(WireChange::Level(port.into(), level));
    }
}

/// The binary form of [`sdk::Model`](crate::sdk::Model), which has the rules. A fault means that
/// the model itself is broken.
#[sabi_trait]
pub trait Model: Send {
    /// When it next acts by itself.
    fn next_event_ns(&mut self) -> RResult<ROption<u64>, Fault>;

    /// Does what is due.
    fn advance(&mut self, wires: &mut Wires) -> RResult<(), Fault>;

    /// The driver opened a port.
    fn opened(&mut self, wires: &mut Wires, port: RStr<'_>) -> RResult<(), Fault>;

    /// A byte has arrived on a serial line.
    fn serial(&mut self, wires: &mut Wires, port: RStr<'_>, byte: u8) -> RResult<(), Fault>;

    /// An SPI transfer has ended.
    fn spi(
        &mut self,
        wires: &mut Wires,
        port: RStr<'_>,
        sent: RSlice<'_, u8>,
        reply: RSliceMut<'_, u8>,
    ) -> RResult<(), Fault>;

    /// An I2C transfer has ended. Gives whether it was acknowledged.
    fn i2c(
        &mut self,
        wires: &mut Wires,
        port: RStr<'_>,
        address: u8,
        sent: RSlice<'_, u8>,
        reply: RSliceMut<'_, u8>,
    ) -> RResult<bool, Fault>;

    /// The driver set an output pin.
    fn pin(&mut self, wires: &mut Wires, port: RStr<'_>, level: bool) -> RResult<(), Fault>;

    /// A named part of its state.
    fn get(&mut self, name: RStr<'_>) -> RResult<ROption<Value>, Fault>;

    /// Changes a named part of its state. Gives whether it took the value.
    #[sabi(last_prefix_field)]
    fn set(&mut self, wires: &mut Wires, name: RStr<'_>, value: Value) -> RResult<bool, Fault>;
}

/// Any [`Model`].
pub type ModelBox = Model_TO<'static, RBox<()>>;
crate::boxed!(ModelBox, Model);
