//! Position polls a second, against what the baud rate and the board's turnaround allow.
//!
//! The driver polls the model flat out with all motors moving, on the virtual clock and then on the
//! real one. The exit status is 1 if a rate is below 85 % of the bound.

use std::process::ExitCode;

use tactus_abi::sdk::{SECOND, Settings};
use tactus_abi::sim::Simulator;
use tactus_abi::testkit::Bench;
use tactus_abi::{ClockBox, VirtualClock};
use tactus_ports::MonotonicClock;
use tactus_rs485_stepper::plugin;

/// A request of 3 bytes and a reply of 10, with the shortest turnaround that the firmware has.
const BEST_POLL_S: f64 = 13.0 * 10.0 / 57_600.0 + 115e-6;
const REQUIRED: f64 = 0.85;

fn polls_per_s(boards: u8, clock: ClockBox, time_ns: u64) -> f64 {
    let addresses = 2..2 + boards;
    let mut table = "port = 'model'\npoll_ms = 0\n".to_owned();
    for address in addresses.clone() {
        table += &format!(
            "positioner.p{address} = {{ address = {address}, channel = 'x', counts_per_unit = 1, \
             travel = [0, 1e6] }}\n"
        );
    }
    let settings = Settings::new("polling.toml", &table, &[]);
    let mut instance = plugin().create()(&settings).unwrap();
    let simulator = Simulator::of_instance(&mut instance, &settings, clock.clone()).unwrap();
    let ports = simulator.clone();
    let mut bench =
        Bench::with_ports(plugin(), &table, clock, move |spec| ports.open(&spec.name)).unwrap();
    bench.open().unwrap();
    for address in addresses.clone() {
        bench.set(&format!("p{address}.target"), 1e6).unwrap();
    }
    assert!(
        bench
            .run_until(10 * SECOND, |bench| bench.delivered())
            .unwrap()
    );

    let polls_of = |address| simulator.get(&format!("board{address}.polls")).unwrap();
    let polls = || {
        addresses
            .clone()
            .map(|it| polls_of(it).as_float())
            .sum::<f64>()
    };
    let (start_ns, before) = (bench.now_ns(), polls());
    bench.run_for(time_ns).unwrap();
    (polls() - before) * SECOND as f64 / (bench.now_ns() - start_ns) as f64
}

fn main() -> ExitCode {
    // `cargo test --all-targets` runs this too, without the flag, unoptimised and beside other tests.
    let real_time = std::env::args().any(|argument| argument == "--bench");
    println!("bound: {:.1} polls/s", 1.0 / BEST_POLL_S);
    let mut met = true;
    for boards in [1, 4, 16] {
        let mut measure = |name, clock, time_ns| {
            let rate = polls_per_s(boards, clock, time_ns);
            let share = rate * BEST_POLL_S;
            println!(
                "{name:7} clock, {boards:2} boards: {rate:5.1} polls/s, {:.1} %",
                100.0 * share
            );
            met &= share >= REQUIRED;
        };
        measure(
            "virtual",
            ClockBox::boxed(VirtualClock::default()),
            60 * SECOND,
        );
        if real_time {
            measure("real", ClockBox::boxed(MonotonicClock), 10 * SECOND);
        }
    }
    ExitCode::from(u8::from(!met))
}
