//! All that a plugin sees: segments, ports and roles.
//!
//! The built-in drive uses the same types as a plugin does. Two rules keep old plugin binaries
//! loading: a `#[repr(C)]` type here never changes, and a trait only grows at its end, by methods
//! with a default.

// Both are raised by the code that `#[sabi_trait]` generates.
#![allow(non_local_definitions, clippy::undocumented_unsafe_blocks)]

mod clock;
mod drive;
mod fault;
mod port;
mod segment;

pub use abi_stable::std_types;
pub use clock::{Clock, ClockBox, VirtualClock};
pub use drive::{Drive, DriveBox, DriveStatus};
pub use fault::{Fault, FaultKind};
pub use port::{
    Edge, I2c, I2cBox, InputPin, InputPinBox, OutputPin, OutputPinBox, PortError, PortResult,
    Serial, SerialBox, Spi, SpiBox,
};
pub use segment::{MAX_MOTORS, SUBSTEP_BITS, SUBSTEPS_PER_STEP, Segment};

/// Gives a trait object the constructor `boxed`, so that its users need not know abi_stable.
macro_rules! boxed {
    ($object:ident, $role:ident) => {
        impl $object {
            /// Puts an implementation behind the stable interface.
            pub fn boxed(value: impl $role + 'static) -> Self {
                Self::from_value(value, abi_stable::sabi_trait::TD_Opaque)
            }
        }
    };
}
pub(crate) use boxed;
