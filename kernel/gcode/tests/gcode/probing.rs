//! G38, and the parameters that give what the machine found.

use tactus_gcode::Interpreter;
use tactus_motion::Action;

use crate::rig::*;

fn path_after(interpreter: &mut Interpreter, line: &str) -> String {
    let mut events = Vec::new();
    interpreter.execute(1, line, &mut events).unwrap();
    path_of(&events)
}

#[test]
fn each_g38_says_what_it_looks_for_and_then_feeds() {
    for (code, toward, required) in [
        (2, true, true),
        (3, true, false),
        (4, false, true),
        (5, false, false),
    ] {
        let job = format!("G38.{code} Z-5 F60");
        assert_eq!(actions(&job), [Action::Probe { toward, required }]);
        assert_eq!(path(&job), "f0,0,-5");
    }
}

#[test]
fn g38_is_modal_and_obeys_units_and_distance_mode() {
    let job = "G20 G91 G38.3 X1 F10\nY-1";
    assert_eq!(actions(job).len(), 2);
    assert_eq!(path(job), "f25.4,0,0 f25.4,-25.4,0");
}

#[test]
fn a_probe_needs_a_feed_per_minute_and_somewhere_to_go() {
    for job in [
        "G38.2 Z-1",
        "G38.2 Z0 F9",
        "G93 G38.2 Z-1 F9",
        "G38.1 Z-1 F9",
        "G38.6 Z-1 F9",
    ] {
        assert_eq!(run(job, mill()).unwrap_err().line, 1, "{job}");
    }
}

#[test]
fn without_a_machine_a_probe_trips_at_its_end() {
    assert_eq!(path("G38.2 Z-5 F60\nG0 X#5063 Y#5070"), "f0,0,-5 r-5,1,-5");
}

#[test]
fn the_result_is_in_the_coordinates_and_units_of_the_job() {
    let mut interpreter = Interpreter::new(mill());
    path_after(&mut interpreter, "G10 L2 P1 Z-10");
    path_after(&mut interpreter, "G20 G38.3 Z-2 F10");
    interpreter.set_probe_result([0.0, 0.0, -35.4, 0.0, 0.0, 0.0], false);
    assert_eq!(
        path_after(&mut interpreter, "G0 X#5063 Y[#5070 + 2]"),
        "r-25.4,50.8,-35.4"
    );
    path_after(&mut interpreter, "G21 G10 L20 P1 Z0");
    assert_eq!(path_after(&mut interpreter, "G0 Z5"), "r-25.4,50.8,-30.4");
}

#[test]
fn an_m66_leaves_its_reading_in_5399() {
    let mut interpreter = Interpreter::new(mill());
    path_after(&mut interpreter, "M66 E0 L0");
    assert_eq!(path_after(&mut interpreter, "G0 X[#5399 + 1]"), "r1,0,0");
    interpreter.set_input_result(2.5);
    assert_eq!(path_after(&mut interpreter, "G0 X#5399"), "r2.5,0,0");
}

#[test]
fn results_cannot_be_set() {
    for job in ["#5063 = 1", "#5070 = 1", "#5399 = 1"] {
        assert!(run(job, mill()).is_err(), "{job}");
    }
}
