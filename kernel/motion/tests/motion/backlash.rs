//! The take-up, judged by what it adds to the segments.

use tactus_abi::{SUBSTEPS_PER_STEP, Segment};
use tactus_motion::*;

use crate::rig::*;

/// In millimetres, what the take-up adds to X at the end of each segment, until it has settled.
fn take_up(backlash: f64, targets: &[f64]) -> Vec<f64> {
    let mut mechanics = bench();
    mechanics.axes[0].as_mut().unwrap().backlash = backlash;
    let moves: Vec<Move> = targets.iter().map(|&x| line(&[x, x], 50.0)).collect();
    let segments = run(&mechanics, &moves).segments;
    let rest: Segment = *segments.last().unwrap();
    let mut slack = Backlash::new(&mechanics);
    let (mut added, mut speed) = (vec![0], 0);
    for (index, plain) in segments.iter().chain([&rest; 1000]).enumerate() {
        if index >= segments.len() && slack.is_settled() {
            break;
        }
        let mut segment = *plain;
        slack.apply(&mut segment);
        assert_eq!(segment.position[1..], plain.position[1..]);
        // A segment has constant acceleration, so its speeds must account for its length.
        let offset = segment.position[0] - plain.position[0];
        let before = std::mem::replace(&mut speed, segment.velocity[0] - plain.velocity[0]);
        assert!((offset - added[index] - (before + speed) / 2).abs() <= 2);
        added.push(offset);
    }
    assert!(slack.is_settled() && speed == 0);
    let per_mm = 80.0 * SUBSTEPS_PER_STEP as f64;
    added
        .iter()
        .map(|&substeps| substeps as f64 / per_mm)
        .collect()
}

#[test]
fn a_move_up_ends_one_backlash_further_and_a_move_down_does_not() {
    for (targets, end) in [
        (&[-3.0][..], 0.0),
        (&[3.0], 0.25),
        (&[3.0, 1.0], 0.0),
        (&[-3.0, -2.98], 0.25),
        // The planner never turns back for less than the tolerance.
        (&[-3.0, -2.999], 0.0),
    ] {
        assert_eq!(take_up(0.25, targets).last(), Some(&end), "{targets:?}");
    }
}

#[test]
fn the_backlash_is_rounded_to_whole_steps() {
    assert_eq!(take_up(0.03, &[1.0]).last(), Some(&0.025));
    assert_eq!(take_up(0.004, &[1.0]).last(), Some(&0.0));
}

#[test]
fn it_keeps_to_a_quarter_of_the_limits_and_within_the_slack_however_often_the_axis_turns() {
    // Reversals from long before the take-up is over to long after.
    let targets: Vec<f64> = (1..120)
        .map(|i| f64::from(i % 2) * 0.002 * f64::from(i * i % 997))
        .collect();
    for backlash in [0.0125, 0.1, 1.0, 5.0] {
        let added = take_up(backlash, &targets);
        for three in added.windows(3) {
            assert!((-1e-6..=backlash + 1e-6).contains(&three[2]), "{three:?}");
            assert!((three[2] - three[1]).abs() <= 25.0e-3 + 1e-8);
            assert!((three[2] - 2.0 * three[1] + three[0]).abs() <= 250.0e-6 + 1e-8);
        }
    }
}
