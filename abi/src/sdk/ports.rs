//! The ports and the job, with slices and `Result`. `?` turns a [`PortError`] into a fault.

use std::io::{self, Read, Seek, SeekFrom};

use crate::{Edge, I2cBox, InputPinBox, JobTextBox, OutputPinBox, PortError, SerialBox, SpiBox};

/// One chip select of an SPI bus.
pub struct Spi(pub SpiBox);

impl Spi {
    /// See [`crate::Spi::transfer`].
    pub fn transfer(&mut self, hz: u32, sent: &[u8], received: &mut [u8]) -> Result<(), PortError> {
        self.0.transfer(hz, sent.into(), received.into()).into()
    }
}

/// An I2C bus.
pub struct I2c(pub I2cBox);

impl I2c {
    /// See [`crate::I2c::transfer`].
    pub fn transfer(
        &mut self,
        address: u8,
        sent: &[u8],
        received: &mut [u8],
    ) -> Result<(), PortError> {
        self.0
            .transfer(address, sent.into(), received.into())
            .into()
    }
}

/// A serial line.
pub struct Serial(pub SerialBox);

impl Serial {
    /// See [`crate::Serial::write`].
    pub fn write(&mut self, bytes: &[u8]) -> Result<(), PortError> {
        self.0.write(bytes.into()).into()
    }

    /// See [`crate::Serial::read`].
    pub fn read(&mut self, buffer: &mut [u8], timeout_ns: u64) -> Result<usize, PortError> {
        self.0.read(buffer.into(), timeout_ns).into()
    }

    /// See [`crate::Serial::discard_unsent`].
    pub fn discard_unsent(&mut self) -> Result<(), PortError> {
        self.0.discard_unsent().into()
    }
}

/// A GPIO input.
pub struct InputPin(pub InputPinBox);

impl InputPin {
    /// The level now.
    pub fn level(&mut self) -> Result<bool, PortError> {
        self.0.level().into()
    }

    /// See [`crate::InputPin::next_edge`].
    pub fn next_edge(&mut self, timeout_ns: u64) -> Result<Option<Edge>, PortError> {
        self.0.next_edge(timeout_ns).map(Option::from).into()
    }
}

/// A GPIO output.
pub struct OutputPin(pub OutputPinBox);

impl OutputPin {
    /// Drives the pin to `level`.
    pub fn set(&mut self, level: bool) -> Result<(), PortError> {
        self.0.set(level).into()
    }
}

/// The text of a job, to be read like a file.
pub struct Job {
    text: JobTextBox,
    offset: u64,
}

impl Job {
    pub(super) fn new(text: JobTextBox) -> Self {
        Self { text, offset: 0 }
    }

    /// What the operator calls it.
    pub fn name(&self) -> &str {
        self.text.name().as_str()
    }

    /// Its length in bytes.
    pub fn size(&self) -> u64 {
        self.text.size()
    }
}

impl Read for Job {
    fn read(&mut self, buffer: &mut [u8]) -> io::Result<usize> {
        let read = self.text.read_at(self.offset, buffer.into()).into_result();
        let count = read.map_err(|error| io::Error::from_raw_os_error(error.0))?;
        self.offset += count as u64;
        Ok(count)
    }
}

impl Seek for Job {
    fn seek(&mut self, to: SeekFrom) -> io::Result<u64> {
        let offset = match to {
            SeekFrom::Start(offset) => Some(offset),
            SeekFrom::Current(change) => self.offset.checked_add_signed(change),
            SeekFrom::End(change) => self.size().checked_add_signed(change),
        };
        self.offset = offset.ok_or(io::ErrorKind::InvalidInput)?;
        Ok(self.offset)
    }
}
