//! Resets, derailed parsers and the wrong device.

use tactus_abi::sdk::*;
use tactus_abi::testkit::Bench;
use tactus_rs485_stepper::plugin;

use crate::rig::*;

#[test]
fn a_reset_at_rest_is_noticed_and_undone_without_a_step() {
    for position in [0.0, 3.0] {
        let mut bench = start(ONE_BOARD);
        move_to(&mut bench, "focus", position);
        bench.record().input_changes.clear();
        bench.sim().set("board2.reset", true).unwrap();
        bench.run_for(600 * MS).unwrap();
        assert!(logged(&bench, "was reset at rest"));
        assert_eq!(bench.record().input_changes, []);
        assert_eq!(model(&bench, "board2.x.position"), position as i64 * 100);
        assert_eq!(model(&bench, "board2.x.steps"), position as i64 * 100);
        assert_eq!(model(&bench, "board2.x.delay"), 31);
    }
}

#[test]
fn a_reset_just_before_a_command_does_not_shift_the_move() {
    let mut bench = start(ONE_BOARD);
    move_to(&mut bench, "focus", 3.0);
    bench.sim().set("board2.reset", true).unwrap();
    move_to(&mut bench, "focus", 4.0);
    assert_eq!(model(&bench, "board2.x.steps"), 400);
}

#[test]
fn a_reset_in_a_move_loses_the_position_and_is_no_arrival() {
    let mut bench = start(ONE_BOARD);
    move_to(&mut bench, "index", 10.0);
    move_to(&mut bench, "focus", 1.0);
    bench.set("focus.target", 0.0).unwrap();
    bench.run_for(110 * MS).unwrap();
    assert!(model(&bench, "board2.x.steps") > 0);
    bench.sim().set("board2.reset", true).unwrap();
    let fault = bench
        .run_until(SECOND, |bench| arrived(bench, "focus"))
        .unwrap_err();
    assert!(
        fault
            .message
            .contains("was reset in a move, so its position is lost"),
        "{fault}"
    );
    bench.safe_state().unwrap();
    bench.open().unwrap();
    assert_eq!(bench.input("index.position"), Some(10.0.into()));
}

#[test]
fn a_reset_at_any_moment_of_an_order_is_undone_or_reported() {
    type Orders = &'static [(&'static str, f64)];
    // Near zero, where the reset makes no telling jump. Each has the steps and the count it ends on.
    let jobs: [(Orders, i64, i64); 5] = [
        (&[("focus.target", 0.6)], 60, 60),
        (&[("focus.target", 0.0)], 0, 0),
        (&[("focus.speed", 5.0), ("focus.target", 0.0)], 0, 0),
        (&[("focus.stop", 1.0)], 10, 10),
        (&[("focus.set_position", 0.0)], 10, 0),
    ];
    let mut reported = 0;
    for (orders, steps, counts) in jobs {
        for moment in 0..240 {
            let at_s = 1.0 + f64::from(moment) * 0.0005;
            let event =
                format!("sim.events = [{{ at_s = {at_s}, set = 'board2.reset', to = true }}]");
            let mut bench = start(&format!("{event}\n{ONE_BOARD}"));
            move_to(&mut bench, "focus", 0.1);
            bench.clock().sleep_until(SECOND);
            for &(output, value) in orders {
                bench.set(output, value).unwrap();
            }
            let astray = |bench: &mut Bench| {
                arrived(bench, "focus") && model(bench, "board2.x.steps") != steps
            };
            match bench.run_until(SECOND, astray) {
                Ok(astray) => {
                    let end =
                        ["steps", "position"].map(|it| model(&bench, &format!("board2.x.{it}")));
                    assert!(
                        !astray && end == [steps, counts],
                        "{orders:?}, {at_s} s: {end:?}"
                    );
                }
                Err(fault) => {
                    // The rest of a frame that the reset cut can begin with `02 01`, which jams.
                    let told = ["position is lost", "jammed"].map(|it| fault.message.contains(it));
                    assert!(told.contains(&true), "{fault}");
                    reported += 1;
                }
            }
        }
    }
    assert!((1..600).contains(&reported), "{reported}");
}

#[test]
fn stray_bytes_and_cut_off_frames_are_recovered_from_without_a_step() {
    let damages: [&[u8]; 8] = [
        &[0x00],
        &[0x01],
        &[0xff],
        &[0x00, 0x00],
        &[0x02, 0x03, 0x06],
        &[0x02, 0x0b, 0x04, 0x0a, 0x00],
        &[0x02, 0x0b, 0x06, 0x0a, 0x00],
        &[0x02, 0x0b, 0x08, 0x0a, 0x00],
    ];
    for damage in damages {
        let mut bench = start(ONE_BOARD);
        move_to(&mut bench, "focus", 1.0);
        inject(&bench, damage);
        let moved = |bench: &mut Bench| model(bench, "board2.x.steps") != 100;
        assert!(!bench.run_until(SECOND, moved).unwrap(), "{damage:02x?}");
        assert_eq!(bench.input("recoveries"), Some(1.into()), "{damage:02x?}");
        assert_eq!(model(&bench, "board2.x.delay"), 31);
        move_to(&mut bench, "focus", 2.0);
        assert_eq!(model(&bench, "board2.x.steps"), 200);
    }
}

#[test]
fn the_board_refuses_a_target_that_is_one_bit_off() {
    let mut bench = start(ONE_BOARD);
    move_to(&mut bench, "focus", 1.0);
    for bit in 0..32 {
        let target = (100_u32 ^ 1 << bit).to_le_bytes();
        inject(&bench, &[&[2, 11, 4], &target[..], &[0; 4]].concat());
        assert_eq!(model(&bench, "board2.x.target"), 100);
    }
}

#[test]
fn a_speed_that_changed_unasked_is_put_back() {
    let mut bench = start(ONE_BOARD);
    inject(&bench, &[2, 11, 6, 0, 0, 1, 0, 0, 0, 0, 0]);
    assert_eq!(model(&bench, "board2.y.delay"), 30);
    bench.run_for(600 * MS).unwrap();
    assert_eq!(model(&bench, "board2.y.delay"), 80);
}

#[test]
fn a_board_that_never_stops_sending_is_a_fault_that_asks_for_a_power_cycle() {
    let mut bench = start(ONE_BOARD);
    inject(&bench, &[0x02, 0x01]);
    let fault = bench.run_for(2 * SECOND).unwrap_err();
    assert!(
        fault.message.contains("switch the boards off and on"),
        "{fault}"
    );
    assert_eq!(bench.safe_state(), Err(fault));
    bench.sim().set("board2.reset", true).unwrap();
    bench.open().unwrap();
}

#[test]
fn a_pulled_adapter_is_a_fault() {
    let mut bench = start(ONE_BOARD);
    bench.sim().set_plugged(false);
    assert_eq!(bench.run_for(SECOND).unwrap_err().kind, FaultKind::LINK);
}

/// Answers Identify, in its own way.
struct Stranger(Vec<u8>);

impl Model for Stranger {
    fn serial(&mut self, wires: &mut Wires, port: &str, byte: u8) {
        self.0.push(byte);
        if self.0.ends_with(&[2, 3, 0]) {
            wires.send(port, &[&[0, 20][..], &[7; 18]].concat());
        }
    }
}

#[test]
fn another_kind_of_device_is_refused() {
    let mut bench = Bench::with_model(plugin(), ONE_BOARD, Stranger(Vec::new())).unwrap();
    assert_eq!(bench.open().unwrap_err().kind, FaultKind::MISMATCH);
}
