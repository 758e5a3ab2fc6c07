//! Ports: the only way from a driver to its device.
//!
//! The kernel opens them, on Linux devices or on a model, and a driver cannot tell which. No call
//! on a Linux port allocates.

use std::{fmt, io};

use abi_stable::std_types::{RBox, ROption, RResult, RSlice, RSliceMut};
use abi_stable::{StableAbi, sabi_trait};

/// Why a port call failed, as a Linux error number.
#[repr(transparent)]
#[derive(Debug, Clone, Copy, PartialEq, Eq, StableAbi)]
pub struct PortError(pub i32);

impl PortError {
    /// `EIO`: the transfer failed.
    pub const IO: Self = Self(5);
    /// `ENXIO`: nothing answers at this address.
    pub const NO_DEVICE: Self = Self(6);
    /// `EINVAL`: the port cannot do what was asked.
    pub const INVALID: Self = Self(22);
}

impl From<io::Error> for PortError {
    fn from(error: io::Error) -> Self {
        error.raw_os_error().map_or(Self::IO, Self)
    }
}

impl fmt::Display for PortError {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        io::Error::from_raw_os_error(self.0).fmt(f)
    }
}

impl std::error::Error for PortError {}

/// What a port call gives.
pub type PortResult<T> = RResult<T, PortError>;

/// One chip select of an SPI bus, with 8-bit words, most significant bit first.
#[sabi_trait]
pub trait Spi: Send {
    /// Clocks out `sent` at no more than `hz` under one assertion of chip select, and returns when
    /// it is over. `received` is as long as `sent`, or empty to ignore the reply.
    #[sabi(last_prefix_field)]
    fn transfer(
        &mut self,
        hz: u32,
        sent: RSlice<'_, u8>,
        received: RSliceMut<'_, u8>,
    ) -> PortResult<()>;
}

/// Any [`Spi`].
pub type SpiBox = Spi_TO<'static, RBox<()>>;
crate::boxed!(SpiBox, Spi);

/// A change of level on an [`InputPin`].
#[repr(C)]
#[derive(Debug, Clone, Copy, PartialEq, Eq, StableAbi)]
pub struct Edge {
    /// When it was seen, on the [`Clock`](crate::Clock): never before it happened, often after.
    pub time_ns: u64,
    /// The level after it.
    pub level: bool,
}

/// A GPIO input.
#[sabi_trait]
pub trait InputPin: Send {
    /// The level now.
    fn level(&mut self) -> PortResult<bool>;

    /// The oldest unread edge, waiting up to `timeout_ns` for one; 0 does not wait.
    ///
    /// Edges can be lost: Linux keeps 16 unread ones and drops later ones, and merges those that
    /// come faster than it can serve them. Only the level is certain.
    #[sabi(last_prefix_field)]
    fn next_edge(&mut self, timeout_ns: u64) -> PortResult<ROption<Edge>>;
}

/// Any [`InputPin`].
pub type InputPinBox = InputPin_TO<'static, RBox<()>>;
crate::boxed!(InputPinBox, InputPin);

/// A GPIO output.
#[sabi_trait]
pub trait OutputPin: Send {
    /// Drives the pin to `level`.
    #[sabi(last_prefix_field)]
    fn set(&mut self, level: bool) -> PortResult<()>;
}

/// Any [`OutputPin`].
pub type OutputPinBox = OutputPin_TO<'static, RBox<()>>;
crate::boxed!(OutputPinBox, OutputPin);

/// An I2C bus, as its master.
#[sabi_trait]
pub trait I2c: Send {
    /// Writes `sent` to the 7-bit `address`, then reads `received` after a repeated start. An
    /// empty part is left out.
    #[sabi(last_prefix_field)]
    fn transfer(
        &mut self,
        address: u8,
        sent: RSlice<'_, u8>,
        received: RSliceMut<'_, u8>,
    ) -> PortResult<()>;
}

/// Any [`I2c`].
pub type I2cBox = I2c_TO<'static, RBox<()>>;
crate::boxed!(I2cBox, I2c);

/// A serial line.
#[sabi_trait]
pub trait Serial: Send {
    /// Queues all of `bytes` for sending. They may still be on their way when it returns.
    fn write(&mut self, bytes: RSlice<'_, u8>) -> PortResult<()>;

    /// Reads what has arrived, waiting up to `timeout_ns` for the first byte. Gives the number of
    /// bytes, which is 0 if none came in time. A line that has gone away gives an error.
    fn read(&mut self, buffer: RSliceMut<'_, u8>, timeout_ns: u64) -> PortResult<usize>;

    /// Drops what was written and has not yet left the host.
    #[sabi(last_prefix_field)]
    fn discard_unsent(&mut self) -> PortResult<()>;
}

/// Any [`Serial`].
pub type SerialBox = Serial_TO<'static, RBox<()>>;
crate::boxed!(SerialBox, Serial);
