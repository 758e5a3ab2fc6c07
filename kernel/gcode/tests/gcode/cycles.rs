//! Drilling cycles.

use tactus_motion::{Action, ToolMode};

use crate::rig::*;

/// The path after a rapid to Z9.
#[track_caller]
fn holes(job: &str) -> String {
    path(&format!("F60 G0 Z9\n{job}")).replacen("r0,0,9 ", "", 1)
}

#[test]
fn g98_returns_to_the_initial_level_and_g99_to_r() {
    assert_eq!(
        holes("G81 X1 Z-3 R2\nY1"),
        "r1,0,9 r1,0,2 f1,0,-3 r1,0,9 r1,1,9 r1,1,2 f1,1,-3 r1,1,9"
    );
    assert_eq!(
        holes("G99 G81 X1 Z-3 R2\nY1"),
        "r1,0,9 r1,0,2 f1,0,-3 r1,0,2 r1,1,2 f1,1,-3 r1,1,2"
    );
}

#[test]
fn the_drill_rises_before_it_moves_across() {
    assert_eq!(path("G81 X1 Z-3 R2 F60"), "r0,0,2 r1,0,2 f1,0,-3 r1,0,2");
    assert_eq!(
        holes("G99 G81 Z-3 R2\nG98 X1"),
        "r0,0,2 f0,0,-3 r0,0,2 r0,0,9 r1,0,9 r1,0,2 f1,0,-3 r1,0,9"
    );
}

#[test]
fn g83_leaves_the_hole_after_each_peck_and_g73_only_backs_off() {
    assert_eq!(
        holes("G83 Z-3 R2 Q2"),
        "r0,0,2 f0,0,0 r0,0,2 r0,0,0.254 f0,0,-2 r0,0,2 r0,0,-1.746 f0,0,-3 r0,0,9"
    );
    assert_eq!(
        holes("G73 Z-2 R2 Q2"),
        "r0,0,2 f0,0,0 r0,0,0.254 f0,0,-2 r0,0,9"
    );
}

#[test]
fn relative_cycles_repeat_in_steps() {
    assert_eq!(
        holes("G91 G99 G81 X1 Z-3 R-2 L2\nX2"),
        "r1,0,9 r1,0,7 f1,0,4 r1,0,7 r2,0,7 f2,0,4 r2,0,7 r4,0,7 f4,0,4 r4,0,7"
    );
}

#[test]
fn cycles_drill_across_the_selected_plane() {
    assert_eq!(holes("G18 G81 X1 Y-5 R-1"), "r1,0,9 r1,-1,9 f1,-5,9 r1,0,9");
    assert_eq!(holes("G19 G81 Y1 X-5 R-1"), "r0,1,9 r-1,1,9 f-5,1,9 r0,1,9");
}

#[test]
fn levels_follow_offsets_and_units() {
    assert_eq!(
        holes("G92 Z10\nG20 G81 Z-1 R0"),
        "r0,0,-1 f0,0,-26.4 r0,0,9"
    );
}

#[test]
fn boring_feeds_out_or_stops_the_spindle() {
    assert_eq!(holes("G85 Z-3 R2"), "r0,0,2 f0,0,-3 f0,0,2 r0,0,9");
    assert_eq!(holes("G89 Z-3 R2 P1"), "r0,0,2 f0,0,-3 f0,0,9");
    let tool = |mode| Action::Tool { mode, s: 5.0 };
    assert_eq!(
        actions("M3 S5 G86 Z-3 R2 P1 F60"),
        [
            tool(ToolMode::Forward),
            Action::Dwell(1.0),
            tool(ToolMode::Off),
            tool(ToolMode::Forward)
        ]
    );
}

#[test]
fn g82_dwells_in_every_hole() {
    assert_eq!(actions("G82 Z-3 R2 P0.5 F60\nX1"), [Action::Dwell(0.5); 2]);
}
