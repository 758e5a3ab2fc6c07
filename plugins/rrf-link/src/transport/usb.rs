//! USB, which only version 7 has.
//!
//! A line of text switches the board's port to binary. The sides then take turns: our header, its
//! header, our data, its data. Nothing is checked or repeated, so any failure ends the connection.

use tactus_abi::sdk::*;

use super::{Compose, Transport, unsupported};
use crate::codec::transfer::usb_length;
use crate::codec::{MAX_DATA, Transfer};

const VERSION: u16 = 7;
const TIMEOUT_NS: u64 = 2 * SECOND;
/// Time for the board to answer whatever was left in its line buffer.
const FLUSH_NS: u64 = 100 * MS;
/// Time for the handover to leave as a USB packet of its own, which the firmware discards whole.
const HANDOVER_NS: u64 = 20 * MS;
const HEADER: usize = 8;
const MAX_LINE: usize = 1024;

#[derive(Debug, Clone, Copy, PartialEq, Eq)]
enum Stage {
    Opened,
    Flushing,
    Banner,
    Terms,
    Handover,
    Between,
    Header,
    Data(usize),
}

pub struct UsbTransport {
    host: Host,
    line: Serial,
    stage: Stage,
    /// When the stage is over, or has failed.
    deadline_ns: u64,
    outgoing: Transfer,
    incoming: Vec<u8>,
}

fn unplugged(error: PortError) -> Fault {
    Fault::port(
        "the board's USB port is gone: it was reset, lost power or was unplugged",
        error,
    )
}

impl UsbTransport {
    pub fn new(host: Host, line: Serial) -> Self {
        Self {
            host,
            line,
            stage: Stage::Opened,
            deadline_ns: 0,
            outgoing: Transfer::default(),
            incoming: Vec::new(),
        }
    }

    fn enter(&mut self, stage: Stage, time_ns: u64) {
        self.stage = stage;
        self.deadline_ns = self.host.now_ns() + time_ns;
        self.incoming.clear();
    }

    /// Reads until there are `length` bytes. Gives whether there are.
    fn fill(&mut self, length: usize, wait_ns: u64) -> Result<bool, Fault> {
        let (had, late) = (self.incoming.len(), self.host.now_ns() >= self.deadline_ns);
        if had < length {
            self.incoming.resize(length, 0);
            let count = self.line.read(&mut self.incoming[had..], wait_ns);
            self.incoming.truncate(had + count.unwrap_or(0));
            if count.map_err(unplugged)? == 0 && late {
                return Err(self.silent());
            }
        }
        Ok(self.incoming.len() == length)
    }

    fn silent(&self) -> Fault {
        let cause = match self.stage {
            Stage::Banner | Stage::Terms => {
                "the board does not answer M576.1; USB needs firmware with version 7 of the link"
            }
            _ => "the board stopped answering on USB",
        };
        Fault::new(FaultKind::SILENT, cause)
    }

    fn read_text(&mut self, wait_ns: u64) -> Result<(), Fault> {
        if !self.fill(self.incoming.len() + 1, wait_ns)? {
            return Ok(());
        }
        if self.incoming.last() != Some(&b'\n') && self.incoming.len() < MAX_LINE {
            return Ok(());
        }
        let text = String::from_utf8_lossy(&std::mem::take(&mut self.incoming)).into_owned();
        if self.stage == Stage::Terms {
            return self.hand_over(&text);
        }
        if text.starts_with("Switching to binary SBC mode") {
            self.enter(Stage::Terms, TIMEOUT_NS);
        } else if text.starts_with("Error") && text.contains("M576") {
            let cause = format!(
                "the board refuses version 7 of the link on USB: {}",
                text.trim()
            );
            return Err(Fault::new(FaultKind::MISMATCH, cause));
        } else if self.host.now_ns() >= self.deadline_ns {
            return Err(self.silent());
        }
        Ok(())
    }

    fn hand_over(&mut self, terms: &str) -> Result<(), Fault> {
        let terms: serde_json::Value = serde_json::from_str(terms).unwrap_or_default();
        match terms["protocol"].as_u64() {
            Some(version) if version == u64::from(VERSION) => {}
            Some(version) => return Err(unsupported(version, "version 7, which USB needs")),
            None => {
                return Err(Fault::new(
                    FaultKind::LINK,
                    "the board's answer to M576.1 names no version",
                ));
            }
        }
        self.line.write(&[0; HEADER]).map_err(unplugged)?;
        self.enter(Stage::Handover, HANDOVER_NS);
        Ok(())
    }
}

impl Transport for UsbTransport {
    fn step(&mut self, wait_ns: u64, compose: Compose) -> Result<bool, Fault> {
        let stage = self.stage;
        match stage {
            Stage::Opened => {
                self.line.write(b"\n").map_err(unplugged)?;
                self.enter(Stage::Flushing, FLUSH_NS);
            }
            Stage::Flushing | Stage::Handover if self.host.now_ns() < self.deadline_ns => {
                self.line
                    .read(&mut [0; MAX_LINE], wait_ns)
                    .map_err(unplugged)?;
            }
            Stage::Flushing => {
                self.line.write(b"M576.1 P7\n").map_err(unplugged)?;
                self.enter(Stage::Banner, TIMEOUT_NS);
            }
            Stage::Banner | Stage::Terms => self.read_text(wait_ns)?,
            Stage::Handover | Stage::Between => {
                self.outgoing.clear();
                compose(&mut self.outgoing);
                self.line
                    .write(&self.outgoing.usb_header())
                    .map_err(unplugged)?;
                self.enter(Stage::Header, TIMEOUT_NS);
            }
            Stage::Header if self.fill(HEADER, wait_ns)? => {
                let length = usb_length(&self.incoming);
                if length > MAX_DATA {
                    return Err(Fault::new(
                        FaultKind::LINK,
                        "the board announced more data than a transfer holds",
                    ));
                }
                if !self.outgoing.data.is_empty() {
                    self.line.write(&self.outgoing.data).map_err(unplugged)?;
                }
                self.enter(Stage::Data(length), TIMEOUT_NS);
            }
            Stage::Data(length) if self.fill(length, wait_ns)? => {
                self.stage = Stage::Between;
                return Ok(true);
            }
            Stage::Header | Stage::Data(_) => {}
        }
        Ok(false)
    }

    fn received(&self) -> &[u8] {
        &self.incoming
    }

    fn version(&self) -> u16 {
        VERSION
    }
}
