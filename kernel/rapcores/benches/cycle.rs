//! The driver's own work in a cycle: one `poll` and one `push`, without the ports.
//!
//! A job runs once against the model while every port's answer is recorded. It is then timed on
//! ports that only play those answers back.

use std::sync::{Arc, Mutex};
use std::time::{Duration, Instant};
use std::vec;

use tactus_abi::std_types::{RNone, ROk, ROption, RSlice, RSliceMut};
use tactus_abi::{
    Clock, ClockBox, Drive, Edge, InputPin, InputPinBox, PortResult, SUBSTEPS_PER_STEP, Segment,
    Spi, SpiBox, VirtualClock,
};
use tactus_rapcores::{Config, Rapcores, simulate};

const CYCLE_NS: u32 = 1_000_000;
const SEGMENTS: usize = 20_000;
const ROUNDS: usize = 20;

/// A transfer's reply, and when it ended.
type Reply = (Vec<u8>, u64);

struct Recording<P, T>(P, Arc<Mutex<Vec<T>>>, VirtualClock);

impl Spi for Recording<SpiBox, Reply> {
    fn transfer(&mut self, hz: u32, sent: RSlice<u8>, mut got: RSliceMut<u8>) -> PortResult<()> {
        let result = self.0.transfer(hz, sent, got.as_mut_slice().into());
        self.1.lock().unwrap().push((got.to_vec(), self.2.now_ns()));
        result
    }
}

impl InputPin for Recording<InputPinBox, bool> {
    fn level(&mut self) -> PortResult<bool> {
        let level = self.0.level().unwrap();
        self.1.lock().unwrap().push(level);
        ROk(level)
    }

    fn next_edge(&mut self, _: u64) -> PortResult<ROption<Edge>> {
        ROk(RNone)
    }
}

struct Playback<T>(vec::IntoIter<T>, VirtualClock);

impl Spi for Playback<Reply> {
    fn transfer(&mut self, _: u32, _: RSlice<u8>, mut got: RSliceMut<u8>) -> PortResult<()> {
        let (reply, end_ns) = self.0.next().unwrap();
        got.copy_from_slice(&reply);
        self.1.sleep_until(end_ns);
        ROk(())
    }
}

impl InputPin for Playback<bool> {
    fn level(&mut self) -> PortResult<bool> {
        ROk(self.0.next().unwrap())
    }

    fn next_edge(&mut self, _: u64) -> PortResult<ROption<Edge>> {
        ROk(RNone)
    }
}

/// Every motor swings to and fro, at up to 8 steps a segment.
fn job(motors: usize) -> Vec<Segment> {
    let mut segment = Segment {
        duration_ns: CYCLE_NS,
        ..Segment::default()
    };
    let next = |i| {
        for m in 0..motors {
            let steps = 8.0 * (i as f64 / (50 + m) as f64).sin();
            let velocity = (steps * SUBSTEPS_PER_STEP as f64) as i64;
            segment.position[m] += (segment.velocity[m] + velocity) / 2;
            segment.velocity[m] = velocity;
        }
        segment
    };
    (0..SEGMENTS).map(next).collect()
}

fn run(mut drive: Rapcores, clock: &VirtualClock, job: &[Segment]) -> Duration {
    drive.connect().unwrap();
    drive.set_enabled(true).unwrap();
    let mut segments = job.iter();
    let start = Instant::now();
    while segments.len() > 0 {
        let status = drive.poll().unwrap();
        for segment in segments.by_ref().take(status.room as usize) {
            drive.push(segment).unwrap();
        }
        clock.sleep_until(status.next_poll_ns.unwrap_or(0));
    }
    start.elapsed()
}

fn measure(motors: usize, step_counters: bool) -> Duration {
    let table = format!(
        "spi = ''\nbuffer_dtr = ''\nmove_done = ''\nclock_hz = 24_000_000\nqueue_depth = 64
        motors = {motors}\nstep_counters = {step_counters}"
    );
    let settings = toml::from_str(&table).unwrap();
    let config = Config::new(&settings, CYCLE_NS, &vec![8000.0; motors]).unwrap();
    let job = job(motors);

    let clock = VirtualClock::default();
    let board = simulate(&config, ClockBox::boxed(clock.clone()));
    let (replies, dtr, done) = (Arc::default(), Arc::default(), Arc::default());
    let drive = Rapcores::new(
        config.clone(),
        SpiBox::boxed(Recording(board.spi(), Arc::clone(&replies), clock.clone())),
        InputPinBox::boxed(Recording(
            board.buffer_dtr(),
            Arc::clone(&dtr),
            clock.clone(),
        )),
        InputPinBox::boxed(Recording(
            board.move_done(),
            Arc::clone(&done),
            clock.clone(),
        )),
        ClockBox::boxed(clock.clone()),
    );
    run(drive, &clock, &job);

    let round = |_| {
        let clock = VirtualClock::default();
        let pin = |levels: &Mutex<Vec<bool>>| {
            let levels = levels.lock().unwrap().clone();
            InputPinBox::boxed(Playback(levels.into_iter(), clock.clone()))
        };
        let replies = replies.lock().unwrap().clone();
        let spi = SpiBox::boxed(Playback(replies.into_iter(), clock.clone()));
        let boxed_clock = ClockBox::boxed(clock.clone());
        let drive = Rapcores::new(config.clone(), spi, pin(&dtr), pin(&done), boxed_clock);
        run(drive, &clock, &job)
    };
    (0..ROUNDS).map(round).min().unwrap() / SEGMENTS as u32
}

fn main() {
    for (motors, step_counters) in [(4, false), (8, false), (4, true)] {
        let time = measure(motors, step_counters);
        println!("{motors} motors, step_counters = {step_counters}: {time:?} a segment");
    }
}
