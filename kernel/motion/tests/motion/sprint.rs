//! Long lines on machines whose jerk limit is too low for their full acceleration on curves.

use tactus_motion::*;

use crate::rig::*;

/// The least time from rest to 100 mm/s at 1000 mm/s².
fn ramp_s(jerk: f64) -> f64 {
    match 1000.0 / jerk {
        rise if rise < 0.1 => 0.1 + rise,
        _ => 2.0 * (100.0 / jerk).sqrt(),
    }
}

#[test]
fn a_long_move_takes_at_most_a_fifth_more_than_the_ideal_s_curve() {
    for jerk in [5000.0, 10_000.0, 20_000.0, 50_000.0] {
        let (mechanics, moves) = (with_jerk(jerk), [line(&[100.0], 100.0)]);
        let run = run(&mechanics, &moves);
        run.assert_sound(&mechanics, &moves);
        assert!(run.seconds() < 1.2 * (1.0 + ramp_s(jerk)), "{jerk}");
        let calm = Budget::new(&mechanics).acceleration[0];
        assert!(run.peak(0, 2) > 2.0 * calm, "{jerk}");
    }
}

#[test]
fn a_hold_at_any_moment_keeps_the_limits_and_the_feed_and_ends_in_the_dark() {
    let (mechanics, moves) = (
        with_jerk(5000.0),
        [line(&[60.0, 20.0], 80.0), line(&[0.0], 80.0)],
    );
    let mode = ToolMode::Forward;
    let mut commands = kinds(&moves);
    commands.insert(0, CommandKind::Action(Action::Tool { mode, s: 500.0 }));
    for start in (0..1400).step_by(7) {
        let control = |cycle| match (start..start + 700).contains(&cycle) {
            true => (Throttle::HOLD, usize::MAX),
            false => (Throttle::FULL, usize::MAX),
        };
        let run = run_with(&mechanics, &commands, control);
        run.assert_sound(&mechanics, &moves);
        let speeds = run.speeds();
        assert_eq!(speeds[start + 699], 0.0, "{start}");
        assert!(speeds.iter().all(|&speed| speed < 80.001), "{start}");
        let mut pairs = speeds.iter().zip(&run.segments);
        assert!(
            pairs.all(|(&speed, it)| speed > 0.0 || it.power == 0.0),
            "{start}"
        );
    }
}

#[test]
fn a_hold_at_full_speed_starts_to_brake_at_once() {
    let (mechanics, moves) = (with_jerk(5000.0), [line(&[500.0], 100.0)]);
    for start in 1000..1040 {
        let control = |cycle| match (start..start + 400).contains(&cycle) {
            true => (Throttle::HOLD, usize::MAX),
            false => (Throttle::FULL, usize::MAX),
        };
        let speeds = run_with(&mechanics, &kinds(&moves), control).speeds();
        assert!(
            speeds[start - 1] > 99.9999 && speeds[start + 2] < 99.99,
            "{start}"
        );
        assert_eq!(speeds[start + 399], 0.0, "{start}");
    }
}
