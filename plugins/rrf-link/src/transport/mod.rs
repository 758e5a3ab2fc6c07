//! Moves whole transfers over SPI or USB. No step waits longer than it is told to.

pub mod spi;
pub mod usb;

use tactus_abi::sdk::*;

use crate::codec::Transfer;
use crate::config::Wiring;
use crate::{READY_PORT, SPI_PORT, USB_PORT};

/// The longest gap between transfers, for both sides.
const TRANSFER_GAP_NS: u64 = 4 * SECOND;
/// For how long new attempts to connect are begun.
const CONNECT_NS: u64 = 10 * SECOND;
/// How long a board is left alone after it was told to restart, or before its USB port is opened
/// again. A port that is held open would come back under another number.
const RESTART_NS: u64 = 500 * MS;

/// Fills an empty transfer, at the last moment at which that can be done.
pub type Compose<'a> = &'a mut dyn FnMut(&mut Transfer);

pub trait Transport: Send {
    /// Does what can be done within `wait_ns`. Gives whether that completed a transfer.
    fn step(&mut self, wait_ns: u64, compose: Compose) -> Result<bool, Fault>;

    /// The firmware's data in the transfer that was just completed.
    fn received(&self) -> &[u8];

    fn version(&self) -> u16;
}

/// A transport, and the attempts to connect it.
pub struct Link {
    host: Host,
    wiring: Wiring,
    transport: Option<Box<dyn Transport>>,
    connected: bool,
    next_attempt_ns: u64,
    last_attempt_ns: u64,
}

impl Link {
    /// Opens the ports. Steps then connect.
    pub fn open(host: Host, wiring: Wiring) -> Result<Self, Fault> {
        Ok(Self {
            transport: Some(open_transport(&host, wiring)?),
            connected: false,
            next_attempt_ns: 0,
            last_attempt_ns: host.now_ns() + CONNECT_NS,
            host,
            wiring,
        })
    }

    pub fn is_connected(&self) -> bool {
        self.connected
    }

    /// Closes the ports, and connects afresh once the board has restarted.
    pub fn reconnect(&mut self) {
        (self.transport, self.connected) = (None, false);
        self.next_attempt_ns = self.host.now_ns() + RESTART_NS;
        self.last_attempt_ns = self.next_attempt_ns + CONNECT_NS;
    }

    /// Gives the version and the firmware's data when a transfer is complete. The first transfer
    /// is empty, since a firmware that was connected before discards it.
    pub fn step(&mut self, wait_ns: u64, compose: Compose) -> Result<Option<(u16, &[u8])>, Fault> {
        match self.try_step(wait_ns, compose) {
            Ok(true) => {
                self.connected = true;
                Ok(self
                    .transport
                    .as_ref()
                    .map(|it| (it.version(), it.received())))
            }
            Ok(false) => Ok(None),
            Err(fault) => {
                // Silence makes the firmware give up its side, and start from a known state.
                let silence_ns = RESTART_NS
                    + if self.wiring == Wiring::Usb {
                        0
                    } else {
                        TRANSFER_GAP_NS
                    };
                self.next_attempt_ns = self.host.now_ns() + silence_ns;
                if self.connected
                    || fault.kind == FaultKind::MISMATCH
                    || self.next_attempt_ns > self.last_attempt_ns
                {
                    return Err(fault);
                }
                self.transport = None;
                Ok(None)
            }
        }
    }

    fn try_step(&mut self, wait_ns: u64, compose: Compose) -> Result<bool, Fault> {
        let now_ns = self.host.now_ns();
        match &mut self.transport {
            Some(transport) if self.connected => return transport.step(wait_ns, compose),
            Some(transport) => return transport.step(wait_ns, &mut |_| {}),
            None if now_ns < self.next_attempt_ns => self.host.sleep_until(now_ns + wait_ns),
            None => self.transport = Some(open_transport(&self.host, self.wiring)?),
        }
        Ok(false)
    }
}

fn open_transport(host: &Host, wiring: Wiring) -> Result<Box<dyn Transport>, Fault> {
    Ok(match wiring {
        Wiring::Spi { hz } => Box::new(spi::SpiTransport::new(
            host.clone(),
            host.spi(SPI_PORT)?,
            host.input_pin(READY_PORT)?,
            hz,
        )),
        Wiring::Usb => Box::new(usb::UsbTransport::new(host.clone(), host.serial(USB_PORT)?)),
    })
}

fn unsupported(version: u64, supported: &str) -> Fault {
    let release = match version {
        1 => " (RepRapFirmware 3.0)",
        2 => " (RepRapFirmware 3.1)",
        3 | 4 => " (RepRapFirmware 3.2)",
        5 => " (RepRapFirmware 3.3)",
        6 => " (RepRapFirmware 3.4 to 3.6)",
        8 => " (the experimental CAN bridge)",
        _ => "",
    };
    Fault::new(
        FaultKind::MISMATCH,
        format!(
            "the board speaks version {version} of the link{release}; install firmware with {supported}"
        ),
    )
}
