//! The firmware's end of USB.

use super::Event;
use super::wire::{Data, half};

#[derive(Debug, Clone, Copy, PartialEq, Eq)]
enum State {
    Text,
    Handover,
    Header,
    /// The SBC's header has come, with this length, and the firmware has yet to send its own.
    Resting(usize),
    Data(usize),
}

pub struct Port {
    version: u16,
    state: State,
    heard: Vec<u8>,
    own: Data,
    pub received: Vec<u8>,
}

impl Port {
    pub fn new(version: u16) -> Self {
        Self {
            version,
            state: State::Text,
            heard: Vec::new(),
            own: Data::default(),
            received: Vec::new(),
        }
    }

    pub fn is_text(&self) -> bool {
        self.state == State::Text
    }

    pub fn has_header(&self) -> bool {
        matches!(self.state, State::Resting(_))
    }

    /// Answers the SBC's header.
    pub fn arm(&mut self, data: Data, out: &mut Vec<u8>) -> Option<Event> {
        let State::Resting(length) = self.state else {
            return None;
        };
        out.extend([data.packets, 0]);
        out.extend((data.bytes.len() as u16).to_le_bytes());
        out.extend([0; 4]);
        (self.own, self.state) = (data, State::Data(length));
        (length == 0).then(|| self.finish(out))
    }

    fn finish(&mut self, out: &mut Vec<u8>) -> Event {
        out.extend(&self.own.bytes);
        (self.received, self.state) = (std::mem::take(&mut self.heard), State::Header);
        Event::TransferComplete
    }

    pub fn take(&mut self, byte: u8, out: &mut Vec<u8>) -> Option<Event> {
        self.heard.push(byte);
        self.state = match (self.state, self.heard.len()) {
            (State::Text, length) if byte == b'\n' || length > 256 => self.run_line(out),
            (State::Handover, 8) => State::Header,
            (State::Header, 8) if half(&self.heard, 2) <= 8192 => {
                State::Resting(half(&self.heard, 2).into())
            }
            (State::Header, 8) | (State::Resting(_), _) => return Some(Event::ConnectionReset),
            (State::Data(wanted), length) if length == wanted => return Some(self.finish(out)),
            _ => return None,
        };
        self.heard.clear();
        None
    }

    fn run_line(&self, out: &mut Vec<u8>) -> State {
        let version = self.version;
        match self.heard.trim_ascii().strip_prefix(b"M576.1") {
            Some(rest) if version >= 7 && rest == format!(" P{version}").as_bytes() => {
                out.extend(b"Switching to binary SBC mode\n");
                out.extend(
                    format!("{{\"protocol\":{version},\"rxBuffer\":8192,\"txBuffer\":8192}}\n")
                        .bytes(),
                );
                return State::Handover;
            }
            Some(_) => out.extend(
                format!("Error: M576.1: this firmware has protocol version {version}\n").bytes(),
            ),
            None => {}
        }
        State::Text
    }
}
