//! Finding the board in any state, and proving that it is the one in the machine file.
//!
//! The board cannot report its queue depth or its clock, and wrong values would wreck a job, so
//! both are measured with moves that move nothing. A stall of the host can make a measurement
//! vague, never wrong.

use tactus_abi::{Fault, FaultKind};

use crate::codec::{self, Channels, Counts, Move, Query, WORD};
use crate::link::Link;
use crate::pacing::{MAX_DEPTH, Window};
use crate::readback::Readback;

/// Waits are this many times as long as they need be, since `clock_hz` is not yet proven.
const PATIENCE: u64 = 8;
/// How long an earlier host's move may go on, beyond a full queue of ours.
const LEFTOVER_NS: u64 = 2_000_000_000;
const DRAIN_POLL_NS: u64 = 200_000;
/// The moves that time the clock. The later ones are for a host that stalled.
const CLOCK_TRIALS_NS: [u64; 4] = [20_000_000, 40_000_000, 80_000_000, 160_000_000];
/// How often the pin is read during one of them.
const CLOCK_READINGS: u64 = 400;
/// A measurement of the clock counts if it is good to one part in this many.
const CLOCK_PRECISION_PARTS: u64 = 50;

/// What connecting found out.
pub(crate) struct Found {
    pub version: u64,
    pub readback: Readback,
}

/// Leaves the board set up, with its queue empty and its motors disabled.
pub(crate) fn connect(link: &mut Link) -> Result<Found, Fault> {
    link.stop()?;
    let (version, channels) = identify(link)?;
    check_channels(link, channels)?;
    configure(link)?;
    check_depth(link)?;
    let zero = check_clock(link)?;
    link.check(version)?;
    let count_bits = channels.count_bits;
    let readback = Readback { zero, count_bits };
    Ok(Found { version, readback })
}

fn mismatch<T>(message: String) -> Result<T, Fault> {
    Err(Fault::new(FaultKind::MISMATCH, message))
}

fn silent<T>(message: &'static str) -> Result<T, Fault> {
    Err(Fault::new(FaultKind::SILENT, message))
}

fn unsupported<T>(gateware: &str) -> Result<T, Fault> {
    mismatch(format!(
        "the board runs {gateware}; build the RAPcores gateware from the tag v0.2.0"
    ))
}

fn identify(link: &mut Link) -> Result<(u64, Channels), Fault> {
    if !link.realign()? {
        // The main branch does not answer the probe, so we try each offset in turn.
        for _ in 0..WORD {
            if codec::version(link.query(Query::Version03)?) == (0, 3) {
                return unsupported("RAPcores 0.3.0-dev (branch main), which makes no steps");
            }
            link.write(&[0; 2 * WORD + 1])?;
        }
        return silent(
            "RAPcores does not answer; check that the board has power and its gateware, the SPI \
             wiring, and clock_hz",
        );
    }
    let version = link.query(Query::Version)?;
    let channels = Channels::from(link.query(Query::Channels)?);
    if link.query(Query::Version)? != version || version == 0 || version >> 32 != 0 {
        return Err(Fault::new(
            FaultKind::LINK,
            "the replies on SPI make no sense; check the wiring and clock_hz, or lower spi_hz",
        ));
    }
    match codec::version(version) {
        (0, 2) if channels.motors > 0 => Ok((version, channels)),
        (0, 2) => unsupported("an unreleased snapshot of RAPcores from before 0.2.0"),
        (major, minor) => unsupported(&format!("RAPcores {major}.{minor}")),
    }
}

fn check_channels(link: &Link, channels: Channels) -> Result<(), Fault> {
    let settings = &link.config.settings;
    if channels.motors != settings.motors {
        return mismatch(format!(
            "the gateware has {} motors, but the machine file says motors = {}",
            channels.motors, settings.motors
        ));
    }
    let ratios = &settings.encoder_counts_per_step;
    let last = ratios.iter().rposition(|&ratio| ratio != 0.0);
    if let Some(motor) = last.filter(|&motor| motor >= channels.encoders) {
        return mismatch(format!(
            "the gateware has {} encoders, but encoder_counts_per_step gives one to motor {motor}",
            channels.encoders
        ));
    }
    if link.config.readback && !(24..=64).contains(&channels.count_bits) {
        return mismatch(format!(
            "the gateware's counters have {} bits; build it with an ENCODER_BITS of 24 or 32",
            channels.count_bits
        ));
    }
    Ok(())
}

fn configure(link: &mut Link) -> Result<(), Fault> {
    let settings = &link.config.settings;
    let words: Vec<_> = (0..settings.motors as u8)
        .map(|motor| codec::motor(motor, settings.stride, settings.current))
        .chain(settings.charge_pump.map(codec::charge_pump))
        .collect();
    link.write(words.as_flattened())
}

fn pause(link: &mut Link) -> Result<(), Fault> {
    link.write(&codec::divider(0))?;
    // One more tick can come, when the divider's counter wraps.
    link.sleep(PATIENCE * link.config.clocks_ns(256));
    Ok(())
}

fn resume(link: &mut Link) -> Result<(), Fault> {
    link.write(&codec::divider(link.config.divider))
}

/// Lets an earlier host's moves run out, then counts the slots.
fn check_depth(link: &mut Link) -> Result<(), Fault> {
    // Nothing tells us that the queue is empty. But once it has taken as many short moves as it
    // can possibly hold, it holds nothing else.
    let mut queued = 0;
    resume(link)?;
    while queued < MAX_DEPTH {
        wait_for_slot(link)?;
        queued += fill(link)?.max(1);
    }
    wait_for_slot(link)?;
    link.sleep(PATIENCE * link.config.ticks_ns(MAX_DEPTH as u32));

    let depth = fill(link)?;
    link.sleep(PATIENCE * link.config.ticks_ns(depth as u32 + 2));
    let configured = link.config.settings.queue_depth;
    if depth != configured {
        return mismatch(format!(
            "the gateware's queue holds {depth} moves, but the machine file says \
             queue_depth = {configured}; the depth is the build parameter BUFFER_SIZE"
        ));
    }
    Ok(())
}

fn wait_for_slot(link: &mut Link) -> Result<(), Fault> {
    let deadline = link.now_ns() + LEFTOVER_NS + MAX_DEPTH as u64 * link.config.segment_ns;
    loop {
        let overdue = link.now_ns() > deadline;
        if link.has_slot()? {
            return Ok(());
        }
        if overdue {
            return silent(
                "BUFFER_DTR stays low; check its wire and the key buffer_dtr, or reset the board \
                 if a long move is left in its queue",
            );
        }
        link.sleep(DRAIN_POLL_NS);
    }
}

/// Counts the free slots by filling them with one-tick moves while the queue is paused.
fn fill(link: &mut Link) -> Result<usize, Fault> {
    pause(link)?;
    let mut count = 0;
    while link.has_slot()? {
        // If the pin is not wired we have overrun the queue, by whole double laps: those leave it
        // empty, and not jammed.
        if count == 2 * MAX_DEPTH {
            return silent(
                "BUFFER_DTR never falls; check its wire and the key buffer_dtr, and that the \
                 gateware was built with that pin and a BUFFER_SIZE of at most 64",
            );
        }
        link.send(&Move::still(0, 1))?;
        link.sleep(PATIENCE * link.config.clocks_ns(4));
        count += 1;
    }
    resume(link)?;
    Ok(count)
}

/// Refuses a clock that is provably not `clock_hz`. Gives the counters, read on the way.
fn check_clock(link: &mut Link) -> Result<Counts, Fault> {
    let mut counts = Counts::default();
    for trial_ns in CLOCK_TRIALS_NS {
        let ticks = (trial_ns / link.config.ticks_ns(1)) as u32;
        let length_ns = link.config.ticks_ns(ticks);
        // One word sets it going, which times its start better than the whole move would.
        pause(link)?;
        let level = link.read_move_done()?.level;
        counts = link.send(&Move::still(0, ticks))?.unwrap_or_default();
        let sent_ns = link.now_ns();
        resume(link)?;
        let start = link.arrival(sent_ns);
        let end = wait_for_toggle(link, level, start, length_ns)?;

        let expected = start.after(length_ns);
        let wrong = end.latest < expected.earliest || end.earliest > expected.latest;
        let precise = start.width() + end.width() <= length_ns / CLOCK_PRECISION_PARTS;
        if wrong && (precise || Some(&trial_ns) == CLOCK_TRIALS_NS.last()) {
            let twice_taken = (end.earliest + end.latest) - (start.earliest + start.latest);
            let clock_hz = link.config.settings.clock_hz;
            let mhz = f64::from(clock_hz) / 1e6 * (2 * length_ns) as f64 / twice_taken as f64;
            return mismatch(format!(
                "the board's clock measures about {mhz:.1} MHz, but the machine file says \
                 clock_hz = {clock_hz}"
            ));
        }
        if precise {
            break;
        }
    }
    Ok(counts)
}

/// When MOVE_DONE leaves `level`, for a move of `length_ns` that began within `start`.
fn wait_for_toggle(
    link: &mut Link,
    level: bool,
    start: Window,
    length_ns: u64,
) -> Result<Window, Fault> {
    let mut earliest = start.earliest;
    loop {
        let reading = link.read_move_done()?;
        if reading.level != level {
            let latest = reading.when.latest.max(start.latest + 1);
            return Ok(Window { earliest, latest });
        }
        earliest = reading.when.earliest;
        if earliest > start.latest + PATIENCE * length_ns {
            return silent(
                "MOVE_DONE never toggles; check its wire and the key move_done, and that the \
                 gateware was built with that pin",
            );
        }
        link.sleep(length_ns / CLOCK_READINGS);
    }
}
