//! Straight moves, feeds and coordinate systems.

use tactus_gcode::{Cause, Interpreter};
use tactus_motion::{Feed, PathMode};

use crate::rig::*;

fn feeds(job: &str) -> Vec<Feed> {
    moves(job).iter().map(|step| step.feed).collect()
}

#[test]
fn modes_last_from_line_to_line() {
    assert_eq!(
        path("G0 X1\nY2\nG1 Z3 F9\nG91 X1\nG20 X1\nG90 Y1"),
        "r1,0,0 r1,2,0 f1,2,3 f2,2,3 f27.4,2,3 f27.4,25.4,3"
    );
}

#[test]
fn a_safe_start_line_may_have_g80_beside_g0() {
    assert_eq!(path("G00 G17 G21 G40 G49 G80 G90 G90\nX1"), "r1,0,0");
}

#[test]
fn a_feed_is_in_the_units_of_its_own_line_and_keeps_its_speed() {
    assert_eq!(
        feeds("F60 G20 G1 X1\nG21 X2\nG94 X3"),
        [Feed::Speed(25.4); 3]
    );
    assert_eq!(feeds("F60\nG20 G1 X1"), [Feed::Speed(1.0)]);
}

#[test]
fn inches_do_not_scale_a_rotary_axis_or_its_feed() {
    let job = "G20 G1 A90 F60\nX1 A180";
    assert_eq!(feeds(job), [Feed::Speed(1.0), Feed::Speed(25.4)]);
    assert_eq!(moves(job)[1].to[3], 180.0);
}

#[test]
fn inverse_time_gives_a_duration() {
    assert_eq!(
        feeds("G20 G93 G1 X1 F30\nG0 X0"),
        [Feed::Duration(2.0), Feed::Rapid]
    );
}

#[test]
fn moves_carry_their_path_mode() {
    let modes: Vec<_> = moves("G61 G0 X1\nG20 G64 P0.5 Q0.1 X2\nG61.1 X3\nG64 X4")
        .iter()
        .map(|step| step.path_mode)
        .collect();
    assert_eq!(
        modes,
        [
            PathMode::ExactStop,
            PathMode::BlendWithin(12.7),
            PathMode::ExactStop,
            PathMode::Blend
        ]
    );
}

#[test]
fn work_offsets_shift_the_job_but_not_g53() {
    assert_eq!(
        path("G10 L2 P2 X10\nG10 L2 P9 Y5\nG55 G0 X1\nG53 X1\nG59.3 X0 Y0\nG91 G53 Y1"),
        "r11,0,0 r1,0,0 r0,5,0 r0,1,0"
    );
}

#[test]
fn g10_l20_names_the_current_position_despite_other_offsets() {
    assert_eq!(
        path("G0 Z7\nG92 Z1\nG43.1 Z2\nG10 L20 P0 Z3\nZ4"),
        "r0,0,7 r0,0,8"
    );
}

#[test]
fn g92_can_be_suspended_restored_and_cleared() {
    assert_eq!(
        path("G0 X5\nG92 X0\nX1\nG92.2\nX1\nG92.3\nX1\nG92.1\nG92.3\nX1"),
        "r5,0,0 r6,0,0 r1,0,0 r6,0,0 r1,0,0"
    );
}

#[test]
fn g28_and_g30_go_by_way_of_the_named_point_on_the_named_axes() {
    assert_eq!(
        path("G0 X1 Z9\nG30.1\nX2 Z1\nG30 Z4\nG0 G28 G91 Z0\nG28"),
        "r1,0,9 r2,0,1 r2,0,4 r2,0,9 r2,0,0 r0,0,0"
    );
}

#[test]
fn tool_lengths_come_from_the_table_in_millimetres() {
    let mut setup = mill();
    setup.tools = [(1, 10.0), (2, 20.0)].into();
    let events = run(
        "G20 T1 M6 G43 G0 Z0\nG43 H2 Z0\nG43.1 Z1\nZ0\nG49 Z0",
        setup.clone(),
    )
    .unwrap();
    assert_eq!(path_of(&events), "r0,0,10 r0,0,20 r0,0,25.4 r0,0,0");
    assert_eq!(
        run("G43 H3", setup).unwrap_err().cause,
        Cause::UnknownTool(3)
    );
}

#[test]
fn without_a_table_tools_have_zero_length_and_one_warning() {
    let job = "G0 X1\nG43 H1 Z1\nG43 H2 Z2";
    assert_eq!(path(job), "r1,0,0 r1,0,1 r1,0,2");
    assert_eq!(warnings(job), [2]);
}

#[test]
fn offsets_and_position_pass_in_and_out() {
    let mut setup = mill();
    setup.offsets.work[0][0] = 100.0;
    setup.start[1] = 7.0;
    let mut interpreter = Interpreter::new(setup);
    interpreter.execute(1, "G0 X1", &mut Vec::new()).unwrap();
    assert_eq!(interpreter.position()[..2], [101.0, 7.0]);
    interpreter.set_position([3.0; 6]);
    interpreter
        .execute(2, "G10 L20 P1 X1", &mut Vec::new())
        .unwrap();
    assert_eq!(interpreter.offsets().work[0][0], 2.0);
    assert_eq!(interpreter.origin()[0], 2.0);
}

#[test]
fn polar_words_count_from_the_work_origin() {
    assert_eq!(
        path("G10 L2 P1 X10\nG0 @2 ^90\n^180\nG91 @1 ^90 Z1"),
        "r10,2,0 r8,0,0 r10,-3,1"
    );
    assert_eq!(
        path("G0 X1\nG91 G81 ^90 Z-1 R0 L2 F9"),
        "r1,0,0 r0,1,0 f0,1,-1 r0,1,0 r-1,0,0 f-1,0,-1 r-1,0,0"
    );
}
