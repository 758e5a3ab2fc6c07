//! An abort puts the beam out quickly, and leaves nothing to replay.

use std::sync::{Arc, Mutex};

use tactus_abi::sdk::{FaultKind, MS, Model, SECOND, US, Value, Wires};
use tactus_abi::testkit::Bench;
use tactus_scode::model::{Kerfburn, Options};
use tactus_scode::plugin;

use crate::rig::*;

/// A board that DTR does not reset unless it is told to, so that only the abort can stop it.
struct Stubborn {
    model: Kerfburn,
    resets: bool,
    /// When its timers were last seen running.
    ran_ns: u64,
    heard: Vec<u8>,
    now_ns: u64,
}

impl Model for Stubborn {
    fn next_event_ns(&self) -> Option<u64> {
        let running = self.get("running") == Some(true.into());
        let look = running.then_some(self.now_ns + 250 * US);
        self.model.next_event_ns().into_iter().chain(look).min()
    }

    fn advance(&mut self, wires: &mut Wires) {
        self.now_ns = wires.now_ns;
        if self.get("running") == Some(true.into()) {
            self.ran_ns = wires.now_ns;
        }
        self.model.advance(wires);
    }

    fn opened(&mut self, wires: &mut Wires, port: &str) {
        if self.resets {
            self.model.opened(wires, port);
        }
    }

    fn serial(&mut self, wires: &mut Wires, port: &str, byte: u8) {
        self.heard.push(byte);
        self.model.serial(wires, port, byte);
    }

    fn get(&self, name: &str) -> Option<Value> {
        self.model.get(name)
    }

    fn set(&mut self, wires: &mut Wires, name: &str, value: Value) -> bool {
        self.model.set(wires, name, value)
    }
}

fn stubborn(delay_ms: u64) -> (Bench, Arc<Mutex<Stubborn>>) {
    let mut options = Options::default();
    options.delay_ms = delay_ms;
    let model = Kerfburn::new(options);
    let board = Arc::new(Mutex::new(Stubborn {
        model,
        resets: true,
        ran_ns: 0,
        heard: Vec::new(),
        now_ns: 0,
    }));
    let mut bench =
        Bench::with_model(plugin(), &format!("{PORT}cool_s = 0"), board.clone()).unwrap();
    bench.open().unwrap();
    board.lock().unwrap().resets = false;
    begin(&mut bench).unwrap();
    (bench, board)
}

#[test]
fn beam_and_motion_end_within_20_ms_of_an_abort_at_any_moment() {
    // The first has slow cuts before fast ones, which block the parser longest.
    let jobs = [
        "M3 S1000\nG1 X1 F200\nG1 X20 Y15 F6000\nG1 X21 F300 S400\nG0 X0\nG1 X15 Y0 F6000"
            .to_owned(),
        "M4 S700\nG1 X0.5 F100\nG3 X0.5 I10 F6000\nG4 P0.1\nG1 X3 F600".to_owned(),
        raster(3, 1),
    ];
    let (mut worst_ns, mut lit) = (0, 0);
    for (gcode, delay_ms) in jobs.iter().flat_map(|gcode| [(gcode, 0), (gcode, 30)]) {
        for moment_ns in (200 * MS..1700 * MS).step_by(7_300_000) {
            let (mut bench, board) = stubborn(delay_ms);
            if Job::new(gcode).run_for(&mut bench, moment_ns).unwrap() {
                break;
            }
            lit += get(&bench, "beam");
            let abort_ns = bench.now_ns();
            bench.drive().halt().unwrap();
            bench.run_for(100 * MS).unwrap();
            for output in ["beam", "running", "high_voltage", "motors"] {
                assert_eq!(get(&bench, output), 0, "{output} at {moment_ns}");
            }
            worst_ns = worst_ns.max(board.lock().unwrap().ran_ns.saturating_sub(abort_ns));
        }
    }
    println!(
        "at worst {} µs, with {lit} aborts in the light",
        worst_ns / US
    );
    assert!(lit > 300);
    assert!((5 * MS..20 * MS).contains(&worst_ns), "{worst_ns}");
}

#[test]
fn a_board_that_was_not_reset_after_an_abort_gets_no_further_line() {
    let (mut bench, board) = stubborn(0);
    Job::new("M3 S1000\nG1 X50 F600")
        .run_for(&mut bench, SECOND)
        .unwrap();
    bench.drive().halt().unwrap();
    let fault = bench.drive().connect().unwrap_err();
    assert!(fault.to_string().contains("did not greet"), "{fault}");
    assert!(bench.open().is_err());
    assert!(
        board
            .lock()
            .unwrap()
            .heard
            .ends_with(b"\x03\nS\nDh\nDx\nDy\nDz\n")
    );
}

#[test]
fn nothing_of_an_aborted_job_runs_with_the_next() {
    let mut bench = start("");
    begin(&mut bench).unwrap();
    Job::new("M3 S1000\nG1 X50 F600")
        .run_for(&mut bench, SECOND)
        .unwrap();
    bench.drive().halt().unwrap();
    assert_eq!(
        bench.drive().set_enabled(true).unwrap_err().kind,
        FaultKind::REFUSED
    );
    let (x, lit) = (get(&bench, "steps.0"), get(&bench, "main_ticks"));
    assert!(x > 0 && lit > 0);

    Job::new("G0 Y12.7").run(&mut bench).unwrap();
    assert_eq!(
        (steps(&bench), get(&bench, "main_ticks")),
        ([x, 1000, 0], lit)
    );
}

#[test]
fn the_lid_and_the_stop_button_abort_within_a_report_and_20_ms() {
    for (switch, words) in [
        ("lid_open", "the lid is open"),
        ("stop_button", "stop button"),
    ] {
        for (power, moment_ms) in [500, 1000]
            .into_iter()
            .flat_map(|s| (0..8).map(move |n| (s, 900 + 7 * n)))
        {
            let (mut bench, board) = stubborn(0);
            let mut job = Job::new(format!("M3 S{power}\nG1 X300 F6000"));
            job.run_for(&mut bench, moment_ms * MS).unwrap();
            bench.sim().set(switch, true).unwrap();
            let opened_ns = bench.now_ns();
            let fault = job.run_for(&mut bench, SECOND).unwrap_err();
            assert!(fault.to_string().contains(words), "{fault}");
            assert_eq!((get(&bench, "beam"), get(&bench, "running")), (0, 0));
            assert!(board.lock().unwrap().ran_ns - opened_ns < 70 * MS);
        }
    }
}

#[test]
fn cutting_the_tool_aborts_only_if_light_is_on_its_way() {
    for (gcode, lit) in [("G0 X100", false), ("M3 S300\nG1 X100 F6000", true)] {
        let (mut bench, mut job) = (start(""), Job::new(gcode));
        begin(&mut bench).unwrap();
        job.run_for(&mut bench, 600 * MS).unwrap();
        assert_eq!(bench.drive().cut_tool().is_err(), lit);
        assert_eq!(get(&bench, "running") == 0, lit);
        if !lit {
            bench.safe_state().unwrap();
            assert!(job.run_for(&mut bench, 5 * SECOND).unwrap());
            assert_exact(&bench, &job);
            assert_eq!(get(&bench, "high_voltage"), 0);
        }
    }
}

#[test]
fn a_halt_ends_homing_which_the_firmware_would_not_interrupt() {
    let mut bench = start("sim.steps_from_switches = [30000, 30000]");
    bench.drive().start_homing().unwrap();
    bench.run_for(SECOND).unwrap();
    assert_eq!(get(&bench, "running"), 1);
    bench.drive().halt().unwrap();
    assert_eq!((get(&bench, "running"), get(&bench, "motors")), (0, 0));
}
