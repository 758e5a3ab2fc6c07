//! SPI through spidev.

use spidev::{SpiModeFlags, Spidev, SpidevOptions, SpidevTransfer};
use tactus_abi::std_types::{RErr, RSlice, RSliceMut};
use tactus_abi::{PortError, PortResult, Spi, SpiBox};

use crate::error::{Class, OpenError, OpenErrorKind, Opening};
use crate::holder;

pub(crate) const SPI: Class = Class {
    noun: "SPI device",
    example: "/dev/spidev0.0",
    enable: "enable the bus (on a Raspberry Pi: `dtparam=spi=on` in /boot/firmware/config.txt, \
             then reboot)",
};

/// Opens a spidev device in SPI `mode` 0 to 3, and locks it so that no second process drives the
/// same board.
pub fn open_spi(path: &str, mode: u8) -> Result<SpiBox, OpenError> {
    let opening = Opening {
        class: &SPI,
        name: path,
    };
    let unsuitable = |cause: String, fix| opening.error(OpenErrorKind::Unsuitable, cause, fix);
    if mode > 3 {
        return Err(unsuitable(
            format!("there is no SPI mode {mode}"),
            "use 0, 1, 2 or 3",
        ));
    }
    let mut device = Spidev::new(holder::open_locked(opening)?);
    // The kernel keeps these from the device's last user, so none is left to its default.
    let options = SpidevOptions::new()
        .bits_per_word(8)
        .lsb_first(false)
        .mode(SpiModeFlags::from_bits_retain(mode.into()))
        .build();
    device
        .configure(&options)
        .map_err(|error| match error.raw_os_error() {
            Some(libc::EINVAL) => unsuitable(
                format!("its controller refuses mode {mode} with 8-bit words"),
                "use another SPI bus",
            ),
            _ => opening.failed(error),
        })?;
    Ok(SpiBox::boxed(LinuxSpi(device)))
}

struct LinuxSpi(Spidev);

impl Spi for LinuxSpi {
    fn transfer(
        &mut self,
        hz: u32,
        sent: RSlice<'_, u8>,
        mut received: RSliceMut<'_, u8>,
    ) -> PortResult<()> {
        // To spidev, 0 Hz means as fast as the device tree allows.
        if hz == 0 {
            return RErr(PortError::INVALID);
        }
        let mut transfer = match received.len() {
            0 => SpidevTransfer::write(&sent),
            length if length == sent.len() => SpidevTransfer::read_write(&sent, &mut received),
            _ => return RErr(PortError::INVALID),
        };
        transfer.speed_hz = hz;
        self.0
            .transfer(&mut transfer)
            .map_err(PortError::from)
            .into()
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::no_alloc::without_allocating;

    fn transfer(hz: u32, sent: &[u8], received: &mut [u8]) -> PortResult<()> {
        let mut spi = LinuxSpi(Spidev::open("/dev/null").unwrap());
        without_allocating(|| spi.transfer(hz, sent.into(), received.into()))
    }

    #[test]
    fn a_failed_transfer_gives_the_kernels_error() {
        assert_eq!(
            transfer(1000, &[1, 2], &mut [0; 2]),
            RErr(PortError(libc::ENOTTY))
        );
        assert_eq!(
            transfer(1000, &[1, 2], &mut []),
            RErr(PortError(libc::ENOTTY))
        );
    }

    #[test]
    fn unequal_buffers_and_zero_speed_never_reach_the_bus() {
        assert_eq!(
            transfer(1000, &[1, 2], &mut [0; 3]),
            RErr(PortError::INVALID)
        );
        assert_eq!(transfer(0, &[1, 2], &mut [0; 2]), RErr(PortError::INVALID));
    }
}
