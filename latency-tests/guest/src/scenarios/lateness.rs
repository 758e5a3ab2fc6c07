//! `tactus latency` on the instruction-counted clock. The figures are not those of any board.

use serde_json::Value;

use crate::rig::laser::{Laser, TOOL_ENABLE};
use crate::tactus::{Ended, MACHINE_FILE, Tactus, command, ordinary};

const BOUND_US: f64 = 50.0;
const STALL_US: f64 = 200.0;
const CYCLES: u64 = 1000;

pub fn the_bound_holds_under_load() {
    let report = measure_under_load("").done();
    assert!(worst_us(&report) <= BOUND_US);
}

pub fn a_stall_misses_the_bound() {
    let ended = measure_under_load(&format!("--inject-stall-us {STALL_US}"));
    let report = ended.fault(&["over the bound"]);
    assert!(worst_us(&report) >= STALL_US);
}

pub fn the_real_drive_is_timed_with_its_motors_off() {
    let laser = Laser::power_on();
    let arguments = format!("latency --real -m {MACHINE_FILE} -l {CYCLES} --json");
    let report = Tactus::start(&mut command(&arguments)).wait().done();
    assert_eq!(report["underruns"], 0);
    // A move is 640 bits at 3 MHz.
    assert!(
        report["bus_us"]["p50"].as_f64().unwrap() > 213.0,
        "{report}"
    );
    assert!(laser.board.stats().segments >= CYCLES / 2);
    assert_eq!(laser.board.enabled(), 0);
    assert_eq!(laser.gpio.changes(TOOL_ENABLE), []);
}

/// The cycle does not spin, so each time it must take the CPU from a process that is in the kernel.
fn measure_under_load(flags: &str) -> Ended {
    let load = ordinary("dd", "if=/dev/zero of=/dev/null bs=1M").spawn();
    let mut load = load.expect("busybox has dd");
    let arguments = format!("latency -l {CYCLES} --spin-us 0 --max-us {BOUND_US} --json {flags}");
    let ended = Tactus::start(&mut command(&arguments)).wait();
    assert_eq!(load.try_wait().unwrap(), None, "the load ended early");
    load.kill().unwrap();
    load.wait().unwrap();
    ended
}

fn worst_us(report: &Value) -> f64 {
    println!("  emulated lateness in us: {}", report["lateness_us"]);
    assert_eq!(report["scheduler"], "fifo");
    assert_eq!(report["page_faults"], 0);
    assert!(report["cycles"].as_u64().unwrap() >= CYCLES);
    report["lateness_us"]["max"].as_f64().unwrap()
}
