//! The status page: the cycle's state in shared memory, behind a seqlock.
//!
//! The cycle writes it once per cycle and never looks at what readers do, so no reader can delay
//! it. All is in 64-bit words of the host's byte order: a magic number, the layout's version, the
//! number of words that follow the header, a sequence number, then [`Status`]. A reader copies
//! the words between two reads of the sequence number, and tries again if that was odd or changed.

use std::fs::File;
use std::io;
use std::sync::atomic::{AtomicU64, Ordering, fence};

use bytemuck::{Pod, Zeroable};
use memmap2::{MmapMut, MmapOptions, MmapRaw};
use serde::Serialize;
use tactus_motion::Point;

const MAGIC: u64 = u64::from_ne_bytes(*b"TACTUSSP");
/// Words are only ever added at the end, which leaves the version as it is.
const VERSION: u64 = 1;
const HEADER: usize = 4;
const SEQUENCE: usize = 3;
const WORDS: usize = size_of::<Status>() / 8;
const BYTES: usize = 4096;
/// A writer that died half way leaves the sequence odd for good.
const MAX_TRIES: u32 = 100_000;

/// What the machine is doing.
#[derive(Debug, Clone, Copy, PartialEq, Eq, Serialize)]
#[serde(rename_all = "lowercase")]
#[non_exhaustive]
pub enum State {
    /// Nothing.
    Idle,
    /// A job.
    Run,
    /// A job that is held or paused, or braking for that.
    Hold,
    /// A move by hand.
    Jog,
    /// Homing.
    Home,
    /// Nothing, until it is reset.
    Alarm,
}

/// One cycle's view of the machine. It shows what the drive is executing, not what is queued.
#[repr(C)]
#[derive(Debug, Clone, Copy, Default, PartialEq, Pod, Zeroable)]
#[non_exhaustive]
pub struct Status {
    pub(crate) state: u64,
    pub(crate) flags: u64,
    /// When it was written, on `CLOCK_MONOTONIC`.
    pub time_ns: u64,
    /// How many cycles there have been.
    pub cycles: u64,
    /// In machine coordinates.
    pub position: Point,
    /// Along the path, per second.
    pub speed: f64,
    /// The tool's power, from 0 to 1.
    pub power: f64,
    /// The job's line, or 0.
    pub line: u64,
    /// How many segments the drive has run.
    pub segments: u64,
    /// The share of the programmed feed that the operator has set.
    pub feed_override: f64,
    /// The same for rapids.
    pub rapid_override: f64,
    /// The same for the tool's power.
    pub power_override: f64,
    /// How many controls the cycle has taken.
    pub(crate) controls: u64,
}

impl Status {
    /// The flag behind [`position_known`](Self::position_known).
    pub const POSITION_KNOWN: u64 = 1;
    /// The flag behind [`is_at_rest`](Self::is_at_rest).
    pub const AT_REST: u64 = 1 << 1;
    /// The job cannot go on at speed without more lines.
    pub const HUNGRY: u64 = 1 << 2;
    /// The emergency stop is pressed.
    pub const EMERGENCY_STOP: u64 = 1 << 3;
    /// An interlock is open.
    pub const INTERLOCK: u64 = 1 << 4;
    /// The probe touches.
    pub const PROBE: u64 = 1 << 5;
    /// The tool is on.
    pub const TOOL_ON: u64 = 1 << 6;
    /// It is a spindle that turns counter-clockwise.
    pub const TOOL_REVERSE: u64 = 1 << 7;
    /// Flood coolant is on.
    pub const FLOOD: u64 = 1 << 8;
    /// Mist coolant is on.
    pub const MIST: u64 = 1 << 9;
    /// A stop, an alarm or the cancelling of a move by hand is braking the machine.
    pub const STOPPING: u64 = 1 << 10;
    /// Every input has been read, and every device is open.
    pub const READY: u64 = 1 << 11;
    /// A limit switch of the first axis is pressed. The next five bits are the other axes'.
    pub const LIMIT: u64 = 1 << 16;

    /// Whether any of these flags is set.
    pub fn has(&self, flags: u64) -> bool {
        self.flags & flags != 0
    }

    /// What the machine is doing.
    pub fn state(&self) -> State {
        use State::{Alarm, Hold, Home, Idle, Jog, Run};
        let states = [Idle, Run, Hold, Jog, Home];
        states
            .into_iter()
            .find(|&state| state as u64 == self.state)
            .unwrap_or(Alarm)
    }

    /// Whether `position` can be trusted.
    pub fn position_known(&self) -> bool {
        self.has(Self::POSITION_KNOWN)
    }

    /// Whether the machine stands, with nothing queued in the drive.
    pub fn is_at_rest(&self) -> bool {
        self.has(Self::AT_REST)
    }
}

/// A mapped status page.
#[derive(Debug)]
pub struct StatusPage(MmapRaw);

impl StatusPage {
    /// A new page: in `file`, which must be on a memory file system, or else private.
    pub(crate) fn create(file: Option<&File>) -> io::Result<Self> {
        let page = Self(match file {
            Some(file) => {
                file.set_len(BYTES as u64)?;
                MmapOptions::new().len(BYTES).populate().map_raw(file)?
            }
            None => MmapMut::map_anon(BYTES)?.into(),
        });
        for (word, value) in page.words().iter().zip([MAGIC, VERSION, WORDS as u64, 0]) {
            word.store(value, Ordering::Release);
        }
        Ok(page)
    }

    /// Maps the page of a running service, for reading.
    pub fn open(file: &File) -> io::Result<Self> {
        if file.metadata()?.len() >= BYTES as u64 {
            let page = Self(MmapOptions::new().len(BYTES).map_raw_read_only(file)?);
            let word = |index: usize| page.words()[index].load(Ordering::Relaxed);
            if word(0) == MAGIC && word(1) == VERSION {
                return Ok(page);
            }
        }
        Err(io::Error::other("not a status page of version 1"))
    }

    /// The latest status, or none if its writer is stuck half way through.
    pub fn read(&self) -> Option<Status> {
        let words = self.words();
        (0..MAX_TRIES).find_map(|_| {
            let before = words[SEQUENCE].load(Ordering::Relaxed);
            fence(Ordering::Acquire);
            let copy: [u64; WORDS] =
                std::array::from_fn(|i| words[HEADER + i].load(Ordering::Relaxed));
            fence(Ordering::Acquire);
            if before.is_multiple_of(2) && words[SEQUENCE].load(Ordering::Relaxed) == before {
                return Some(bytemuck::cast(copy));
            }
            std::thread::yield_now();
            None
        })
    }

    /// The same, where the writer is a thread of this process and so finishes its write.
    pub(crate) fn wait_for_status(&self) -> Status {
        loop {
            if let Some(status) = self.read() {
                return status;
            }
        }
    }

    /// Only the cycle may call this, on a page from [`create`](Self::create).
    pub(crate) fn write(&self, status: &Status) {
        let words = self.words();
        let sequence = words[SEQUENCE].load(Ordering::Relaxed);
        words[SEQUENCE].store(sequence.wrapping_add(1), Ordering::Relaxed);
        fence(Ordering::Release);
        for (word, &value) in words[HEADER..]
            .iter()
            .zip(bytemuck::cast_ref::<_, [u64; WORDS]>(status))
        {
            word.store(value, Ordering::Relaxed);
        }
        words[SEQUENCE].store(sequence.wrapping_add(2), Ordering::Release);
    }

    fn words(&self) -> &[AtomicU64; BYTES / 8] {
        // SAFETY: the mapping is page-aligned, BYTES long and lives as long as `self`. Any bits are
        // a valid `AtomicU64`, and every access is atomic. A read-only mapping gets only relaxed
        // loads, which never write.
        unsafe { &*self.0.as_ptr().cast() }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_reader_of_the_file_never_sees_half_of_two_statuses() {
        let file = tempfile::tempfile().unwrap();
        let writer = StatusPage::create(Some(&file)).unwrap();
        let reader = StatusPage::open(&file).unwrap();
        let status = |n: u64| Status {
            cycles: n,
            position: [n as f64; 6],
            segments: n,
            ..Status::default()
        };
        std::thread::scope(|scope| {
            scope.spawn(|| (1..=500_000).for_each(|n| writer.write(&status(n))));
            let mut cycles = 0;
            while cycles < 500_000 {
                if let Some(seen) = reader.read() {
                    assert_eq!(seen, status(seen.cycles));
                    cycles = seen.cycles;
                }
            }
        });
    }

    #[test]
    fn another_file_is_refused() {
        let file = tempfile::tempfile().unwrap();
        assert!(StatusPage::open(&file).is_err());
        file.set_len(BYTES as u64).unwrap();
        assert!(StatusPage::open(&file).is_err());
    }
}
