//! Emergency stops, noise, resets and pulled cables.

use tactus_abi::sdk::*;
use tactus_abi::sim::Noise;

use crate::rig::*;

const HOMING: [(&str, &str); 1] = [("sys/homeall.g", "G1 H1 X-300 Y-300 Z-300")];
const MOVES: i64 = 3000;

fn cutting(link: &str) -> (Rig, RequestId) {
    let mut rig = Rig::ready(link, &HOMING);
    let request = rig.begin_job(&raster_job(MOVES));
    rig.wait(500 * MS);
    assert_eq!(rig.number("power"), 0.5);
    (rig, request)
}

/// After a reset the position is lost, and a homed machine works again.
fn assert_recovers(rig: &mut Rig) {
    rig.open().unwrap();
    assert!(!rig.status().position_known);
    let request = rig.begin_job("G28\nG1 X3");
    rig.try_answer(request).unwrap().unwrap();
    assert_eq!(
        (rig.status().position_mm[0], rig.status().position_known),
        (3.0, true)
    );
}

#[test]
fn an_emergency_stop_reaches_the_board_within_two_idle_delays_and_latches() {
    for link in LINKS {
        let (mut rig, request) = cutting(link);
        let (start_ns, x) = (rig.bench.now_ns(), rig.number("x"));
        rig.bench.controller().estop().unwrap();
        assert_eq!((rig.count("halted"), rig.number("power")), (1, 0.0));
        // It moves 0.1 mm in a millisecond.
        assert!(rig.number("x") - x <= 5.1 && rig.bench.now_ns() - start_ns < 80 * MS);
        assert_eq!(rig.answer(request), Err("emergency stop".into()));
        rig.wait(5 * SECOND);
        assert_eq!(
            (rig.status().state, rig.status().position_known),
            (ControllerState::ALARM, false)
        );
        assert_eq!(
            rig.bench
                .controller()
                .send(RequestId(99), "G1 X1".into())
                .unwrap_err()
                .kind,
            FaultKind::REFUSED
        );
        assert_recovers(&mut rig);
    }
}

#[test]
fn the_safe_state_halts_a_board_in_motion() {
    let (mut rig, _) = cutting(SPI_6);
    rig.bench.safe_state().unwrap();
    assert_eq!(rig.count("halted"), 1);

    let mut rig = Rig::ready(USB, &[]);
    rig.send("G1 X100 F60 S1000").unwrap();
    rig.bench.safe_state().unwrap();
    assert_eq!((rig.count("halted"), rig.number("power")), (1, 0.0));
}

#[test]
fn m112_and_a_halt_of_the_boards_own_are_faults() {
    let (mut rig, _) = cutting(SPI_7);
    rig.begin_line("M112");
    assert_eq!(
        rig.bench.run_for(SECOND).unwrap_err().to_string(),
        "emergency stop by M112"
    );
    assert_eq!(rig.count("halted"), 1);

    let (mut rig, _) = cutting(USB);
    rig.bench.sim().set("halt", true).unwrap();
    assert!(
        rig.bench
            .run_for(SECOND)
            .unwrap_err()
            .message
            .contains("the board has halted")
    );
    rig.bench.safe_state().unwrap();
    assert_recovers(&mut rig);
}

#[test]
fn m999_restarts_the_board_and_the_link_comes_back() {
    for link in LINKS {
        let mut rig = Rig::ready(link, &[("sys/config.g", "echo \"up\"")]);
        rig.send("M999").unwrap();
        rig.reach(ControllerState::IDLE);
        assert_eq!(
            (
                rig.log().as_str(),
                rig.count("boots"),
                rig.status().position_known
            ),
            ("up\nup\n", 2, false)
        );
    }
}

#[test]
fn with_bit_errors_and_resends_a_job_is_exact_or_fails_with_the_cause() {
    let (mut exact, mut failed) = (0, 0);
    for seed in 0..60 {
        let keys = format!(
            "{}sim.busy_chance = 0.2\nsim.seed = {seed}",
            LINKS[seed as usize % 2]
        );
        let mut rig = Rig::ready(&keys, &HOMING);
        let request = rig.begin_job(&format!("G28\n{}", raster_job(MOVES)));
        let chance = [1e-5, 4e-5, 1e-3][seed as usize % 3];
        rig.bench.sim().set_noise(Noise {
            drop: chance / 4.0,
            repeat: chance / 4.0,
            ..Noise::uniform(seed, chance, 5 * MS)
        });
        match rig.try_answer(request) {
            Ok(answer) => {
                answer.unwrap();
                rig.assert_path(raster(MOVES));
                exact += rig.bench.sim().noise_hits().min(1);
            }
            Err(fault) => {
                assert!(
                    fault.message.contains("the link to the board is lost"),
                    "{fault}"
                );
                rig.assert_path(raster(rig.count("moves")));
                rig.bench.sim().set_noise(Noise::default());
                assert_eq!(rig.bench.safe_state().is_ok(), rig.count("halted") == 1);
                assert_recovers(&mut rig);
                failed += 1;
            }
        }
    }
    assert!(exact >= 25 && failed >= 15, "{exact} {failed}");
}

#[test]
fn a_reset_a_dropped_connection_or_a_pulled_cable_fails_the_job_within_seconds() {
    for seed in 0..54_u64 {
        let (mut rig, request) = cutting(LINKS[seed as usize % 3]);
        rig.wait(fastrand::Rng::with_seed(seed).u64(..2 * SECOND));
        match seed / 3 % 3 {
            0 => rig.bench.sim().set("reset", true).unwrap(),
            1 => rig.bench.sim().set("disconnect", true).unwrap(),
            _ => rig.bench.sim().set_plugged(false),
        }
        let start_ns = rig.bench.now_ns();
        let fault = rig.try_answer(request).unwrap_err();
        assert!(
            matches!(fault.kind, FaultKind::LINK | FaultKind::SILENT)
                && fault.message.contains("board"),
            "{fault}"
        );
        assert!(rig.bench.now_ns() - start_ns < 5 * SECOND);
        assert_eq!(
            (rig.status().state, rig.status().position_known),
            (ControllerState::ALARM, false)
        );
        if let Err(fault) = rig.bench.safe_state() {
            assert!(fault.message.contains("did not reach the board"), "{fault}");
        }
        rig.assert_path(raster(rig.count("moves")));
        rig.bench.sim().set_plugged(true);
        assert_recovers(&mut rig);
    }
}
