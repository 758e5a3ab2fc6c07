//! Whatever goes wrong is named, and leaves the beam off.

use tactus_abi::sdk::{Fault, FaultKind, MS, Model, SECOND, Segment, Wires};
use tactus_abi::sim::Noise;
use tactus_abi::testkit::Bench;
use tactus_scode::plugin;

use crate::rig::*;

const CUT: &str = "M3 S1000\nG1 X200 F3000";

/// The fault that ends a cut after `trouble`.
fn fault_after(settings: &str, trouble: impl FnOnce(&mut Bench)) -> Fault {
    let (mut bench, mut job) = (start(settings), Job::new(CUT));
    begin(&mut bench).unwrap();
    let outcome = job.run_for(&mut bench, SECOND).and_then(|_| {
        trouble(&mut bench);
        job.run_for(&mut bench, 20 * SECOND)
    });
    let fault = outcome.unwrap_err();
    bench.clock().sleep_until(bench.now_ns() + 300 * MS);
    assert_eq!(get(&bench, "beam"), 0, "{fault}");
    fault
}

#[track_caller]
fn assert_says(fault: &impl ToString, words: &str) {
    assert!(fault.to_string().contains(words), "{}", fault.to_string());
}

#[test]
fn a_stall_that_empties_the_queues_is_an_underrun_though_the_firmware_says_nothing() {
    let fault = fault_after("", |bench| {
        bench.clock().sleep_until(bench.now_ns() + 400 * MS)
    });
    assert_eq!(fault.kind, FaultKind::UNDERRUN);
}

#[test]
fn a_restart_a_pulled_cable_and_a_hang_each_end_the_job() {
    assert_says(
        &fault_after("", |bench| bench.sim().set("reset", true).unwrap()),
        "restarted",
    );
    assert_eq!(
        fault_after("", |bench| bench.sim().set_plugged(false)).kind,
        FaultKind::LINK
    );
    let fault = fault_after("", |bench| bench.sim().set("hung", true).unwrap());
    assert!(
        [FaultKind::UNDERRUN, FaultKind::SILENT].contains(&fault.kind),
        "{fault}"
    );
}

#[test]
fn a_board_that_falls_silent_at_rest_is_a_fault() {
    let mut bench = start("");
    bench.sim().set("hung", true).unwrap();
    assert_says(&bench.run_for(SECOND).unwrap_err(), "stopped reporting");
}

#[test]
fn the_wrong_dialect_is_named_before_anything_moves() {
    let (mut bench, mut job) = (
        start("dialect = 'published'\nsim.firmware = '2014'"),
        Job::new(CUT),
    );
    assert_says(&job.run(&mut bench).unwrap_err(), "check `dialect`");
    assert_eq!((steps(&bench), get(&bench, "main_ticks")), ([0; 3], 0));
}

#[test]
fn a_cut_does_not_start_with_the_lid_open_unless_that_is_allowed() {
    let mut bench = start("sim.lid_open = true");
    assert_says(
        &Job::new(CUT).run(&mut bench).unwrap_err(),
        "the lid is open",
    );
    assert_eq!(steps(&bench), [0; 3]);

    let (mut bench, mut job) = (
        start("allow_lid_open = true\nsim.lid_open = true"),
        Job::new(CUT),
    );
    job.run(&mut bench).unwrap();
    assert_dose(&bench, &job, 0.002);
}

#[test]
fn a_supply_or_a_switch_that_never_comes_is_a_fault() {
    assert_says(
        &fault_after("sim.low_voltage_ms = 60000", |_| {}),
        "low-voltage",
    );
    let mut bench = start("home_timeout_s = 2\nsim.steps_from_switches = [100000, 0]");
    assert_says(&home(&mut bench).unwrap_err(), "no switch");
    assert_eq!(get(&bench, "running"), 0);
}

#[test]
fn motion_that_the_dialect_lacks_is_refused() {
    let mut bench = start("");
    let mut segment = Segment {
        duration_ns: 1_000_000,
        ..Segment::default()
    };
    segment.position[3] = 1;
    assert_says(
        &bench.drive().push(&segment).unwrap_err(),
        "only motors 0, 1 and 2",
    );
    let outcome = Job::new("M3 S500\nG1 X10 Z10 F600").run(&mut start("dialect = 'published'"));
    assert_says(&outcome.unwrap_err(), "Z moves in a cut");
}

/// Greets properly, and later says this.
struct Babbler(Option<u64>, Vec<u8>);

impl Model for Babbler {
    fn next_event_ns(&self) -> Option<u64> {
        self.0
    }

    fn advance(&mut self, wires: &mut Wires) {
        if self.0.take_if(|due| *due <= wires.now_ns).is_some() {
            wires.send("link", &self.1);
        }
    }

    fn opened(&mut self, wires: &mut Wires, _port: &str) {
        wires.send(
            "link",
            b"\x00boot\xF0Kerfburn Back End, built today\r\nReady\r\n",
        );
        self.0 = Some(wires.now_ns + 20 * MS);
    }
}

fn answer_to(text: &[u8]) -> Fault {
    let mut bench = Bench::with_model(plugin(), PORT, Babbler(None, text.to_vec())).unwrap();
    bench.open().unwrap_err()
}

const REPORT: &str = "E o=n b=n l=y v=n m=y\r\nF\r\nL x=n_ y=n_ z=__\r\nM x=d+ y=d+ z=d+\r\n\
                      P le=n lr=n he=n ae=n we=n\r\n---\r\n\r\n";

#[test]
fn what_the_firmware_complains_of_is_passed_on() {
    for (text, words) in [
        ("a = 7\r\n".to_owned(), "crashed: a = 7"),
        (
            "Assertion failed on line 88.\r\n".to_owned(),
            "crashed: Assertion failed on line 88.",
        ),
        (
            "ACTION: enqueue_move not implemented\r\n".to_owned(),
            "not implemented `enqueue_move`",
        ),
        (REPORT.replace("F\r", "F LO SO\r"), "fault SO"),
        (REPORT.replace("F\r", "F SI\r"), "fault SI"),
        ("\x1b[2Jhello\r\n".to_owned(), "\"?[2Jhello\""),
    ] {
        assert_says(&answer_to(text.as_bytes()), words);
    }
}

#[test]
fn seeded_garbage_from_the_board_is_a_fault_and_no_panic() {
    let pieces: Vec<&str> = REPORT
        .split_inclusive([' ', '\n'])
        .chain(["Ready\r\n", "Parse error", "E o="])
        .collect();
    for seed in 0..1000 {
        let mut random = fastrand::Rng::with_seed(seed);
        let mut text = REPORT.as_bytes()[..random.usize(..REPORT.len())].to_vec();
        for _ in 0..random.usize(..400) {
            match seed % 3 {
                0 => text.push(random.u8(..)),
                1 => text.extend([random.u8(0x20..0xF0); 9]),
                _ => text.extend(pieces[random.usize(..pieces.len())].bytes()),
            }
        }
        let fault = answer_to(&text);
        assert_ne!(fault.kind, FaultKind::INTERNAL, "seed {seed}: {fault}");
    }
}

#[test]
fn a_noisy_line_ends_the_job_with_a_cause_and_never_hangs() {
    for seed in 0..60 {
        let fault = fault_after("", |bench| {
            bench.sim().set_noise(Noise::uniform(seed, 0.002, 5 * MS))
        });
        assert_ne!(fault.kind, FaultKind::INTERNAL, "seed {seed}: {fault}");
    }
}

#[test]
fn bad_settings_name_their_line() {
    for (table, words) in [
        ("", "needs `port`"),
        ("port = 'a'\nfile = 'b'", "test.toml:2: `file`"),
        (
            "port = 'a'\nlevel = 4095",
            "test.toml:2: `level`: must be from 0 to 4094",
        ),
        ("port = 'a'\n\nslice_ms = 50", "test.toml:3: `slice_ms`"),
        ("port = 'a'\nreport_ms = 9", "`report_ms`"),
        ("port = 'a'\npulse_us = 10", "`pulse_us`"),
        ("port = 'a'\npulse_hz = 0", "`pulse_hz`"),
        ("port = 'a'\ncool_s = nan", "`cool_s`"),
        (
            "port = 'a'\ndialect = 'gcode'",
            "expected `timed` or `published`",
        ),
        ("port = 'a'\nlevle = 1", "`levle`: unknown key"),
        ("port = 'a'\nsim.clock_ppm = -1000000", "`clock_ppm`"),
    ] {
        assert_says(&Bench::new(plugin(), table).err().unwrap(), words);
    }
}
