//! What a machinist expects of particular jobs.

use tactus_motion::*;

use crate::rig::*;

fn top_speed(run: &Run) -> f64 {
    run.speeds().into_iter().fold(0.0, f64::max)
}

fn tool(mode: ToolMode, s: f64) -> CommandKind {
    CommandKind::Action(Action::Tool { mode, s })
}

fn run_plainly(mechanics: &Mechanics, commands: &[CommandKind]) -> Run {
    run_with(mechanics, commands, |_| (Throttle::FULL, usize::MAX))
}

#[test]
fn a_long_line_takes_the_time_of_its_trapezoid() {
    let seconds = run(&bench(), &[line(&[100.0], 100.0)]).seconds();
    assert!((1.1..1.103).contains(&seconds), "{seconds}");
}

#[test]
fn a_diagonal_rapid_uses_the_limits_of_both_axes() {
    let run = run(&bench(), &[line(&[100.0, 100.0], f64::INFINITY)]);
    assert!((top_speed(&run) - 141.42).abs() < 0.01);
    assert!(run.seconds() < 1.103);
}

#[test]
fn the_feed_counts_linear_axes_first_and_inverse_time_sets_the_duration() {
    let mechanics = machine(&[(100.0, 1e4), (100.0, 1e4), (100.0, 1e4), (360.0, 1e4)]);
    let seconds = |motion| run(&mechanics, &[motion]).seconds();
    assert!((seconds(line(&[10.0, 0.0, 0.0, 90.0], 10.0)) - 1.0).abs() < 0.02);
    assert!((seconds(line(&[0.0, 0.0, 0.0, 90.0], 45.0)) - 2.0).abs() < 0.02);
    let timed = Move {
        feed: Feed::Duration(3.0),
        ..line(&[5.0, 0.0, 0.0, 20.0], 1.0)
    };
    assert!((seconds(timed) - 3.0).abs() < 0.02);
}

#[test]
fn a_very_slow_feed_is_kept() {
    let moves = [line(&[0.001], 1e-4), line(&[0.001, 0.001], 1e-4)];
    let run = run(&bench(), &moves);
    run.assert_sound(&bench(), &moves);
    assert!(top_speed(&run) <= 1.001e-4);
}

#[test]
fn exact_stop_touches_the_corner_and_a_wider_tolerance_is_faster() {
    let corner = |path_mode| {
        let moves = [&[5.0, 0.0], &[5.0, 5.0]].map(|to| Move {
            path_mode,
            ..line(to, 100.0)
        });
        let run = run(&bench(), &moves);
        let (off_path, missed) = run.deviations(&moves, 1.0);
        (off_path, missed, run.seconds())
    };
    let exact = corner(PathMode::ExactStop);
    let plain = corner(PathMode::Blend);
    let wide = corner(PathMode::BlendWithin(0.3));
    assert!(exact.0 < 1e-9 && exact.1 < 1e-9, "{exact:?}");
    assert!(plain.0 <= 0.01, "{plain:?}");
    assert!(wide.0 > 0.1 && wide.0 <= 0.3, "{wide:?}");
    assert!(exact.2 > plain.2 && plain.2 > wide.2);
}

#[test]
fn ten_micron_moves_run_at_full_feed_even_when_rounded() {
    let rounded = |x: f64| (x * 1000.0).round() / 1000.0;
    let moves: Vec<Move> = (1..=10_000)
        .map(|i| f64::from(i) * 0.01 / 40.0)
        .map(|angle| {
            line(
                &[
                    rounded(40.0 * angle.sin()),
                    rounded(40.0 - 40.0 * angle.cos()),
                ],
                100.0,
            )
        })
        .collect();
    // The limit leaves the geometry less than half of the tolerance, and adds 10 ms.
    for (jerk, most_s) in [(f64::INFINITY, 1.12), (200_000.0, 1.13)] {
        let mechanics = with_jerk(jerk);
        let run = run(&mechanics, &moves);
        run.assert_sound(&mechanics, &moves);
        assert!(run.seconds() < most_s, "{jerk}: {}", run.seconds());
    }
}

#[test]
fn it_looks_ahead_over_thousands_of_moves_that_cannot_merge() {
    // Braking takes 25 mm, which is 2,500 of these moves.
    let mechanics = machine(&[(100.0, 200.0); 3]);
    let commands: Vec<CommandKind> = (1..=10_000)
        .flat_map(|i| {
            let motion = line(&[f64::from(i) * 0.01], 100.0);
            [
                tool(ToolMode::Forward, f64::from(i % 7)),
                CommandKind::Move(motion),
            ]
        })
        .collect();
    let run = run_plainly(&mechanics, &commands);
    run.assert_within_limits(&mechanics);
    assert!(run.seconds() < 1.503, "{}", run.seconds());
}

#[test]
fn a_planner_that_stops_delivering_brings_the_machine_to_rest_within_limits() {
    let moves: Vec<Move> = (1..=300)
        .map(|i| line(&[f64::from(i) * 2.0], 100.0))
        .collect();
    let delivery = |cycle| match cycle {
        0 => 100,
        1..5000 => 0,
        _ => usize::MAX,
    };
    let run = run_with(&bench(), &kinds(&moves), |cycle| {
        (Throttle::FULL, delivery(cycle))
    });
    run.assert_sound(&bench(), &moves);
    assert_eq!(run.starved_stops, 1);
    assert!(run.speeds()[500] > 99.9 && run.speeds()[4000] == 0.0);
}

#[test]
fn a_hold_brakes_at_once_and_an_override_scales_the_feed() {
    let throttle = |cycle| match cycle {
        500..1000 => Throttle::HOLD,
        1000..1500 => Throttle {
            feed: 0.5,
            rapid: 1.0,
        },
        1500.. => Throttle {
            feed: 2.0,
            rapid: 1.0,
        },
        _ => Throttle::FULL,
    };
    let moves: Vec<Move> = (1..=100)
        .map(|i| line(&[f64::from(i) * 2.0], 40.0))
        .collect();
    let speeds = run_with(&bench(), &kinds(&moves), |cycle| {
        (throttle(cycle), usize::MAX)
    })
    .speeds();
    for (cycle, speed) in [
        (499, 40.0),
        (520, 20.0),
        (542, 0.0),
        (1400, 20.0),
        (1900, 80.0),
    ] {
        assert!(
            (speeds[cycle] - speed).abs() < 0.01,
            "{} at {cycle}",
            speeds[cycle]
        );
    }
}

#[test]
fn a_laser_is_dark_in_rapids_and_changes_power_where_programmed_without_slowing() {
    for max_jerk in [f64::INFINITY, 200_000.0] {
        let mechanics = with_jerk(max_jerk);
        let commands = [
            tool(ToolMode::Forward, 500.0),
            CommandKind::Move(line(&[10.0], f64::INFINITY)),
            CommandKind::Move(line(&[20.03], 100.0)),
            tool(ToolMode::Forward, 5000.0),
            CommandKind::Move(line(&[30.0], 100.0)),
            CommandKind::Move(line(&[40.0], f64::INFINITY)),
        ];
        let run = run_plainly(&mechanics, &commands);
        assert!(run.seconds() < 0.513);
        for (ends, segment) in run.positions.windows(2).zip(&run.segments) {
            let (from, to) = (ends[0][0], ends[1][0]);
            let expected = match from {
                _ if from < 10.0 - 1e-6 || to > 30.0 + 1e-6 => 0.0,
                _ if from > 10.0 + 1e-6 && to < 20.03 => 0.5,
                _ if from > 20.03 && to < 30.0 - 1e-6 => 1.0,
                _ => continue,
            };
            assert!(
                (segment.power - expected).abs() < 1e-6,
                "{} at {from}",
                segment.power
            );
        }
    }
}

#[test]
fn dynamic_power_follows_the_speed() {
    let commands = [
        tool(ToolMode::Reverse, 800.0),
        CommandKind::Move(line(&[20.0], 100.0)),
    ];
    let run = run_plainly(&bench(), &commands);
    for (speed, segment) in run.speeds().iter().zip(&run.segments) {
        assert!((f64::from(segment.power) - 0.8 * speed / 100.0).abs() < 0.004);
    }
}

#[test]
fn markers_pass_at_speed_and_barriers_wait_for_rest() {
    let commands = [
        CommandKind::Move(line(&[20.0], 100.0)),
        CommandKind::Action(Action::Coolant {
            mist: false,
            flood: true,
        }),
        CommandKind::Move(line(&[40.0], 100.0)),
        CommandKind::Action(Action::Dwell(1.0)),
        CommandKind::Move(line(&[60.0], 100.0)),
    ];
    let run = run_plainly(&bench(), &commands);
    let [(marker, coolant), (barrier, dwell)] = run.actions[..] else {
        panic!("{:?}", run.actions);
    };
    assert_eq!((coolant.line, dwell.line), (2, 4));
    assert!((run.positions[marker][0] - 20.0).abs() <= 0.2 && run.speeds()[marker] > 99.9);
    assert!((run.positions[barrier][0] - 40.0).abs() < 1e-9);
    assert!(run.segments[barrier - 1].ends_at_rest());
}

#[test]
fn smoothing_does_not_carry_a_rapids_speed_into_a_feed_move() {
    let mechanics = with_jerk(200_000.0);
    for feed in [5.0, 50.0, 100.0] {
        let moves = [(20.0, f64::INFINITY), (30.0, feed), (50.0, f64::INFINITY)]
            .map(|(x, speed)| line(&[x, x], speed));
        let run = run(&mechanics, &moves);
        for (ends, speed) in run.positions.windows(2).zip(run.speeds()) {
            assert!(
                ends[0][0] < 20.0 || ends[1][0] > 30.0 || speed <= feed * 1.001,
                "{speed} at {}",
                ends[0][0]
            );
        }
    }
}

#[test]
fn eased_corners_leave_long_sides_true_and_stay_inside_the_travel() {
    let moves = [[50.0, 0.0], [50.0, 50.0], [0.0, 50.0], [0.0, 0.0]].map(|to| line(&to, 100.0));
    let free = run(&bench(), &moves);
    assert!(free.positions.iter().any(|p| p[0] > 50.001));
    let mut middle_of_sides = free
        .positions
        .iter()
        .filter(|p| (5.0..45.0).contains(&p[1]));
    assert!(middle_of_sides.all(|p| p[0] == 0.0 || p[0] == 50.0));

    let mut tight = bench();
    tight
        .axes
        .iter_mut()
        .flatten()
        .for_each(|axis| axis.travel = [0.0, 50.0]);
    let run = run(&tight, &moves);
    assert!(
        run.positions
            .iter()
            .flatten()
            .all(|x| (-1e-9..=50.0 + 1e-9).contains(x))
    );
    assert!(free.seconds() < run.seconds());
}
