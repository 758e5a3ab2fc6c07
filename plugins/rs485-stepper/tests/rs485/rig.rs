//! What the tests share.

use tactus_abi::sdk::*;
use tactus_abi::testkit::Bench;
use tactus_rs485_stepper::plugin;

/// `focus` and `index` share board 2.
pub const ONE_BOARD: &str = "\
port = '/dev/ttyUSB0'
[positioner.focus]
channel = 'x'
counts_per_unit = 100
travel = [-5, 25]
speed = 10
[positioner.index]
channel = 'y'
counts_per_unit = -2
travel = [-360, 360]
";

/// Positioners `p2`, `p3` and so on, each on X of the board with that address, in counts.
pub fn boards(count: u8) -> String {
    let board = |address| {
        format!(
            "positioner.p{address} = {{ address = {address}, channel = 'x', counts_per_unit = 1, \
             travel = [-5000, 5000], speed = 1000 }}\n"
        )
    };
    let boards: String = (2..2 + count).map(board).collect();
    format!("port = '/dev/ttyUSB0'\n{boards}")
}

pub fn start(table: &str) -> Bench {
    Bench::start(plugin(), table).unwrap()
}

/// A number from the model.
pub fn model(bench: &Bench, name: &str) -> i64 {
    bench.sim().get(name).unwrap().as_integer()
}

/// What a job that waits for the positioner sees.
pub fn arrived(bench: &Bench, name: &str) -> bool {
    bench.settled_input(&format!("{name}.at_target")) == Some(true.into())
}

pub fn wait_for(bench: &mut Bench, name: &str) {
    let done = bench.run_until(30 * SECOND, |bench| arrived(bench, name));
    assert!(done.unwrap(), "{name} did not arrive");
}

pub fn move_to(bench: &mut Bench, name: &str, position: f64) {
    bench.set(&format!("{name}.target"), position).unwrap();
    wait_for(bench, name);
}

pub fn logged(bench: &Bench, words: &str) -> bool {
    let record = bench.record();
    record.log.iter().any(|(_, line)| line.contains(words))
}

/// Puts bytes on the bus behind the driver's back, and lets them arrive.
pub fn inject(bench: &Bench, bytes: &[u8]) {
    let mut line = open_line(bench);
    bench.clock().sleep_until(bench.now_ns() + MS);
    line.write(bytes).unwrap();
    let wire_ns = bytes.len() as u64 * 175 * US;
    bench.clock().sleep_until(bench.now_ns() + wire_ns);
}

pub fn open_line(bench: &Bench) -> Serial {
    match bench.sim().open("bus").unwrap() {
        tactus_abi::Port::Serial(line) => Serial(line),
        _ => panic!("the bus is not a serial port"),
    }
}
