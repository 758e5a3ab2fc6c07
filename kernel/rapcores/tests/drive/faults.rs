//! Things that break after connecting.

use std::alloc::{GlobalAlloc, Layout, System};
use std::cell::Cell;

use tactus_abi::{Drive, Fault, FaultKind, PortError, SUBSTEPS_PER_STEP, Segment};
use tactus_rapcores::{Config, simulate};

use crate::jobs::Job;
use crate::rig::{CYCLE_NS, DONE, DTR, MS, Rig, assert_fault, parse};

fn job() -> Job {
    Job::new(4, CYCLE_NS).steady(2.7, 400).rest(1)
}

/// Runs a job, with `harm` done after `segments` of it. Gives the fault, which must come within
/// `cycles` and must latch.
fn harmed(changes: &str, segments: usize, cycles: u64, harm: impl Fn(&Rig)) -> Result<(), Fault> {
    let (mut rig, job) = (Rig::new(changes).ready(), job());
    rig.push_all(&job.segments[..segments]).unwrap();
    harm(&rig);
    let result = rig.run(&job.segments[segments..]);
    let late = rig.pushed - segments as u64;
    assert!(late <= cycles, "{result:?} came {late} segments late");
    assert_fault(rig.idle(1), FaultKind::INTERNAL, "not connected");
    result
}

#[test]
fn a_failing_port_is_named_with_its_error() {
    let result = harmed("", 100, 0, |rig| rig.board.fail_spi(Some(PortError::IO)));
    let fault = assert_fault(result, FaultKind::LINK, "SPI transfer");
    assert_eq!(fault.port_error.unwrap(), PortError::IO);
    let result = harmed("", 100, 0, |rig| rig.host().pin_error = Some(PortError::IO));
    assert_fault(result, FaultKind::LINK, "MOVE_DONE pin");
}

#[test]
fn an_unplugged_board_is_silent_at_once() {
    for changes in ["", "queue_depth = 2", "step_counters = true"] {
        for at in 100..140 {
            let result = harmed(changes, at, 3, |rig| rig.board.unplug());
            assert_fault(result, FaultKind::SILENT, "no longer answers");
        }
    }
}

#[test]
fn a_pin_that_sticks_is_named_at_once() {
    for at in 100..140 {
        for level in [false, true] {
            let result = harmed("", at, 3, |rig| rig.host().stuck[DONE] = Some(level));
            assert_fault(result, FaultKind::SILENT, "MOVE_DONE");
        }
        let result = harmed("", at, 0, |rig| rig.host().stuck[DTR] = Some(false));
        assert_fault(result, FaultKind::SILENT, "BUFFER_DTR");
    }
}

#[test]
fn a_lost_byte_is_a_link_fault_even_in_the_last_move() {
    for changes in ["", "queue_depth = 2", "step_counters = true"] {
        for at in (100..140).chain(395..=401) {
            let result = harmed(changes, at, 33, |rig| rig.board.drop_next_byte());
            assert_fault(result, FaultKind::LINK, "byte");
        }
    }
}

#[test]
fn a_reset_in_motion_is_noticed() {
    for changes in ["", "queue_depth = 2"] {
        for at in (100..140).chain(395..=401) {
            let result = harmed(changes, at, 5, |rig| rig.board.reset());
            assert_fault(result, FaultKind::SILENT, "was reset");
        }
    }
}

#[test]
fn a_reset_or_a_pulled_cable_at_rest_is_noticed() {
    for segments in [10, 11] {
        let job = Job::new(4, CYCLE_NS).steady(1.0, segments).rest(1);
        let rested = || {
            let mut rig = Rig::new("").ready();
            rig.push_all(&job.segments).unwrap();
            rig.idle(80).unwrap();
            rig
        };
        let mut rig = rested();
        rig.board.reset();
        assert_fault(rig.idle(1), FaultKind::DEVICE, "was reset");
        let mut rig = rested();
        rig.board.unplug();
        assert_fault(rig.idle(32), FaultKind::SILENT, "no longer answers");
    }
}

#[test]
fn halt_stops_dead_after_any_part_of_a_move_and_connect_recovers() {
    for (changes, off) in [
        ("", 0),
        ("enable_active_low = true", 15),
        ("queue_depth = 2", 0),
    ] {
        for bytes in 0..=80 {
            let (mut rig, job) = (Rig::new(changes).ready(), job());
            rig.push_all(&job.segments[..110]).unwrap();
            rig.host().cut = Some(bytes);
            assert_fault(rig.run(&job.segments[110..]), FaultKind::LINK, "SPI");
            rig.drive.halt().unwrap();
            assert_eq!(rig.board.enabled(), off, "{bytes} bytes");
            rig.sleep(MS);
            let steps = rig.board.steps();
            rig.sleep(100 * MS);
            assert_eq!(rig.board.steps(), steps, "{bytes} bytes");
            assert!(rig.drive.set_enabled(true).is_err());

            let mut rig = rig.ready();
            let before = rig.board.steps()[0];
            rig.run(&job.segments).unwrap();
            assert_eq!(rig.board.steps()[0] - before, job.final_steps()[0]);
        }
    }
}

#[test]
fn halt_tries_again_after_an_error_and_reports_a_dead_bus() {
    let mut rig = Rig::new("").ready();
    rig.host().cut = Some(3);
    rig.drive.halt().unwrap();
    assert_eq!(rig.board.enabled(), 0);
    rig.board.fail_spi(Some(PortError::IO));
    assert_fault(rig.drive.halt().into(), FaultKind::LINK, "SPI");
}

#[test]
fn a_segment_that_cannot_be_run_is_refused_with_nothing_sent() {
    let refused = |change: fn(&mut Segment), words| {
        let config = Config::new(&parse("").unwrap(), CYCLE_NS, &[8000.0; 3]).unwrap();
        let mut rig = Rig::with(config, CYCLE_NS, simulate).ready();
        let mut job = Job::new(3, CYCLE_NS).steady(4.0, 2).rest(1);
        change(&mut job.segments[2]);
        rig.push_all(&job.segments[..2]).unwrap();
        let moves = rig.board.stats().moves;
        assert_fault(rig.run(&job.segments[2..]), FaultKind::INTERNAL, words);
        assert_eq!(rig.board.stats().moves, moves);
    };
    refused(
        |s| s.position[1] = 200 * SUBSTEPS_PER_STEP,
        "top step rate (motor 1)",
    );
    refused(|s| s.position[0] = i64::MAX, "top step rate");
    refused(|s| s.position[0] = i64::MIN, "top step rate");
    refused(|s| s.position[3] = 1, "does not use (motor 3)");
    refused(|s| s.position[2] = 0, "behind where it started");
    refused(|s| s.duration_ns += 1, "not as long as the cycle");
}

#[test]
fn calls_out_of_turn_are_refused() {
    let job = job();
    let mut rig = Rig::new("");
    assert_fault(rig.idle(1), FaultKind::INTERNAL, "not connected");
    let mut rig = rig.ready();
    let result = rig.drive.push(&job.segments[0]).into();
    assert_fault(result, FaultKind::INTERNAL, "room");
    let mut rig = rig.ready();
    rig.push_all(&job.segments[..5]).unwrap();
    assert_fault(rig.drive.verify().into(), FaultKind::INTERNAL, "in motion");
}

thread_local! {
    static HEAP_CALLS: Cell<u64> = const { Cell::new(0) };
}

struct Counting;

// SAFETY: every call goes on to the system's allocator unchanged.
unsafe impl GlobalAlloc for Counting {
    unsafe fn alloc(&self, layout: Layout) -> *mut u8 {
        HEAP_CALLS.set(HEAP_CALLS.get() + 1);
        // SAFETY: the caller keeps the same contract.
        unsafe { System.alloc(layout) }
    }

    unsafe fn dealloc(&self, pointer: *mut u8, layout: Layout) {
        HEAP_CALLS.set(HEAP_CALLS.get() + 1);
        // SAFETY: the caller keeps the same contract.
        unsafe { System.dealloc(pointer, layout) }
    }
}

#[global_allocator]
static ALLOCATOR: Counting = Counting;

#[test]
fn motion_faults_and_halt_never_touch_the_heap() {
    let job = Job::new(4, CYCLE_NS).wander(1, 8, 2000).steady(3.0, 200);
    let harms: [fn(&Rig); 4] = [
        |rig| rig.board.unplug(),
        |rig| rig.board.drop_next_byte(),
        |rig| rig.board.slip(0, 100),
        |rig| rig.sleep(100 * MS),
    ];
    for harm in harms {
        let at_start = HEAP_CALLS.get();
        let mut rig = Rig::new("lead_ms = 61.5\nencoder_counts_per_step = [2]").ready();
        let connected = HEAP_CALLS.get();
        assert!(connected > at_start, "the counter counts nothing");
        let (first, last) = job.segments.split_at(job.segments.len() - 100);
        rig.push_all(first).unwrap();
        harm(&rig);
        assert!(rig.push_all(last).is_err());
        rig.drive.halt().unwrap();
        assert_eq!(HEAP_CALLS.get(), connected);
    }
}
