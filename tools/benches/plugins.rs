//! How much the cycle's work grows while the accessory bus and the RS485 poller are busy.
//!
//! `cargo bench -p tactus --bench plugins`. It needs the right to use SCHED_FIFO.

use std::fmt::Write;
use std::path::Path;
use std::process::{Command, ExitCode};

use serde_json::Value;

const BARE: &str = include_str!("../../rt-config/machines/rapcores.toml");
const ACCESSORY: &str = include_str!("../../rt-config/machines/accessory-bus.toml");
const RS485: &str = include_str!("../../rt-config/machines/rs485-stepper.toml");
/// So that the cycle drifts through every phase of the timer's tick, as with a real board.
const DRIFT: &str = "\n[sim]\nclock_error_ppm = 500\n";
const ROUNDS: usize = 7;
const LINES: u32 = 4000;
const MAX_GROWTH: f64 = 0.2;

/// Both example machines in one, with the RS485 board polled as fast as its bus allows.
fn with_plugins(folder: &Path) -> String {
    for file in ["libtactus_accessory_bus.so", "libtactus_rs485_stepper.so"] {
        let built = std::env::current_exe().expect("it has a path");
        std::fs::copy(built.with_file_name(file), folder.join(file)).expect("Cargo has built it");
    }
    let part = |from, to| Some(&RS485[RS485.find(from)?..RS485.find(to)?]);
    let board = part("[device.aux]", "# M67 and M68, by E").expect("the example has a board");
    let board = board.replace("[device.aux]\n", "[device.aux]\npoll_ms = 0\n");
    let wired = ACCESSORY.replace(
        "[io.analog_out]\n",
        "[io.analog_out]\n1 = 'aux.focus.target'\n",
    );
    format!("{wired}{board}[plugins]\nfolders = ['.']\n")
}

/// Circles in 500 lines a second, each with a new power. With the plugins, that power goes to the
/// accessory, and ten times a second an output is switched and the positioner gets a new target.
fn job(with_outputs: bool) -> String {
    let mut job = "M4 S0 G1 F3000\n".to_owned();
    for line in 1..=LINES {
        let (sin, cos) = (f64::from(line) * 0.1 / 8.0).sin_cos();
        let power = 60 * (1 + line * 7 % 16);
        let _ = writeln!(job, "X{:.4} Y{:.4} S{power}", 8.0 * sin, 8.0 - 8.0 * cos);
        if with_outputs && line % 50 == 0 {
            let turn = line / 50;
            let _ = writeln!(job, "M{} P0\nM67 E1 Q{}", 62 + turn % 2, turn % 20);
        }
    }
    job
}

/// The work of a cycle at p50 and p99, in microseconds.
fn work(folder: &Path, name: &str) -> [f64; 2] {
    let mut command = Command::new(env!("CARGO_BIN_EXE_tactus"));
    command.args(["run", "--sim", "--json", "-m"]);
    command.args([format!("{name}.toml"), format!("{name}.nc")]);
    let output = command.current_dir(folder).output().expect("tactus starts");
    let told = String::from_utf8_lossy(&output.stderr);
    assert!(output.status.success(), "{told}");
    let result: Value = serde_json::from_slice(&output.stdout).expect("it prints JSON");
    assert_eq!(result["scheduler"], "fifo", "{told}");
    ["p50", "p99"].map(|key| result["cycle_us"][key].as_f64().expect("it is a number"))
}

fn main() -> ExitCode {
    let scratch = tempfile::tempdir().expect("there is a temporary folder");
    let folder = scratch.path();
    for (name, text) in [
        ("bare.toml", format!("{BARE}{DRIFT}")),
        ("busy.toml", with_plugins(folder) + DRIFT),
        ("bare.nc", job(false)),
        ("busy.nc", job(true)),
    ] {
        std::fs::write(folder.join(name), text).expect("the temporary folder has room");
    }
    let rounds = [(); ROUNDS].map(|()| ["bare", "busy"].map(|name| work(folder, name)));
    let median = |machine: usize, percentile: usize| {
        let mut values = rounds.map(|round| round[machine][percentile]);
        values.sort_by(f64::total_cmp);
        values[ROUNDS / 2]
    };
    println!("| Work per cycle, µs | p50 | p99 |\n|---|--:|--:|");
    for (machine, title) in ["No plugin", "Both plugins busy"].into_iter().enumerate() {
        let [p50, p99] = [0, 1].map(|percentile| median(machine, percentile));
        println!("| {title} | {p50:.2} | {p99:.2} |");
    }
    let growth = median(1, 1) / median(0, 1) - 1.0;
    let verdict = if growth <= MAX_GROWTH {
        "met"
    } else {
        "MISSED"
    };
    println!(
        "\np99 changes by {:+.0}%, of at most {:+.0}%: {verdict}",
        100.0 * growth,
        100.0 * MAX_GROWTH
    );
    ExitCode::from(u8::from(growth > MAX_GROWTH))
}
