//! The lead and the queue that a host is told it needs.

use tactus_latency::Verdict;
use tactus_runtime::{Machine, Timing};

use crate::{MACHINE, machine};

const MS: u64 = 1_000_000;

fn after_a_stall(late_ns: u64) -> Timing {
    let mut timing = Timing::default();
    timing.record_lateness(late_ns, MS);
    timing
}

#[test]
fn a_longer_stall_needs_a_deeper_queue_and_then_a_longer_cycle() {
    for (late_ns, depth, cycle_us, fits) in [
        (MS / 10, 2, 1000, true),
        (5 * MS, 16, 1000, true),
        (20 * MS, 64, 1000, true),
        (28 * MS, 64, 1000, false),
        (60 * MS, 64, 2000, false),
    ] {
        let verdict = Verdict::new(&machine(""), &after_a_stall(late_ns), 0);
        let found = (
            verdict.needed_queue_depth,
            verdict.needed_cycle_us,
            verdict.fits,
        );
        assert_eq!(found, (Some(depth), Some(cycle_us), fits), "{verdict}");
    }
    let hopeless = Verdict::new(&machine(""), &after_a_stall(5000 * MS), 1);
    assert!(hopeless.to_string().contains("no queue is deep enough"));
}

#[test]
fn what_is_advised_loads_and_is_then_enough() {
    for late_ns in [0, MS, 7 * MS, 31 * MS, 400 * MS] {
        let timing = after_a_stall(late_ns);
        let advice = Verdict::new(&machine(""), &timing, 0);
        let text = MACHINE
            .replace(
                "cycle_us = 1000",
                &format!("cycle_us = {}", advice.needed_cycle_us.unwrap()),
            )
            .replace(
                "depth = 64",
                &format!("depth = {}", advice.needed_queue_depth.unwrap()),
            )
            + &format!("lead_ms = {}\n", advice.needed_lead_ms);
        let advised = Machine::parse("advised", &text).unwrap();
        assert!(Verdict::new(&advised, &timing, 0).fits, "{advice}");
    }
}

#[test]
fn short_stalls_that_drain_the_queue_together_count_as_one() {
    let mut timing = after_a_stall(5 * MS);
    timing.margin.record(10 * MS).unwrap();
    let verdict = Verdict::new(&machine(""), &timing, 0);
    assert!(verdict.worst_stall_ms > 40.0 && !verdict.fits, "{verdict}");
}

#[test]
fn an_underrun_is_a_stall_of_at_least_the_lead() {
    let verdict = Verdict::new(&machine(""), &after_a_stall(0), 1);
    assert!(
        verdict.needed_lead_ms >= 100.0 && !verdict.fits,
        "{verdict}"
    );
}
