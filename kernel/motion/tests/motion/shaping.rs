//! Input shapers, judged by a mass on a spring.

use std::f64::consts::TAU;

use tactus_motion::*;

use crate::rig::*;

const KINDS: [ShaperKind; 3] = [ShaperKind::Zv, ShaperKind::Mzv, ShaperKind::Ei];

fn shaped(x: Option<Shaper>, y: Option<Shaper>) -> Mechanics {
    let mut mechanics = bench();
    for (axis, shaper) in mechanics.axes.iter_mut().flatten().zip([x, y]) {
        axis.shaper = shaper;
    }
    mechanics
}

/// The amplitude with which a mass on a spring still swings a tenth of a second after `seconds`,
/// when the spring's other end has followed X.
fn residual(run: &Run, frequency: f64, damping: f64, seconds: f64) -> f64 {
    const PARTS: usize = 100;
    let (omega, step) = (TAU * frequency, 0.001 / PARTS as f64);
    let x = |index: usize| run.positions.get(index).unwrap_or(&run.end())[0];
    let (mut lag, mut speed) = (0.0_f64, 0.0_f64);
    for index in 0..((seconds + 0.1) * 1000.0) as usize {
        let acceleration = (x(index + 1) - 2.0 * x(index) + x(index.saturating_sub(1))) * 1e6;
        for _ in 0..PARTS {
            speed -= (acceleration + 2.0 * damping * omega * speed + omega * omega * lag) * step;
            lag += speed * step;
        }
    }
    lag.hypot(speed / omega)
}

#[test]
fn each_shaper_cuts_the_ringing_at_its_frequency_by_nine_tenths() {
    let moves = [line(&[7.3], 57.0)];
    let plain = run(&bench(), &moves);
    for kind in KINDS {
        for (frequency, damping) in [
            (12.0, 0.0),
            (27.0, 0.1),
            (43.0, 0.05),
            (80.0, 0.02),
            (123.0, 0.01),
        ] {
            let run = run(
                &shaped(
                    Some(Shaper {
                        kind,
                        frequency,
                        damping,
                    }),
                    None,
                ),
                &moves,
            );
            let [before, after] =
                [&plain, &run].map(|run| residual(run, frequency, damping, plain.seconds()));
            assert!(
                before > 1e-5 && after < 0.1 * before,
                "{kind:?} at {frequency} Hz: {after} of {before}"
            );
        }
    }
}

#[test]
fn unequal_shapers_keep_the_limits_the_end_and_a_straight_line() {
    let shaper = |kind, frequency| {
        Some(Shaper {
            kind,
            frequency,
            damping: 0.1,
        })
    };
    let mechanics = shaped(shaper(ShaperKind::Ei, 30.0), shaper(ShaperKind::Zv, 55.0));
    let run = run(
        &mechanics,
        &[line(&[40.0, 40.0, 40.0], 100.0), line(&[0.0, 40.0], 100.0)],
    );
    run.assert_within_limits(&mechanics);
    assert_eq!(
        [0, 1, 2].map(|motor| run.segments.last().unwrap().step(motor)),
        [0, 3200, 0]
    );
    let cruising = run.positions[400];
    assert!((cruising[0] - cruising[1]).abs() < 1e-9 && (cruising[0] - cruising[2]).abs() < 1e-9);
}

#[test]
fn the_power_stays_in_step_with_the_shaped_motion() {
    let tool = |s| {
        CommandKind::Action(Action::Tool {
            mode: ToolMode::Forward,
            s,
        })
    };
    let to = |x| CommandKind::Move(line(&[x], 100.0));
    for kind in KINDS {
        let mechanics = shaped(
            Some(Shaper {
                kind,
                frequency: 25.0,
                damping: 0.1,
            }),
            None,
        );
        let run = run_with(&mechanics, &[to(20.0), tool(1000.0), to(40.0)], |_| {
            (Throttle::FULL, usize::MAX)
        });
        let first = run
            .segments
            .iter()
            .position(|segment| segment.power > 0.001)
            .unwrap();
        assert!(run.positions[first][0] <= 20.001 && run.positions[first + 1][0] >= 19.999);
    }
}
