//! Holds, interlocks, stops and alarms, timed on the models' pins.

use tactus_abi::PortError;
use tactus_runtime::*;

use crate::operator::*;
use crate::rig::*;

/// A machine in mid-cut along X at 50 mm/s.
fn cutting(machine: &str) -> Rig {
    let mut rig = Rig::homed(machine);
    rig.start("M3 S1000 M8\nG1 X60 F3000\nG1 Y5");
    rig.until(|rig| rig.place()[0] > 10.0);
    assert!(rig.tool_is_on());
    rig
}

/// Lets time pass within a cycle.
fn pass(rig: &Rig, microseconds: u64) {
    let clock = rig.sim().clock();
    clock.sleep_until(clock.now_ns() + microseconds * 1000);
}

#[test]
fn tool_enable_falls_within_one_cycle_of_an_emergency_stop_a_limit_or_an_open_lid() {
    let pulsed = pulsed_laser();
    for (machine, lid) in [(LASER, "lid"), (&pulsed, "water"), (ROUTER, "door")] {
        for input in ["emergency_stop", "limit_y", lid] {
            for phase in 0..6 {
                let mut rig = cutting(machine);
                rig.wait_ms(phase);
                pass(&rig, phase % 4 * 100);
                let pressed_ns = rig.sim().clock().now_ns();
                rig.press(input, true);
                // A pulse between two reads is enough.
                rig.press(input, phase % 2 == 0);
                rig.cycle();
                assert!(!rig.tool_is_on());
                // Outputs are written at the cycle's start, before any transfer.
                assert!(rig.handle.status().time_ns - pressed_ns <= 1_000_000);
                assert_eq!(rig.sim().board().enabled() == 0, input != lid);
            }
        }
    }
}

#[test]
fn what_was_queued_at_an_emergency_stop_never_moves_a_motor_or_fires() {
    let active_low = edit(
        &pulsed_laser(),
        "lead_ms = 20",
        "lead_ms = 60\nenable_active_low = true",
    );
    for machine in [LASER, &active_low, ROUTER] {
        let mut rig = cutting(machine);
        rig.handle.emergency_stop();
        rig.cycle();
        let steps = rig.steps();
        rig.assert_still_and_off(200.0);
        rig.assert_alarm("emergency stop");
        assert!(rig.notices.contains(&Notice::JobEnded(Outcome::Fault)));
        rig.handle.reset().unwrap();
        rig.assert_still_and_off(3000.0);
        assert_ne!(rig.steps(), steps, "nothing was queued");
        assert!(rig.state() == State::Idle && !rig.handle.status().position_known());
        rig.handle.resume().unwrap();
        rig.assert_still_and_off(100.0);
        assert_eq!(rig.home(&[]), Outcome::Done);
        assert_near(rig.place(), [0.0; 3], 0.0);
    }
}

#[test]
fn a_halt_that_did_not_get_through_is_sent_again() {
    let mut rig = cutting(LASER);
    rig.sim().board().fail_spi(Some(PortError::IO));
    rig.wait_ms(3);
    assert!(!rig.tool_is_on() && rig.sim().board().enabled() != 0);
    rig.sim().board().fail_spi(None);
    rig.cycle();
    rig.assert_still_and_off(100.0);
}

#[test]
fn braking_starts_within_the_lead_and_one_cycle_of_a_hold() {
    for (depth, lead_ms) in [(2, 0.6), (16, 14.6), (64, 5.6), (64, 20.5), (64, 62.4)] {
        // With 80 steps in a cycle, the distance to rest tells the time well.
        let machine = edit(
            MACHINE,
            "steps_per_mm = 80\nmax_velocity = 100\nmax_acceleration = 1000",
            "steps_per_mm = 4000\nmax_velocity = 20\nmax_acceleration = 4000",
        );
        let machine = edit(
            &machine,
            "queue_depth = 64",
            &format!("queue_depth = {depth}\nlead_ms = {lead_ms}"),
        );
        for phase in 0..8 {
            let mut rig = Rig::new(&machine);
            rig.start("G1 X100 F1200");
            rig.wait_ms(300 + phase);
            pass(&rig, phase * 50);
            let held_at = rig.place()[0];
            rig.hold();
            // What is not the 0.05 mm of braking was run at 20 mm/s.
            let delay_ms = (rig.place()[0] - held_at - 0.05) / 0.02;
            // The first cycle of braking is at half strength, which reads as half a cycle more.
            let started_ms = delay_ms - 0.5;
            // The queue holds whole cycles.
            let lead = f64::ceil(lead_ms);
            assert!(
                (lead - 0.5..=lead + 1.0).contains(&started_ms),
                "{started_ms} ms, lead {lead}"
            );
        }
    }
}

#[test]
fn a_hold_leaves_a_spindle_on_and_a_stop_leaves_it_on_only_while_it_brakes() {
    let mut rig = cutting(ROUTER);
    rig.handle.hold();
    rig.assert_stays(500.0, |rig| rig.tool_is_on() && rig.load("flood") == 1.0);
    rig.handle.resume().unwrap();
    rig.wait_ms(200);
    rig.handle.stop();
    rig.until(|rig| !rig.tool_is_on());
    rig.assert_still_and_off(3000.0);
    assert_eq!((rig.load("flood"), rig.load("tool_power")), (0.0, 0.0));
    rig.send("G0 X1");
    assert_near(rig.place(), [1.0, 0.0, 0.0], 0.0);
}

#[test]
fn a_stop_cuts_a_laser_at_once() {
    let mut rig = cutting(LASER);
    rig.handle.stop();
    rig.assert_stays(200.0, |rig| {
        !rig.tool_is_on() && rig.load("tool_power") == 0.0
    });
    assert!(rig.handle.status().position_known());
}

#[test]
fn closing_the_door_starts_nothing_and_a_resume_spins_up_before_it_moves() {
    let mut rig = cutting(ROUTER);
    rig.press("door", true);
    rig.settle();
    assert!(
        rig.notices
            .contains(&Notice::Interlocked("door".to_owned()))
    );
    assert!(rig.handle.resume().is_err());
    rig.press("door", false);
    rig.assert_still_and_off(3000.0);
    let place = rig.place();
    // The door opens again during the first spin-up, and the second takes its full time.
    for milliseconds in [1500.0, 1999.0] {
        rig.press("door", true);
        rig.press("door", false);
        rig.assert_still_and_off(10.0);
        rig.handle.resume().unwrap();
        rig.assert_stays(milliseconds, |rig| rig.tool_is_on() && rig.place() == place);
    }
    rig.assert_ends_at([60.0, 5.0, 0.0]);
}

#[test]
fn a_spindle_that_was_sent_on_obeys_the_door_too() {
    let mut rig = Rig::homed(ROUTER);
    rig.press("door", true);
    rig.send("M3 S12000");
    rig.press("door", false);
    rig.assert_still_and_off(3000.0);
    rig.handle.resume().unwrap();
    rig.settle();
    assert_eq!(
        (rig.load("tool_enable"), rig.load("tool_power")),
        (1.0, 0.5)
    );
    assert!(rig.handle.home(&[]).is_err() && rig.handle.run(rig.job("G0 X1")).is_err());

    // A cutter that has stopped is not dragged on by a jog.
    rig.handle.jog(&jog_by([100.0, 0.0, 0.0], 10.0)).unwrap();
    rig.wait_ms(500);
    rig.press("door", true);
    rig.settle();
    assert!(rig.place()[0] < 6.0);
    rig.press("door", false);
    rig.handle.stop();
    rig.settle();
    rig.handle.resume().unwrap();
    rig.assert_still_and_off(3000.0);
}

#[test]
fn inputs_that_are_tripped_at_the_start_are_obeyed() {
    let tripped =
        |input| format!("{LASER}events = [{{ at_s = 0, input = \"{input}\", value = true }}]");
    let mut rig = Rig::new(&tripped("emergency_stop"));
    rig.assert_alarm("emergency stop");
    assert!(rig.handle.reset().is_err() && rig.handle.home(&[]).is_err());
    rig.press("emergency_stop", false);
    rig.assert_stays(100.0, |rig| rig.state() == State::Alarm);
    rig.reset();
    assert_eq!(rig.state(), State::Idle);

    let mut rig = Rig::homed(&tripped("lid"));
    assert!(rig.handle.run(rig.job("M3 S1000 G1 X9 F600")).is_err());
    rig.handle.send(1, "M3 S1000 G1 X9 F600").unwrap();
    rig.assert_still_and_off(300.0);
}

#[test]
fn a_reset_does_not_undo_an_emergency_stop_that_follows_it() {
    let by_button = |rig: &Rig| {
        [true, false]
            .into_iter()
            .for_each(|on| rig.press("emergency_stop", on))
    };
    let by_request = |rig: &Rig| rig.handle.emergency_stop();
    for again in [by_button, by_request] {
        let mut rig = cutting(LASER);
        rig.handle.emergency_stop();
        rig.settle();
        rig.handle.reset().unwrap();
        again(&rig);
        rig.settle();
        rig.assert_alarm("emergency stop");
    }
}

#[test]
fn an_input_that_cannot_be_read_is_an_alarm_that_comes_back_until_it_can() {
    let mut rig = cutting(LASER);
    rig.sim().break_pin("lid", Some(PortError::IO)).unwrap();
    rig.cycle();
    rig.assert_still_and_off(50.0);
    rig.reset();
    rig.assert_alarm("cannot read the input lid");
    rig.sim().break_pin("lid", None).unwrap();
    rig.reset();
    assert_eq!(rig.home(&[]), Outcome::Done);
}

#[test]
fn the_heartbeat_toggles_every_cycle_until_the_machine_is_stopped_dead() {
    let beats = |rig: &mut Rig| {
        let toggled = |_: &u32| {
            let before = rig.load("heartbeat");
            rig.cycle();
            rig.load("heartbeat") != before
        };
        (0..100).filter(toggled).count()
    };
    let mut rig = cutting(LASER);
    assert_eq!(beats(&mut rig), 100);
    // The position is kept, so the watchdog must not cut the motors.
    rig.sim().kill_planner();
    assert!(beats(&mut rig) >= 98);
    assert_eq!((beats(&mut rig), rig.state()), (100, State::Alarm));
    rig.handle.emergency_stop();
    rig.cycle();
    assert_eq!((beats(&mut rig), rig.load("heartbeat")), (0, 0.0));
    rig.reset();
    assert_eq!(beats(&mut rig), 100);
}

#[test]
fn a_shutdown_in_mid_cut_brakes_and_leaves_everything_off() {
    let Rig { kernel, handle, .. } = cutting(ROUTER);
    let report = kernel.shutdown();
    let sim = handle.simulation().unwrap();
    for output in ["tool_enable", "tool_power", "flood", "heartbeat"] {
        assert_eq!(sim.load(output), Some(0.0), "{output}");
    }
    assert_eq!(sim.board().enabled(), 0);
    assert_near(
        [sim.position()[0][0]],
        [report.status.position[0]],
        0.5 / 200.0,
    );
}

#[test]
fn a_flight_record_has_the_cause_and_the_last_seconds() {
    let folder = tempfile::tempdir().unwrap();
    let mut options = Options::new(Mode::Virtual);
    options.flight_folder = Some(folder.path().join("records"));
    let mut rig = Rig::with(LASER, options);
    rig.home(&[]);
    rig.start("M3 S500\nG1 X100 F600");
    rig.wait_ms(7000);
    rig.press("limit_y", true);
    rig.settle();
    let path = rig.notices.iter().find_map(|notice| match notice {
        Notice::FlightRecord(path) => Some(path),
        _ => None,
    });
    let text = std::fs::read_to_string(path.unwrap()).unwrap();
    assert!(
        text.contains("# Cause: a limit switch was hit (limit_y, home_y)"),
        "{}",
        &text[..200]
    );
    let rows: Vec<Vec<&str>> = text
        .lines()
        .filter(|line| !line.starts_with('#'))
        .map(|line| line.split(',').collect())
        .collect();
    assert!(rows.iter().all(|row| row.len() == rows[0].len()));
    let of = |kind| rows.iter().filter(|row| row[0] == kind).collect::<Vec<_>>();
    let (cycles, segments) = (of("cycle"), of("segment"));
    let [first, before, last] = [0, cycles.len() - 2, cycles.len() - 1].map(|index| cycles[index]);
    let seconds = |row: &[&str]| row[1].parse::<f64>().unwrap();
    assert!(seconds(last) - seconds(first) > 4.5);
    assert!(before[5].is_empty() && before[6].contains("tool_enable"));
    assert_eq!(last[5..7], ["limit_y home_y", ""]);
    let newest = segments[segments.len() - 1];
    assert_eq!(newest[7..9], ["2", "0.5000"]);
    assert_near([newest[9].parse().unwrap()], [rig.place()[0]], 0.25);
}

#[test]
fn an_emergency_stop_that_cuts_the_power_of_its_own_device_can_be_reset() {
    let machine = include_str!("../../../../rt-config/machines/accessory-bus.toml");
    let machine = edit(
        machine,
        "[io]\n",
        "[io]\nemergency_stop = \"!panel.part_present\"\n",
    );
    let mut rig = crate::plugins::rig(&machine, Mode::Virtual);
    let set = |rig: &mut Rig, name, value: bool| {
        rig.sim().device("panel").unwrap().set(name, value).unwrap();
        rig.wait_ms(500);
    };
    set(&mut rig, "part_present", false);
    rig.assert_alarm("emergency stop");
    set(&mut rig, "manager:mute", true);
    set(&mut rig, "manager:mute", false);

    // The device is opened again, and tells that the button is still down.
    rig.reset();
    rig.wait_ms(500);
    rig.assert_alarm("emergency stop");
    set(&mut rig, "part_present", true);
    rig.reset();
    rig.wait_ms(500);
    assert!(rig.state() == State::Idle && rig.handle.status().has(Status::READY));
}
