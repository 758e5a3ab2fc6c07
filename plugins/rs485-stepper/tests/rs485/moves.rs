//! Positioners as a job uses them.

use tactus_abi::sdk::*;

use crate::rig::*;

#[test]
fn positioners_move_in_their_own_units_with_and_without_an_echo() {
    for echo in [false, true] {
        let mut bench = start(&format!("sim.echo = {echo}\n{ONE_BOARD}"));
        bench.set("index.target", 90.0).unwrap();
        move_to(&mut bench, "focus", 12.5);
        wait_for(&mut bench, "index");
        assert_eq!(model(&bench, "board2.x.steps"), 1250);
        assert_eq!(model(&bench, "board2.y.steps"), -180);
        assert_eq!(bench.input("focus.position"), Some(12.5.into()));
        assert_eq!(bench.input("index.position"), Some(90.0.into()));
        assert_eq!(bench.input("recoveries"), Some(0.into()));
        assert_eq!(model(&bench, "collisions"), 0);
    }
}

#[test]
fn both_ends_of_the_travel_can_be_reached_and_nothing_beyond() {
    let mut bench = start(ONE_BOARD);
    for (position, steps) in [(25.0, 2500), (-5.0, -500)] {
        move_to(&mut bench, "focus", position);
        assert_eq!(model(&bench, "board2.x.steps"), steps);
    }
    let fault = bench.set("focus.target", 25.01).unwrap_err();
    assert_eq!(fault.kind, FaultKind::REFUSED);
}

#[test]
fn at_target_is_never_left_over_from_the_last_move() {
    let mut bench = start(ONE_BOARD);
    for counts in [1, 2, 300, 299, 0] {
        bench.set("focus.target", counts as f64 / 100.0).unwrap();
        let seen = |bench: &mut _| tactus_abi::testkit::Bench::input(bench, "focus.at_target");
        assert!(
            bench
                .run_until(SECOND, |bench| seen(bench) == Some(true.into()))
                .unwrap()
        );
        assert_eq!(model(&bench, "board2.x.steps"), counts);
        assert!(arrived(&bench, "focus"));
    }
}

#[test]
fn passing_the_new_target_of_an_old_move_is_no_arrival() {
    let mut bench = start(ONE_BOARD);
    bench.set("focus.target", 20.0).unwrap();
    bench.run_for(300 * MS).unwrap();
    assert_eq!(bench.input("focus.moving"), Some(true.into()));
    let here = model(&bench, "board2.x.steps");
    move_to(&mut bench, "focus", here as f64 / 100.0);
    bench.run_for(SECOND).unwrap();
    assert_eq!(model(&bench, "board2.x.steps"), here);
}

#[test]
fn a_move_to_where_the_motor_stands_ends_at_once() {
    let mut bench = start(ONE_BOARD);
    let start_ns = bench.now_ns();
    move_to(&mut bench, "focus", 0.0);
    assert!(bench.now_ns() - start_ns < 20 * MS);
}

#[test]
fn the_speed_is_never_above_what_was_asked() {
    let mut bench = start(ONE_BOARD);
    assert_eq!(model(&bench, "board2.y.delay"), 80);
    bench.set("focus.speed", 2.0).unwrap();
    let start_ns = bench.now_ns();
    move_to(&mut bench, "focus", 4.0);
    assert!((2000..2070).contains(&((bench.now_ns() - start_ns) / MS)));
}

#[test]
fn stop_ends_one_move_for_good_and_leaves_the_other() {
    let mut bench = start(ONE_BOARD);
    bench.set("focus.target", 20.0).unwrap();
    bench.set("index.target", 300.0).unwrap();
    bench.run_for(500 * MS).unwrap();
    let before = model(&bench, "board2.x.steps");
    bench.set("focus.stop", true).unwrap();
    wait_for(&mut bench, "index");
    let stopped = model(&bench, "board2.x.steps");
    assert!((before..=before + 10).contains(&stopped));
    assert_eq!(model(&bench, "board2.x.target"), stopped);
    assert_eq!(model(&bench, "board2.x.coils"), 0);
    assert_eq!(bench.input("focus.moving"), Some(false.into()));
    assert!(!arrived(&bench, "focus"));
    move_to(&mut bench, "focus", 20.0);
    assert_eq!(model(&bench, "board2.x.steps"), 2000);
}

#[test]
fn set_position_renames_the_place_without_a_step_and_keeps_its_turn() {
    let mut bench = start(ONE_BOARD);
    bench.set("focus.set_position", 10.0).unwrap();
    wait_for(&mut bench, "focus");
    assert_eq!(bench.input("focus.position"), Some(10.0.into()));
    assert_eq!(model(&bench, "board2.x.steps"), 0);
    bench.set("focus.set_position", 20.0).unwrap();
    move_to(&mut bench, "focus", 21.0);
    assert_eq!(model(&bench, "board2.x.steps"), 100);
    assert_eq!(model(&bench, "board2.y.position"), 0);
}

#[test]
fn the_safe_state_stops_every_motor_and_drops_what_was_not_sent() {
    let mut bench = start(&boards(3));
    bench.set("p2.target", 4000.0).unwrap();
    bench.set("p3.target", -4000.0).unwrap();
    bench.run_for(300 * MS).unwrap();
    bench.set("p4.target", 100.0).unwrap();
    let steps = |bench: &_| [2, 3, 4].map(|it| model(bench, &format!("board{it}.x.steps")));
    let before = steps(&bench);
    bench.safe_state().unwrap();
    bench.run_for(2 * SECOND).unwrap();
    for (before, after) in before.into_iter().zip(steps(&bench)) {
        assert!(before.abs_diff(after) <= 5, "{before} to {after}");
    }
    assert!(!["p2", "p3", "p4"].iter().any(|name| arrived(&bench, name)));
    move_to(&mut bench, "p3", 7.0);
    assert_eq!(steps(&bench)[1..], [7, 0]);
}

#[test]
fn a_board_that_was_just_switched_on_counts_from_its_power_on_position() {
    let mut bench = start(&format!("{ONE_BOARD}power_on_position = 45"));
    assert_eq!(bench.input("index.position"), Some(45.0.into()));
    move_to(&mut bench, "index", 50.0);
    assert_eq!(model(&bench, "board2.y.steps"), -10);
}

#[test]
fn opening_again_stops_a_move_and_keeps_the_count() {
    let mut bench = start(ONE_BOARD);
    bench.set("focus.target", 20.0).unwrap();
    bench.run_for(200 * MS).unwrap();
    bench.open().unwrap();
    let steps = model(&bench, "board2.x.steps");
    bench.run_for(SECOND).unwrap();
    assert!((200..1000).contains(&steps));
    assert_eq!(model(&bench, "board2.x.steps"), steps);
    assert_eq!(
        bench.input("focus.position"),
        Some((steps as f64 / 100.0).into())
    );
}
