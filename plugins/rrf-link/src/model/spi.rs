//! The firmware's end of SPI: one state for each exchange that it can have armed.

use crc::{CRC_16_MODBUS, CRC_32_ISO_HDLC, Crc, Table};

use super::Event;
use super::wire::{Data, half, word};

static CRC: Crc<u32, Table<16>> = Crc::<u32, Table<16>>::new(&CRC_32_ISO_HDLC);
const BAD: u32 = 0xFEFE_FEFE;

#[derive(Debug, Clone, Copy, PartialEq, Eq)]
enum State {
    Header,
    HeaderResponse(u32),
    Data,
    DataResponse(u32),
    Reset,
    ResetDataResponse,
    Retry,
}

pub struct Slave {
    version: u16,
    state: State,
    /// The level of TfrRdy.
    pub ready: bool,
    sequence: u16,
    /// The SBC's last sequence number.
    accepted: u16,
    own: Data,
    theirs: Vec<u8>,
    pub received: Vec<u8>,
}

impl Slave {
    pub fn new(version: u16) -> Self {
        Self {
            version,
            state: State::Header,
            ready: false,
            sequence: 0,
            accepted: 0,
            own: Data::default(),
            theirs: vec![0; 16],
            received: Vec::new(),
        }
    }

    /// Prepares the next transfer.
    pub fn arm(&mut self, data: Data) {
        (self.own, self.sequence) = (data, self.sequence.wrapping_add(1));
        self.enter(State::Header);
    }

    fn enter(&mut self, state: State) {
        (self.state, self.ready) = (state, !self.ready);
    }

    fn their_length(&self) -> usize {
        half(&self.theirs, 6).into()
    }

    /// The bytes that it has ready.
    pub fn armed(&self) -> Vec<u8> {
        let response = match self.state {
            State::Header => return self.header(),
            State::Data => {
                let mut bytes = self.own.bytes.clone();
                bytes.resize(bytes.len().max(self.their_length()), 0);
                return bytes;
            }
            State::HeaderResponse(response) | State::DataResponse(response) => response,
            State::Reset | State::ResetDataResponse => BAD,
            State::Retry => 1,
        };
        response.to_le_bytes().into()
    }

    fn header(&self) -> Vec<u8> {
        let mut bytes = vec![0x5F, self.own.packets];
        for field in [self.version, self.sequence, self.own.bytes.len() as u16] {
            bytes.extend(field.to_le_bytes());
        }
        if self.version < 4 {
            let crc = Crc::<u16>::new(&CRC_16_MODBUS);
            bytes.extend(crc.checksum(&self.own.bytes).to_le_bytes());
            bytes.extend(crc.checksum(&bytes).to_le_bytes());
        } else {
            bytes.extend(CRC.checksum(&self.own.bytes).to_le_bytes());
            bytes.extend(CRC.checksum(&bytes).to_le_bytes());
        }
        bytes
    }

    /// One assertion of chip select, which may be longer or shorter than what was armed. After an
    /// event nothing is armed.
    pub fn exchange(&mut self, sent: &[u8], reply: &mut [u8]) -> Option<Event> {
        let armed = self.armed();
        reply
            .iter_mut()
            .zip(&armed)
            .for_each(|(slot, byte)| *slot = *byte);
        let mut heard = sent.to_vec();
        heard.resize(armed.len().max(16), 0);
        let has_data = !self.own.bytes.is_empty() || self.their_length() > 0;
        let next = match (self.state, word(&heard, 0)) {
            (State::Header, BAD) => State::Retry,
            (State::Header, _) => {
                self.theirs = heard;
                self.received.clear();
                State::HeaderResponse(self.judge_header())
            }
            (State::HeaderResponse(1), 1) if has_data => State::Data,
            (State::HeaderResponse(1) | State::DataResponse(1), 1) => return Some(self.finish()),
            (State::HeaderResponse(5), _) | (State::HeaderResponse(_), 5 | BAD) => State::Header,
            (State::HeaderResponse(_), _) if has_data => State::Reset,
            (State::HeaderResponse(_), _) => {
                self.accepted = half(&self.theirs, 4).wrapping_sub(1);
                State::Header
            }
            (State::Data, BAD) => State::Header,
            (State::Data, _) => {
                heard.truncate(self.their_length());
                self.received = heard;
                State::DataResponse(if CRC.checksum(&self.received) == word(&self.theirs, 8) {
                    1
                } else {
                    6
                })
            }
            (State::DataResponse(6), _) | (State::DataResponse(_), 6) => State::Data,
            (State::DataResponse(_), BAD) | (State::Reset, _) | (State::Retry, 1) => State::Header,
            (State::DataResponse(_), _) => State::ResetDataResponse,
            (State::ResetDataResponse, _) => State::DataResponse(1),
            (State::Retry, _) => return Some(Event::ConnectionReset),
        };
        self.enter(next);
        None
    }

    fn judge_header(&self) -> u32 {
        let header = &self.theirs;
        match (header[0], half(header, 2)) {
            _ if CRC.checksum(&header[..12]) != word(header, 12) => 5,
            (format, _) if format != 0x5F => 2,
            (_, version) if version != self.version => 3,
            _ if self.their_length() > 8192 => 4,
            _ => 1,
        }
    }

    fn finish(&mut self) -> Event {
        let last = std::mem::replace(&mut self.accepted, half(&self.theirs, 4));
        if self.accepted == last.wrapping_add(1) {
            Event::TransferComplete
        } else {
            Event::ConnectionReset
        }
    }
}
