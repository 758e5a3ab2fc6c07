//! Drifting clocks, stalls, a failing planner and a failing link, on the virtual clock.

use tactus_abi::PortError;
use tactus_runtime::*;

use crate::rig::*;

/// Three seconds of arcs, reversals and Z moves, from X0 Y0 Z0 to there again.
const LAP: &str =
    "G1 X60 Y0 F6000\nG3 X60 Y40 J20\nG1 X7.77 Z-3.1\nG1 X30\nG2 X0 Y10 R30\nG0 X0 Y0 Z0\n";
const END: &str = "G1 X12.3456 Y-7.891 Z0.5\n";
const END_STEPS: [i64; 3] = [988, -631, 40];

fn job(laps: usize) -> String {
    format!("M3 S500\n{}{END}", LAP.repeat(laps))
}

/// A rig in mid-job, at speed.
fn cutting(machine: &str) -> Rig {
    let mut rig = Rig::new(machine);
    rig.start(&job(2));
    rig.until(|rig| rig.handle.status().position[0] > 30.0);
    rig
}

fn stall(rig: &Rig, nanoseconds: u64) {
    let clock = rig.sim().clock();
    clock.sleep_until(clock.now_ns() + nanoseconds);
}

fn assert_exact(mut rig: Rig) -> Report {
    assert_eq!(rig.finish(), Outcome::Done, "{:?}", rig.alarm());
    let stats = rig.sim().board().stats();
    assert_eq!(
        (stats.underruns, stats.overruns, stats.disabled_steps),
        (0, 0, 0)
    );
    let report = rig.kernel.shutdown();
    assert_eq!((&report.steps[..], report.underruns), (&END_STEPS[..], 0));
    assert!(report.status.position_known());
    report
}

/// The job must fail with the tool off, the motors disabled and the position declared lost.
fn assert_lost(mut rig: Rig, cause: &str) -> Report {
    assert_eq!(rig.finish(), Outcome::Fault);
    let (alarm, status) = (rig.alarm().unwrap(), rig.handle.status());
    assert!(
        alarm.contains(cause) && alarm.contains("position is lost"),
        "{alarm}"
    );
    assert_eq!(
        (status.state(), status.position_known(), status.power),
        (State::Alarm, false, 0.0)
    );
    rig.kernel.shutdown()
}

fn an_hour_with_clock_error(ppm: i32) {
    let mut rig = Rig::new(&format!("{MACHINE}[sim]\nclock_error_ppm = {ppm}\n"));
    rig.start(&job(1240));
    let status = assert_exact(rig).status;
    assert!(status.segments > 3_600_000, "{}", status.segments);
    // The job took the board's time, not the host's.
    let drift = (status.segments as f64 * 1e6 / status.time_ns as f64 - 1.0) * 1e6;
    assert!((drift - f64::from(ppm)).abs() < 60.0, "{drift}");
}

#[test]
fn an_hour_with_a_fast_board_loses_nothing() {
    an_hour_with_clock_error(200);
}

#[test]
fn an_hour_with_a_slow_board_loses_nothing() {
    an_hour_with_clock_error(-200);
}

#[test]
fn every_queue_depth_ends_on_the_exact_step() {
    for depth in [2, 4, 8, 16, 32, 64] {
        let machine = MACHINE.replace("queue_depth = 64", &format!("queue_depth = {depth}"));
        assert_exact(cutting(&format!(
            "{machine}[sim]\nclock_error_ppm = -200\n"
        )));
    }
}

#[test]
fn stalls_shorter_than_the_lead_lose_nothing_and_count_as_late() {
    let mut rig = cutting(&format!("{MACHINE}lead_ms = 20\n"));
    for _ in 0..20 {
        stall(&rig, 19_900_000);
        rig.wait_ms(137);
    }
    let lateness = assert_exact(rig).timing.lateness;
    assert!(
        lateness.max() > 19_000_000 && lateness.count_between(1_000_000, lateness.max()) > 20 * 17
    );
}

#[test]
fn a_stall_longer_than_the_lead_is_reported_as_lost_position() {
    let rig = cutting(&format!("{MACHINE}lead_ms = 20\n"));
    stall(&rig, 24_000_000);
    assert_eq!(assert_lost(rig, "underrun").underruns, 1);
}

#[test]
fn a_long_stall_in_a_dwell_loses_nothing() {
    let mut rig = Rig::new(MACHINE);
    rig.start(&format!("G1 X1 F600\nG4 P2\n{END}"));
    rig.wait_ms(1000);
    stall(&rig, 500_000_000);
    assert_exact(rig);
}

/// Far more moves than the ring holds, which cannot merge since their power differs.
fn dense_job() -> String {
    let moves = (1..40_000).map(|i| format!("G1 X{} S{}\n", f64::from(i) * 0.04, 100 + i % 9));
    format!("M3 F6000\n{}{END}", moves.collect::<String>())
}

/// Runs until the machine stands, and checks that it braked within its limit.
fn assert_brakes(rig: &mut Rig) {
    let mut last = rig.handle.status();
    while last.speed > 0.0 || !last.is_at_rest() && last.segments < 100_000 && last.power > 0.0 {
        rig.step();
        let status = rig.handle.status();
        let cycles = (status.segments - last.segments) as f64;
        assert!(
            (status.speed - last.speed).abs() <= 1.000001 * cycles,
            "{last:?} {status:?}"
        );
        last = status;
    }
    rig.wait_ms(100);
    let status = rig.handle.status();
    assert!(status.position_known() && status.power == 0.0 && status.position[0] < 1500.0);
    assert_eq!(rig.steps()[0], (status.position[0] * 80.0).round() as i64);
}

#[test]
fn a_stalled_planner_brakes_the_machine_which_goes_on_when_it_is_back() {
    let mut rig = Rig::new(MACHINE);
    rig.start(&dense_job());
    rig.wait_ms(500);
    rig.sim().stall_planner(true);
    assert_brakes(&mut rig);
    rig.sim().stall_planner(false);
    assert_eq!(assert_exact(rig).starved_stops, 1);
}

#[test]
fn a_dead_planner_brakes_the_machine_and_keeps_its_position() {
    let mut rig = Rig::new(MACHINE);
    rig.start(&dense_job());
    rig.wait_ms(500);
    rig.sim().kill_planner();
    assert_brakes(&mut rig);
    assert!(rig.alarm().unwrap().contains("planner has died"));
    assert!(rig.notices.contains(&Notice::JobEnded(Outcome::Fault)));
}

#[test]
fn an_spi_error_is_a_fault_that_names_it() {
    let rig = cutting(MACHINE);
    rig.sim().board().fail_spi(Some(PortError::IO));
    assert_lost(rig, "Input/output error");
}

#[test]
fn a_silent_device_is_a_fault_that_names_it() {
    let rig = cutting(MACHINE);
    rig.sim().board().unplug();
    assert_lost(rig, "no longer answers");
}

#[test]
fn a_slipping_shaft_is_a_following_error_that_disables_the_motors() {
    let rig = cutting(&format!("{MACHINE}encoder_counts_per_step = [1, 1]\n"));
    let board = rig.sim().board().clone();
    board.slip(1, 100);
    assert_lost(rig, "motor 1");
    assert_eq!(board.enabled(), 0);
}
