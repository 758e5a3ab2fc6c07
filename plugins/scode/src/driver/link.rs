//! The port, from one reset of the board to the next.

use tactus_abi::sdk::*;

use crate::PORT;
use crate::codec::{ABORT, Decoder, EMERGENCY_STOP, Message, Window};
use crate::config::Config;

/// How long the firmware gets to act on an abort before the board is reset.
const ABORT_NS: u64 = 25 * MS;

#[derive(Debug, Clone, Copy, PartialEq, Eq)]
enum Stage {
    /// What comes is from the boot loader, or from a firmware that was not reset.
    BeforeBanner,
    BeforeReady,
    Up,
}

pub struct Link {
    host: Host,
    /// None after it has failed to open again.
    port: Option<Serial>,
    is_file: bool,
    byte_ns: u64,
    stage: Stage,
    decoder: Decoder,
    pub window: Window,
    /// When all that was written will have left.
    free_at_ns: u64,
    /// When it was opened or came up, or last had no reason to wait for a credit.
    pub progress_ns: u64,
}

impl Link {
    /// Opens the port, which resets the board.
    pub fn open(host: &Host, config: &Config) -> Result<Self, Fault> {
        Ok(Self {
            port: Some(host.serial(PORT)?),
            host: host.clone(),
            is_file: config.is_file(),
            byte_ns: config.byte_ns(),
            stage: if config.is_file() {
                Stage::Up
            } else {
                Stage::BeforeBanner
            },
            decoder: Decoder::default(),
            window: Window::default(),
            free_at_ns: 0,
            progress_ns: host.now_ns(),
        })
    }

    /// Nothing else empties the firmware's queues or restarts its count of bytes.
    pub fn reset(&mut self, config: &Config) -> Result<(), Fault> {
        if !self.is_file {
            (self.port, self.stage) = (None, Stage::BeforeBanner);
            *self = Self::open(&self.host, config)?;
        }
        Ok(())
    }

    pub fn is_up(&self) -> bool {
        self.stage == Stage::Up
    }

    pub fn has_room(&self, bytes: usize) -> bool {
        self.is_file || (self.is_up() && bytes <= self.window.room())
    }

    /// When the last of so many bytes would arrive, if they were written now.
    pub fn arrival_ns(&self, now_ns: u64, bytes: usize) -> u64 {
        self.free_at_ns.max(now_ns) + bytes as u64 * self.byte_ns
    }

    fn port(&mut self) -> Result<&mut Serial, Fault> {
        let closed = || Fault::new(FaultKind::LINK, "the port is closed");
        self.port.as_mut().ok_or_else(closed)
    }

    /// For bytes that [have room](Self::has_room).
    pub fn write(&mut self, bytes: &[u8]) -> Result<(), Fault> {
        let now_ns = self.host.now_ns();
        if !self.window.is_owed_credit() {
            self.progress_ns = now_ns;
        }
        if !self.is_file {
            self.free_at_ns = self.arrival_ns(now_ns, bytes.len());
            self.window.count(bytes.len());
        }
        let written = self.port()?.write(bytes);
        written.map_err(|error| Fault::port("cannot send S-code", error))
    }

    /// Stops the firmware ahead of all that waits. It must be [reset](Self::reset) afterwards,
    /// because it keeps its queues and would play them before the next action.
    pub fn abort(&mut self) -> Result<(), Fault> {
        if !self.is_up() || self.is_file {
            return Ok(());
        }
        let port = self.port()?;
        // If this fails, the abort is only later.
        let _ = port.discard_unsent();
        let written = port.write(&[&[EMERGENCY_STOP], ABORT].concat());
        written.map_err(|error| Fault::port("cannot send the abort", error))?;
        self.host.sleep_until(self.host.now_ns() + ABORT_NS);
        Ok(())
    }

    /// What a running firmware has said. Credits and the start-up are dealt with here.
    pub fn read(&mut self, wait_ns: u64) -> Result<Vec<Message>, Fault> {
        let mut buffer = [0; 1024];
        let count = self.port()?.read(&mut buffer, wait_ns);
        let count = count.map_err(|error| Fault::port("cannot read from the board", error))?;
        let mut messages = Vec::new();
        for &byte in &buffer[..count] {
            match (self.stage, self.decoder.push(byte)) {
                (Stage::Up, Some(Message::Credit(nibble))) => {
                    if !self.window.credit(nibble) {
                        let cause = "the board confirms bytes that were never sent: it has \
                                     restarted, or the line is noisy";
                        return Err(Fault::new(FaultKind::LINK, cause));
                    }
                    self.progress_ns = self.host.now_ns();
                }
                (Stage::Up, Some(message)) => messages.push(message),
                (_, Some(Message::Banner(built))) => {
                    self.host.log(
                        Level::Debug,
                        format_args!("Kerfburn firmware, built {built}"),
                    );
                    self.stage = Stage::BeforeReady;
                }
                (Stage::BeforeReady, Some(Message::Ready)) => {
                    (self.stage, self.progress_ns) = (Stage::Up, self.host.now_ns());
                }
                _ => {}
            }
        }
        Ok(messages)
    }
}
