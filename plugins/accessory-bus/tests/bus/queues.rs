//! Timed queues, and commands that must not run twice.

use tactus_abi::sdk::*;
use tactus_abi::testkit::Bench;
use tactus_accessory_bus::codec::{Status, reply};

use crate::rig::*;

const QUEUE_ON_FEEDER: &[u8] = &[200, 0x22];

fn doses(rig: &Rig) -> Vec<u32> {
    rig.executed().iter().filter_map(dose).collect()
}

/// The feeder's flags before it had accepted anything, with a good checksum.
fn flags_of_an_unused_queue() -> Mishap {
    Mishap::ReplaceReply(reply(Status::OK, &[0, 1, 0x8F, 0, 200, 0x45, 0x64, 0xE4]).leak())
}

#[test]
fn the_module_times_queued_changes_at_any_tick_rate() {
    for (bus, tick_hz) in BUSES.into_iter().zip([10_000, 1000, 125 * 248]) {
        let rate = format!("address = 200\ntick_hz = {tick_hz}");
        let table = table(bus, NO_POLLS).replace("address = 200", &rate);
        let mut rig = Rig::between(&table, &table).unwrap();
        for dose in 1..=3 {
            rig.bench.set("dose", dose).unwrap();
        }
        assert!(rig.bench.delivered());
        rig.bench.run_for(200 * MS).unwrap();
        let times: Vec<_> = rig.executed().iter().map(|one| one.time_ns).collect();
        assert_eq!(times, [0, 20, 40].map(|ms| times[0] + ms * MS));
    }
}

#[test]
fn changes_wait_for_a_full_queue_in_order_and_hold_up_no_other_output() {
    for bus in BUSES {
        let mut rig = Rig::new(bus, NO_POLLS);
        for dose in 1..=50 {
            rig.bench.set("dose", dose).unwrap();
        }
        rig.bench.set("flood", true).unwrap();
        assert!(rig.is("flood") && !rig.bench.delivered());
        rig.bench.run_for(2 * SECOND).unwrap();
        assert!(rig.bench.delivered());
        assert_eq!(doses(&rig), Vec::from_iter(1..=50));
    }
}

#[test]
fn a_job_can_wait_for_the_queue_to_empty() {
    for bus in BUSES {
        let mut rig = Rig::new(bus, NO_POLLS);
        rig.bench.set("dose", 5).unwrap();
        let empty = |bench: &mut Bench| bench.settled_input("queued") == Some(0.into());
        assert!(rig.bench.run_until(50 * MS, empty).unwrap());
        assert_eq!(rig.number("dose"), 5);
    }
}

#[test]
fn a_queued_command_runs_exactly_once_whatever_becomes_of_its_exchange() {
    for mishap in [
        Mishap::LoseCommand,
        Mishap::LoseReply,
        Mishap::DelayReply(130 * MS),
        Mishap::DelayReply(300 * MS),
        Mishap::ReplaceReply(&[0x10, 0x00, 0xEF]),
        Mishap::ReplaceReply(&[0x00, 0x00, 0x80]),
    ] {
        let (mut rig, mishaps) = Unlucky::rig(&table(UART, NO_POLLS));
        rig.bench.open().unwrap();
        for dose in 1..=3 {
            mishaps.plan(QUEUE_ON_FEEDER, mishap);
            rig.bench.set("dose", dose).unwrap();
        }
        rig.bench.run_for(SECOND).unwrap();
        assert!(mishaps.all_happened() && rig.bench.delivered());
        assert_eq!(doses(&rig), [1, 2, 3]);
    }
}

#[test]
fn one_false_reading_of_the_count_does_not_repeat_a_command() {
    let (mut rig, mishaps) = Unlucky::rig(&table(UART, NO_POLLS));
    rig.bench.open().unwrap();
    mishaps.plan(QUEUE_ON_FEEDER, Mishap::LoseReply);
    mishaps.plan(&[200, 0x11], flags_of_an_unused_queue());
    rig.bench.set("dose", 1).unwrap();
    rig.bench.run_for(SECOND).unwrap();
    assert!(mishaps.all_happened());
    assert_eq!(doses(&rig), [1]);
}

#[test]
fn the_count_may_wrap() {
    let table = table(SPI, NO_POLLS).replace("delay_ms = 20", "delay_ms = 0");
    let mut rig = Rig::between(&table, &table).unwrap();
    for dose in 1..=66_000 {
        rig.bench.set("dose", dose).unwrap();
    }
    assert_eq!(rig.number("manager:received_0x22"), 66_000);
    assert_eq!(rig.number("dose"), 66_000);
}

#[test]
fn a_modules_own_command_is_never_repeated() {
    let (mut rig, mishaps) = Unlucky::rig(&table(UART, NO_POLLS));
    rig.bench.open().unwrap();
    mishaps.plan(&[200, 0x81], Mishap::LoseReply);
    assert_fault(rig.bench.set("beep", 1), FaultKind::LINK, "outcome unknown");
    rig.bench.run_for(SECOND).unwrap();
    assert_eq!(rig.number("manager:received_0x81"), 1);
}

#[test]
fn one_false_reading_does_not_show_a_queue_as_empty() {
    let table = table(UART, "").replace("delay_ms = 20", "delay_ms = 1000");
    let (mut rig, mishaps) = Unlucky::rig(&table);
    rig.bench.open().unwrap();
    rig.bench.set("dose", 1).unwrap();
    mishaps.plan(&[200, 0x11], flags_of_an_unused_queue());
    assert!(!rig.sees("queued", 0, 900 * MS));
    assert!(mishaps.all_happened() && rig.sees("queued", 0, 200 * MS));
}
