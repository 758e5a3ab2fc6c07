use std::time::Instant;

use tactus_abi::Clock;
use tactus_ports::MonotonicClock;

use crate::no_alloc::without_allocating;
use crate::signals::while_interrupted;

#[test]
fn it_keeps_step_with_the_systems_monotonic_clock() {
    let outer = Instant::now();
    let start_ns = MonotonicClock.now_ns();
    let inner = Instant::now();
    without_allocating(|| MonotonicClock.sleep_until(start_ns + 5_000_000));
    let least = inner.elapsed().as_nanos();
    let elapsed = u128::from(MonotonicClock.now_ns() - start_ns);
    assert!((least.max(5_000_000)..=outer.elapsed().as_nanos()).contains(&elapsed));
}

#[test]
fn signals_do_not_cut_a_sleep_short() {
    while_interrupted(|| {
        let deadline_ns = MonotonicClock.now_ns() + 50_000_000;
        MonotonicClock.sleep_until(deadline_ns);
        assert!(MonotonicClock.now_ns() >= deadline_ns);
    });
}
