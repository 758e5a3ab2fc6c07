//! I2C through i2c-dev.

use std::os::fd::AsRawFd;

use i2cdev::core::{I2CMessage, I2CTransfer};
use i2cdev::linux::{LinuxI2CBus, LinuxI2CMessage};
use tactus_abi::std_types::{RErr, ROk, RSlice, RSliceMut};
use tactus_abi::{I2c, I2cBox, PortError, PortResult};

use crate::error::{Class, OpenError, OpenErrorKind, Opening};
use crate::{fd, holder};

const I2C: Class = Class {
    noun: "I2C bus",
    example: "/dev/i2c-1",
    enable: "enable the bus (on a Raspberry Pi: `dtparam=i2c_arm=on` in \
             /boot/firmware/config.txt, then reboot) and run `sudo modprobe i2c-dev`",
};

/// From `linux/i2c-dev.h` and `linux/i2c.h`: ask what an adapter can do, and "plain transfers".
const I2C_FUNCS: libc::Ioctl = 0x0705;
const I2C_FUNC_I2C: libc::c_ulong = 1;

/// The longest message that i2c-dev takes.
const MAX_MESSAGE_BYTES: usize = 8192;

/// Opens an I2C bus. It is not locked: devices share a bus, and Linux keeps transfers apart.
pub fn open_i2c(path: &str) -> Result<I2cBox, OpenError> {
    let opening = Opening {
        class: &I2C,
        name: path,
    };
    holder::require_device(opening, path)?;
    let bus = LinuxI2CBus::new(path).map_err(|error| opening.failed(error.into()))?;
    let mut functions: libc::c_ulong = 0;
    // SAFETY: the descriptor is open, and `I2C_FUNCS` writes one unsigned long.
    fd::check(unsafe { libc::ioctl(bus.as_raw_fd(), I2C_FUNCS, &mut functions) })
        .map_err(|error| opening.failed(error))?;
    if functions & I2C_FUNC_I2C == 0 {
        return Err(opening.error(
            OpenErrorKind::Unsuitable,
            "its controller does only SMBus commands",
            "use a bus that `i2cdetect -l` lists as i2c",
        ));
    }
    Ok(I2cBox::boxed(LinuxI2c(bus)))
}

struct LinuxI2c(LinuxI2CBus);

impl I2c for LinuxI2c {
    fn transfer(
        &mut self,
        address: u8,
        sent: RSlice<'_, u8>,
        mut received: RSliceMut<'_, u8>,
    ) -> PortResult<()> {
        if address > 0x7f || sent.len().max(received.len()) > MAX_MESSAGE_BYTES {
            return RErr(PortError::INVALID);
        }
        let parts = usize::from(sent.is_empty())..2 - usize::from(received.is_empty());
        if parts.is_empty() {
            return ROk(());
        }
        let mut messages = [
            LinuxI2CMessage::write(&sent),
            LinuxI2CMessage::read(&mut received),
        ]
        .map(|message| message.with_address(address.into()));
        match self.0.transfer(&mut messages[parts.clone()]) {
            Ok(done) if done as usize == parts.len() => ROk(()),
            Ok(_) => RErr(PortError::IO),
            // Controllers differ in which of two errors they give for a missing acknowledge.
            Err(error) => RErr(match std::io::Error::from(error).into() {
                PortError(libc::EREMOTEIO) => PortError::NO_DEVICE,
                other => other,
            }),
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::no_alloc::without_allocating;

    fn transfer(address: u8, sent: &[u8], received: &mut [u8]) -> PortResult<()> {
        let mut i2c = LinuxI2c(LinuxI2CBus::new("/dev/null").unwrap());
        without_allocating(|| i2c.transfer(address, sent.into(), received.into()))
    }

    #[test]
    fn a_failed_transfer_gives_the_kernels_error() {
        let failed = RErr(PortError(libc::ENOTTY));
        assert_eq!(transfer(0x20, &[1], &mut [0]), failed);
        assert_eq!(transfer(0x20, &[1], &mut []), failed);
        assert_eq!(transfer(0x20, &[], &mut [0]), failed);
    }

    #[test]
    fn bad_and_empty_transfers_never_reach_the_bus() {
        assert_eq!(transfer(0x80, &[1], &mut []), RErr(PortError::INVALID));
        assert_eq!(
            transfer(0x20, &[0; 65_537], &mut []),
            RErr(PortError::INVALID)
        );
        assert_eq!(transfer(0x20, &[], &mut []), ROk(()));
    }
}
