//! SPI, with the SBC as master.
//!
//! A clean transfer is four exchanges: header, response, data, response. The firmware inverts
//! TfrRdy each time it has armed one. [`Master`] decides what to exchange next, and
//! [`SpiTransport`] waits for the pin and clocks it.

use tactus_abi::sdk::*;

use super::{Compose, TRANSFER_GAP_NS, Transport, unsupported};
use crate::codec::transfer::response::*;
use crate::codec::transfer::{CRC32, FORMAT, FORMAT_STANDALONE, Header};
use crate::codec::{MAX_DATA, Transfer};

/// The longest gap between the exchanges of a transfer.
const EXCHANGE_GAP_NS: u64 = 500 * MS;
/// A firmware that was connected before raises TfrRdy only when it has timed out.
const FIRST_READY_NS: u64 = TRANSFER_GAP_NS + 2 * SECOND;
/// `EMSGSIZE`.
const TOO_LONG: PortError = PortError(90);
const MAX_TRIES: u8 = 3;
/// Two errors can leave both sides out of step for ever.
const MAX_HEADERS: u8 = 10;

#[derive(Debug, Clone, PartialEq)]
enum Stage {
    Between,
    Header,
    HeaderResponse,
    /// Sends this response, and goes back to the header.
    Restart(u32),
    /// Sends this response, and gives up.
    Refuse(u32, Fault),
    /// The firmware missed the last response of the transfer before.
    LateResponse,
    Data,
    DataRefused,
    DataResponse,
    ResponseRefused,
}

/// The SBC's side of the protocol, without ports or time.
pub struct Master {
    stage: Stage,
    outgoing: Transfer,
    pub version: u16,
    pub sequence: u16,
    theirs: Header,
    last_sequence: Option<u16>,
    pub received: Vec<u8>,
    headers: u8,
    data_tries: u8,
    response_tries: u8,
}

fn lost(cause: &str) -> Fault {
    Fault::new(
        FaultKind::LINK,
        format!("the link to the board is lost: {cause}"),
    )
}

impl Master {
    pub fn new() -> Self {
        Self {
            stage: Stage::Between,
            outgoing: Transfer::default(),
            version: 7,
            sequence: 0,
            theirs: Header::default(),
            last_sequence: None,
            received: Vec::new(),
            headers: 0,
            data_tries: 0,
            response_tries: 0,
        }
    }

    /// Puts the bytes of the next exchange in `out`.
    pub fn next(&mut self, compose: Compose, out: &mut Vec<u8>) {
        out.clear();
        if self.stage == Stage::Between {
            self.outgoing.clear();
            compose(&mut self.outgoing);
            self.sequence = self.sequence.wrapping_add(1);
            (self.stage, self.headers) = (Stage::Header, 0);
        }
        let response = match self.stage {
            Stage::Between | Stage::Header => {
                return Header::of(&self.outgoing, self.version, self.sequence).encode(out);
            }
            Stage::Data => {
                out.extend(&self.outgoing.data);
                return out.resize(out.len().max(self.theirs.length.into()).max(4), 0);
            }
            Stage::HeaderResponse | Stage::LateResponse | Stage::DataResponse => SUCCESS,
            Stage::Restart(response) | Stage::Refuse(response, _) => response,
            Stage::DataRefused => BAD_DATA_CRC,
            Stage::ResponseRefused => BAD,
        };
        out.extend(response.to_le_bytes());
    }

    /// Takes what came back in that exchange. Gives whether the transfer is complete.
    pub fn take(&mut self, bytes: &[u8]) -> Result<bool, Fault> {
        let word = u32::from_le_bytes([bytes[0], bytes[1], bytes[2], bytes[3]]);
        let empty = self.outgoing.data.is_empty() && self.theirs.length == 0;
        self.stage = match (std::mem::replace(&mut self.stage, Stage::Between), word) {
            (Stage::Between | Stage::Header, _) if self.headers == MAX_HEADERS => {
                return Err(lost(
                    "its headers keep arriving damaged; check the ribbon cable, or lower `spi_hz`",
                ));
            }
            (Stage::Between | Stage::Header, _) => self.take_header(bytes, word),
            (Stage::Refuse(_, fault), _) => return Err(fault),
            // One bit turns a response of 1 into 5, and leaves one side at its header and the
            // other at its data. Each then refuses what it gets, with a code that tells which.
            (Stage::Restart(BAD_HEADER_CRC), BAD_DATA_CRC) => Stage::Restart(BAD),
            (Stage::DataRefused, BAD_HEADER_CRC) => Stage::Header,
            (Stage::LateResponse, SUCCESS) | (Stage::Restart(_), _) => Stage::Header,
            (Stage::LateResponse, _) => return Err(lost("it did not confirm the last transfer")),
            (Stage::HeaderResponse, BAD_HEADER_CRC) => Stage::Header,
            (
                Stage::HeaderResponse | Stage::Data | Stage::DataRefused | Stage::DataResponse,
                BAD,
            ) => Stage::Header,
            (Stage::HeaderResponse, _) if empty => return self.finish(word == SUCCESS),
            (Stage::HeaderResponse, SUCCESS) => Stage::Data,
            // The firmware's header was sound and of our version, so a refusal is noise as well.
            (Stage::HeaderResponse, _) => Stage::Restart(BAD),
            (Stage::Data, _) => {
                self.received.clear();
                self.received.extend(&bytes[..self.theirs.length.into()]);
                (self.data_tries, self.response_tries) = (self.data_tries + 1, 0);
                let intact = CRC32.checksum(&self.received) == self.theirs.data_crc;
                if intact {
                    Stage::DataResponse
                } else {
                    Stage::DataRefused
                }
            }
            (Stage::DataResponse, SUCCESS) => return self.finish(true),
            (Stage::DataRefused, _) | (Stage::DataResponse, BAD_DATA_CRC) => {
                if self.data_tries == MAX_TRIES {
                    return Err(lost(
                        "its data failed the checksum three times; check the ribbon cable, or lower `spi_hz`",
                    ));
                }
                Stage::Data
            }
            (Stage::DataResponse, _) => {
                self.response_tries += 1;
                if self.response_tries == MAX_TRIES {
                    return Err(lost("its responses make no sense; it may have been reset"));
                }
                Stage::ResponseRefused
            }
            (Stage::ResponseRefused, _) => Stage::DataResponse,
        };
        Ok(false)
    }

    fn take_header(&mut self, bytes: &[u8], word: u32) -> Stage {
        (self.headers, self.data_tries) = (self.headers + 1, 0);
        self.received.clear();
        let (header, intact) = Header::decode(bytes);
        let mismatch = |cause| Fault::new(FaultKind::MISMATCH, cause);
        if word == BAD {
            Stage::LateResponse
        } else if !intact {
            Stage::Restart(BAD_HEADER_CRC)
        } else if header.format == FORMAT_STANDALONE {
            Stage::Refuse(
                BAD_FORMAT,
                mismatch("the board runs standalone; take its SD card out and restart it"),
            )
        } else if header.format != FORMAT {
            Stage::Refuse(
                BAD_FORMAT,
                mismatch("the device on the bus is not a Duet board"),
            )
        } else if !(6..=7).contains(&header.version) {
            Stage::Refuse(
                BAD_VERSION,
                unsupported(header.version.into(), "version 6 or 7 (3.4 or later)"),
            )
        } else if header.version != self.version {
            self.version = header.version;
            Stage::Restart(BAD)
        } else if usize::from(header.length) > MAX_DATA {
            Stage::Refuse(
                BAD_LENGTH,
                lost("it announced more data than a transfer holds"),
            )
        } else {
            self.theirs = header;
            Stage::HeaderResponse
        }
    }

    fn finish(&mut self, check_sequence: bool) -> Result<bool, Fault> {
        let sequence = self.theirs.sequence;
        match self.last_sequence.replace(sequence) {
            // What it sent was meant for whoever was connected before.
            None if sequence != 1 => self.received.clear(),
            Some(last) if check_sequence && sequence != last.wrapping_add(1) => {
                return Err(lost(&format!(
                    "it was reset, or dropped the connection (transfer {sequence} followed {last})"
                )));
            }
            _ => {}
        }
        Ok(true)
    }
}

pub struct SpiTransport {
    host: Host,
    bus: Spi,
    ready: InputPin,
    hz: u32,
    master: Master,
    /// The level of TfrRdy that announces the next exchange.
    awaited: bool,
    deadline_ns: u64,
    sent: Vec<u8>,
    reply: Vec<u8>,
}

impl SpiTransport {
    pub fn new(host: Host, bus: Spi, ready: InputPin, hz: u32) -> Self {
        Self {
            deadline_ns: host.now_ns() + FIRST_READY_NS,
            host,
            bus,
            ready,
            hz,
            master: Master::new(),
            awaited: true,
            sent: Vec::new(),
            reply: Vec::new(),
        }
    }

    /// Edges can be lost, so they only wake it up and the level decides.
    fn wait_ready(&mut self, until_ns: u64) -> Result<bool, PortError> {
        loop {
            let left_ns = until_ns.saturating_sub(self.host.now_ns());
            let ready = self.ready.level()? == self.awaited;
            if ready || left_ns == 0 {
                return Ok(ready);
            }
            self.ready.next_edge(left_ns)?;
        }
    }
}

impl Transport for SpiTransport {
    fn step(&mut self, wait_ns: u64, compose: Compose) -> Result<bool, Fault> {
        let now_ns = self.host.now_ns();
        let ready = self.wait_ready(now_ns + wait_ns);
        if !ready.map_err(|error| Fault::port("cannot read the board's TfrRdy pin", error))? {
            if now_ns < self.deadline_ns {
                return Ok(false);
            }
            let cause = match self.master.last_sequence {
                None => {
                    "the board does not answer on TfrRdy; check its power, the ribbon cable and `ready_pin`, and that it has no SD card"
                }
                Some(_) => {
                    "the board stopped answering on TfrRdy: it was reset, lost power or was unplugged"
                }
            };
            return Err(Fault::new(FaultKind::SILENT, cause));
        }
        self.master.next(compose, &mut self.sent);
        self.reply.resize(self.sent.len(), 0);
        let clocked = self.bus.transfer(self.hz, &self.sent, &mut self.reply);
        clocked.map_err(|error| match error {
            TOO_LONG => Fault::port(
                "spidev's buffer is too small; add `spidev.bufsiz=8192` to the kernel command line",
                error,
            ),
            _ => Fault::port("an SPI transfer to the board failed", error),
        })?;
        self.awaited = !self.awaited;
        let outcome = self.master.take(&self.reply);
        let between = self.master.stage == Stage::Between;
        self.deadline_ns = self.host.now_ns()
            + if between {
                TRANSFER_GAP_NS
            } else {
                EXCHANGE_GAP_NS
            };
        outcome
    }

    fn received(&self) -> &[u8] {
        &self.master.received
    }

    fn version(&self) -> u16 {
        self.master.version
    }
}
