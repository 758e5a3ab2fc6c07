//! G2 and G3.

use std::f64::consts::{FRAC_PI_2, PI, TAU};

use tactus_motion::Arc;

use crate::rig::*;

#[track_caller]
fn arc(job: &str) -> Arc {
    moves(&format!("F100\n{job}")).last().unwrap().arc.unwrap()
}

#[test]
fn each_plane_turns_right_handed() {
    for (job, plane) in [
        ("G17 G3 X1 Y1 J1", [0, 1]),
        ("G18 G3 Z1 X1 I1", [2, 0]),
        ("G19 G3 Y1 Z1 K1", [1, 2]),
    ] {
        assert_eq!(
            arc(job),
            Arc {
                plane,
                centre: [0.0, 1.0],
                sweep: FRAC_PI_2
            }
        );
        assert_near(arc(&job.replace("G3", "G2")).sweep, -3.0 * FRAC_PI_2);
    }
}

#[test]
fn a_negative_radius_takes_the_long_way() {
    assert_near(arc("G2 X1 Y1 R1").sweep, -FRAC_PI_2);
    assert_near(arc("G2 X1 Y1 R-1").sweep, -3.0 * FRAC_PI_2);
    assert_near(arc("G3 X1 Y1 R1").sweep, FRAC_PI_2);
    assert_near(arc("G3 X1 Y1 R-1").sweep, 3.0 * FRAC_PI_2);
}

#[test]
fn a_half_turn_may_have_ends_rounded_outwards() {
    let arc = arc("G3 X10.001 R5");
    assert_near(arc.sweep, PI);
    assert_near(arc.centre[0], 5.0005);
}

#[test]
fn equal_ends_make_a_full_circle_and_p_adds_turns() {
    assert_near(arc("G2 I5").sweep, -TAU);
    assert_near(arc("G3 X0 Y0 Z-3 I5 K0 P3").sweep, 3.0 * TAU);
    assert_near(arc("G3 X10 I5 P2").sweep, 3.0 * PI);
    assert_near(arc("G91 G0 X0.1\nX0.2\nG90 G2 X0.3 J1").sweep, -TAU);
}

#[test]
fn absolute_centres_are_in_work_coordinates() {
    assert_eq!(
        arc("G10 L2 P1 X10\nG0 X0\nG90.1 G2 X4 I2 J0").centre,
        [12.0, 0.0]
    );
}

#[test]
fn a_tiny_arc_stays_tiny() {
    assert!((0.0..0.001).contains(&arc("G3 X0.001 J5").sweep));
    let rounded_sideways = "G3 Y0.001 J5 F100\nG2 Y0 J5";
    assert!(
        moves(rounded_sideways)
            .iter()
            .all(|step| step.arc.is_none())
    );
    assert_eq!(warnings(rounded_sideways), [1]);
}

#[test]
fn an_arc_just_short_of_a_circle_stays_so() {
    assert!((TAU - 0.001..TAU).contains(&arc("G3 X-0.001 J5").sweep));
}

#[test]
fn coarsely_rounded_ends_are_accepted() {
    assert_near(arc("G3 X2.02 I1").sweep, PI);
    assert_near(arc("G20 G3 X0.202 I0.1").sweep, PI);
    assert_near(arc("G3 X400.15 I200").sweep, PI);
}

#[test]
fn a_helix_may_give_the_level_of_its_centre() {
    assert_eq!(arc("G2 X2 Z-1 I1 J0 K-0.5"), arc("G2 X2 Z-1 I1"));
}
