//! The wires to the board: every port call of the driver, with its fault.

use tactus_abi::{ClockBox, Fault, FaultKind, InputPinBox, SpiBox};

use crate::Config;
use crate::codec::{self, Counts, MAX_MOVE_BYTES, Move, PROBE, Query, WORD};
use crate::pacing::{Reading, Window};

pub(crate) struct Link {
    pub config: Config,
    pub spi: SpiBox,
    pub buffer_dtr: InputPinBox,
    pub move_done: InputPinBox,
    pub clock: ClockBox,
}

impl Link {
    pub(crate) fn now_ns(&self) -> u64 {
        self.clock.now_ns()
    }

    pub(crate) fn sleep(&self, ns: u64) {
        self.clock.sleep_until(self.now_ns() + ns);
    }

    fn transfer(&mut self, hz: u32, sent: &[u8], received: &mut [u8]) -> Result<(), Fault> {
        let result = self.spi.transfer(hz, sent.into(), received.into());
        (result.into_result()).map_err(|e| Fault::port("an SPI transfer to RAPcores failed", e))
    }

    pub(crate) fn write(&mut self, bytes: &[u8]) -> Result<(), Fault> {
        self.transfer(self.config.write_hz, bytes, &mut [])
    }

    pub(crate) fn query(&mut self, query: Query) -> Result<u64, Fault> {
        let mut reply = [0; Query::BYTES];
        self.transfer(self.config.read_hz, &query.bytes(), &mut reply)?;
        Ok(codec::word_at(&reply, 1))
    }

    /// Queues a move, and gives the counters if they are read. BUFFER_DTR must have been high.
    pub(crate) fn send(&mut self, message: &Move) -> Result<Option<Counts>, Fault> {
        let motors = self.config.settings.motors;
        let mut buffer = [0; MAX_MOVE_BYTES];
        let sent = message.encode(motors, &mut buffer);
        if !self.config.readback {
            return self.write(sent).map(|()| None);
        }
        let mut reply = [0; MAX_MOVE_BYTES];
        self.transfer(self.config.read_hz, sent, &mut reply[..sent.len()])?;
        Ok(Some(Counts::decode(&reply, motors)))
    }

    /// When a word that was sent since `sent_ns` can have set an idle board going. Ticks run
    /// freely, so the first may come at once or a tick later.
    pub(crate) fn arrival(&self, sent_ns: u64) -> Window {
        let slack = self.config.ticks_ns(2);
        Window {
            earliest: sent_ns.saturating_sub(slack),
            latest: self.now_ns() + slack,
        }
    }

    /// Whether BUFFER_DTR says that the queue has a free slot.
    pub(crate) fn has_slot(&mut self) -> Result<bool, Fault> {
        let level = self.buffer_dtr.level().into_result();
        level.map_err(|e| Fault::port("cannot read the BUFFER_DTR pin", e))
    }

    pub(crate) fn read_move_done(&mut self) -> Result<Reading, Fault> {
        let earliest = self.now_ns();
        let level = self.move_done.level().into_result();
        let latest = self.now_ns();
        Ok(Reading {
            when: Window { earliest, latest },
            level: level.map_err(|e| Fault::port("cannot read the MOVE_DONE pin", e))?,
        })
    }

    fn off_levels(&self) -> u8 {
        if self.config.settings.enable_active_low {
            0xff
        } else {
            0x00
        }
    }

    pub(crate) fn set_enabled(&mut self, enabled: bool) -> Result<(), Fault> {
        let on = if enabled { self.config.used } else { 0 };
        self.write(&codec::enable(self.off_levels() ^ on))
    }

    /// Disables the motors and pauses the queue, whatever state the link is in.
    pub(crate) fn stop(&mut self) -> Result<(), Fault> {
        self.write(&codec::stop(self.off_levels()))
    }

    /// Brings the board to the start of a word, after [`Self::stop`]. Gives whether it answered.
    pub(crate) fn realign(&mut self) -> Result<bool, Fault> {
        let mut reply = [0; PROBE.len()];
        self.transfer(self.config.read_hz, &PROBE, &mut reply)?;
        match codec::padding(&reply) {
            None => Ok(false),
            Some(0) => Ok(true),
            Some(bytes) => self.write(&[0; WORD][..bytes]).map(|()| true),
        }
    }

    /// Checks that the board still answers, in step with us. If not, stops it to find out why.
    pub(crate) fn check(&mut self, version: u64) -> Result<(), Fault> {
        if self.query(Query::Version)? == version {
            return Ok(());
        }
        self.stop()?;
        Err(if self.realign()? {
            Fault::new(
                FaultKind::LINK,
                "the SPI link to RAPcores lost or garbled a byte; check the wiring, or lower spi_hz",
            )
        } else {
            Fault::new(
                FaultKind::SILENT,
                "RAPcores no longer answers; check its power and the SPI wiring",
            )
        })
    }
}
