//! Messages, a recording probe, and a board on a virtual clock.

use std::collections::BTreeMap;

use tactus_abi::{Clock, ClockBox, InputPinBox, SpiBox, VirtualClock};
use tactus_rapcores::model::{Board, Build, Pin, Probe};

pub const ENABLE: u64 = 0x0a << 56;
pub const DIVIDER: u64 = 0x20 << 56;
pub const VERSION: u64 = 0xfe << 56;
pub const VERSION_REPLY: u64 = 0x0100_0200;
/// An increment of one step in 16 ticks.
pub const SIXTEENTH: i64 = 1 << 60;
pub const MS: u64 = 1_000_000;

pub fn wire(words: &[u64]) -> Vec<u8> {
    words.iter().flat_map(|word| word.to_le_bytes()).collect()
}

/// A move, with the increment and its increment for each motor.
pub fn move_words(dir: u8, ticks: u32, motors: &[(i64, i64)]) -> Vec<u64> {
    let mut words = vec![1 << 56 | u64::from(dir), ticks.into()];
    words.extend(
        motors
            .iter()
            .flat_map(|&(inc, incinc)| [inc as u64, incinc as u64]),
    );
    words
}

/// A board at a nominal 12 MHz, with its ports.
pub struct Bench {
    pub clock: VirtualClock,
    pub board: Board,
    pub spi: SpiBox,
    pub dtr: InputPinBox,
    pub done: InputPinBox,
}

impl Bench {
    /// Four motors, enabled, with 1000 ticks to the nominal millisecond.
    pub fn new(depth: usize, clock_hz: f64) -> Self {
        let clock = VirtualClock::default();
        let build = Build {
            depth,
            step_counters: true,
            ..Build::default()
        };
        let board = Board::new(build, clock_hz, ClockBox::boxed(clock.clone()));
        let (spi, dtr, done) = (board.spi(), board.buffer_dtr(), board.move_done());
        let mut bench = Self {
            clock,
            board,
            spi,
            dtr,
            done,
        };
        bench.send(&[DIVIDER | 11, ENABLE | 0xf]);
        bench
    }

    pub fn send_at(&mut self, hz: u32, words: &[u64]) -> Vec<u64> {
        let sent = wire(words);
        let mut received = vec![0xaa; sent.len()];
        self.spi
            .transfer(hz, sent[..].into(), (&mut received[..]).into())
            .unwrap();
        received
            .as_chunks()
            .0
            .iter()
            .map(|word| u64::from_le_bytes(*word))
            .collect()
    }

    pub fn send(&mut self, words: &[u64]) -> Vec<u64> {
        self.send_at(1_000_000, words)
    }

    /// Sends a move that is the same for all four motors.
    pub fn queue(&mut self, dir: u8, ticks: u32, inc: i64) -> Vec<u64> {
        self.send(&move_words(dir, ticks, &[(inc, 0); 4]))
    }

    /// Runs 100 steps between two rests, to the end. It needs a depth of 4.
    pub fn hundred_steps(&mut self, dir: u8) {
        self.queue(dir, 1000, 0);
        self.queue(dir, 1600, SIXTEENTH);
        self.queue(dir, 10, 0);
        self.wait(3 * MS);
    }

    pub fn version(&mut self) -> u64 {
        self.send(&[VERSION, 0])[1]
    }

    pub fn wait(&self, ns: u64) {
        self.clock.sleep_until(self.clock.now_ns() + ns);
    }
}

/// The clocks at which each pin toggled.
#[derive(Debug, Default, PartialEq)]
pub struct Recording(pub BTreeMap<Pin, Vec<u64>>);

impl Recording {
    pub fn of(&self, pin: Pin) -> &[u64] {
        self.0.get(&pin).map_or(&[], Vec::as_slice)
    }
}

impl Probe for Recording {
    const STEPS: bool = true;

    fn edge(&mut self, pin: Pin, clock: u64, level: bool) {
        let edges = self.0.entry(pin).or_default();
        let was = (edges.len() % 2 == 1) ^ (pin == Pin::BufferDtr);
        assert_ne!(level, was, "{pin:?} at {clock} is no edge");
        edges.push(clock);
    }
}
