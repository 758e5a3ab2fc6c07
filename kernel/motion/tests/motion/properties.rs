//! Limits, tolerance and end position on random paths and machines.

use std::f64::consts::TAU;

use proptest::prelude::*;
use proptest::test_runner::RngSeed;
use tactus_motion::*;

use crate::rig::*;

#[derive(Debug, Clone)]
enum Shape {
    /// A direction and a length.
    Line([f64; 4], f64),
    /// Nearly straight on: a change of direction, and a length.
    Bend([f64; 4], f64),
    /// Back along the last move, by this share of it.
    Reversal(f64),
    Arc {
        plane: usize,
        radius: f64,
        start: f64,
        sweep: f64,
        rise: f64,
        growth: f64,
    },
}

fn shape() -> impl Strategy<Value = Shape> {
    let part = || prop_oneof![2 => -1.0..1.0, 1 => Just(0.0)];
    let direction = move || [part(), part(), part(), part()];
    let length = || prop_oneof![1 => Just(0.0), 2 => Just(0.001), 6 => (-3.5..1.3_f64).prop_map(|e| 10_f64.powf(e))];
    let sweep = prop_oneof![Just(TAU), Just(-TAU), -TAU..TAU, -0.1..0.1];
    prop_oneof![
        4 => (direction(), length()).prop_map(|(d, l)| Shape::Line(d, l)),
        6 => (direction(), -4.0..0.0_f64, length())
            .prop_map(|(d, e, l)| Shape::Bend(d.map(|x| x * 10_f64.powf(e)), l)),
        1 => prop_oneof![Just(1.0), 0.0..2.0].prop_map(Shape::Reversal),
        2 => (0..3_usize, -2.5..0.8_f64, 0.0..TAU, sweep, part(), part()).prop_map(
            |(plane, e, start, sweep, rise, growth)| {
                Shape::Arc { plane, radius: 10_f64.powf(e), start, sweep, rise, growth: growth * 0.002 }
            }
        ),
    ]
}

fn path() -> impl Strategy<Value = Vec<(Shape, f64, bool)>> {
    let speed =
        prop_oneof![4 => Just(100.0), 2 => Just(f64::INFINITY), 2 => 5.0..500.0, 1 => Just(0.01)];
    prop::collection::vec((shape(), speed, prop::bool::weighted(0.03)), 1..50)
}

/// Lines that are long enough to sprint on, between the usual shapes.
fn long_path() -> impl Strategy<Value = Vec<(Shape, f64, bool)>> {
    let line = (prop::array::uniform4(-1.0..1.0), 2.0..200.0).prop_map(|(d, l)| Shape::Line(d, l));
    let speed = prop_oneof![Just(f64::INFINITY), 20.0..500.0];
    let shape = prop_oneof![2 => line, 1 => shape()];
    prop::collection::vec((shape, speed, prop::bool::weighted(0.1)), 1..8)
}

fn moves(path: &[(Shape, f64, bool)], axes: usize) -> Vec<Move> {
    let (mut at, mut last) = (point(&[]), point(&[1.0]));
    let unit = |v: Point| {
        let length = v.iter().map(|x| x * x).sum::<f64>().sqrt();
        if length > 0.0 {
            v.map(|x| x / length)
        } else {
            v
        }
    };
    let build = |(shape, speed, exact): &(Shape, f64, bool)| {
        let mut motion = line(&[], *speed);
        let offset = match *shape {
            Shape::Line(d, length) => unit(point(&d[..axes])).map(|x| x * length),
            Shape::Bend(d, length) => {
                let d = point(&d[..axes]);
                unit(std::array::from_fn(|i| unit(last)[i] + d[i])).map(|x| x * length)
            }
            Shape::Reversal(share) => last.map(|x| -x * share),
            Shape::Arc {
                plane,
                radius,
                start,
                sweep,
                rise,
                growth,
            } => {
                let [a, b, normal] = [[0, 1, 2], [2, 0, 1], [1, 2, 0]][plane];
                let centre = [at[a] - radius * start.cos(), at[b] - radius * start.sin()];
                motion.arc = Some(Arc {
                    plane: [a, b],
                    centre,
                    sweep,
                });
                let mut offset = point(&[]);
                offset[a] = centre[0] + (radius + growth) * (start + sweep).cos() - at[a];
                offset[b] = centre[1] + (radius + growth) * (start + sweep).sin() - at[b];
                offset[normal] = rise;
                offset
            }
        };
        motion.to = std::array::from_fn(|i| at[i] + offset[i]);
        if let Feed::Speed(speed) = &mut motion.feed {
            // The slowest feeds stay on short moves, so that no move lasts over two seconds.
            *speed = speed.max(offset.iter().map(|x| x.abs()).sum::<f64>() / 2.0);
            if let Shape::Arc { radius, sweep, .. } = shape {
                *speed = speed.max(radius * sweep.abs());
            }
        }
        if *exact {
            motion.path_mode = PathMode::ExactStop;
        }
        (at, last) = (motion.to, offset);
        motion
    };
    path.iter().map(build).collect()
}

fn mechanics() -> impl Strategy<Value = Mechanics> {
    let axis = (20.0..500.0, 100.0..10_000.0);
    let jerk = prop::option::of(prop::array::uniform4(3.7..6.0_f64));
    let tolerance = prop_oneof![Just(0.01), 0.002..0.1];
    let cycle = prop_oneof![3 => Just(1_000_000), 1 => Just(500_000), 1 => Just(4_000_000)];
    (
        prop::collection::vec(axis, 3..=4),
        jerk,
        tolerance,
        cycle,
        any::<bool>(),
    )
        .prop_map(|(limits, jerk, tolerance, cycle_ns, core_xy)| {
            let mut mechanics = machine(&limits);
            for (axis, exponent) in mechanics
                .axes
                .iter_mut()
                .flatten()
                .zip(jerk.into_iter().flatten())
            {
                axis.max_jerk = 10_f64.powf(exponent);
            }
            if core_xy {
                mechanics.kinematics = Kinematics::CoreXy;
            }
            mechanics.motors.push(Motor {
                index: 5,
                joint: 1,
                steps_per_unit: -53.33,
            });
            mechanics.tolerance = tolerance;
            mechanics.cycle_ns = cycle_ns;
            mechanics
        })
}

/// Spells of so many cycles, each with a throttle and a planner's allowance of items per cycle.
fn spells() -> impl Strategy<Value = Vec<(usize, Throttle, usize)>> {
    let throttle = prop_oneof![
        Just(Throttle::FULL),
        Just(Throttle::HOLD),
        Just(Throttle {
            feed: 2.0,
            rapid: 1.0
        }),
        (0.1..2.0, 0.1..1.0).prop_map(|(feed, rapid)| Throttle { feed, rapid }),
    ];
    let allowance = prop_oneof![Just(0), Just(1), Just(usize::MAX)];
    prop::collection::vec((1..150_usize, throttle, allowance), 0..60)
}

proptest! {
    #![proptest_config(ProptestConfig {
        rng_seed: RngSeed::Fixed(1),
        failure_persistence: None,
        max_shrink_iters: 2000,
        ..ProptestConfig::default()
    })]

    #[test]
    fn any_path_keeps_limits_and_tolerance(mechanics in mechanics(), path in prop_oneof![path(), long_path()]) {
        let moves = moves(&path, mechanics.axes.iter().flatten().count());
        run(&mechanics, &moves).assert_sound(&mechanics, &moves);
    }

    #[test]
    fn holds_overrides_and_a_late_planner_keep_them_too(
        mechanics in mechanics(),
        path in prop_oneof![path(), long_path()],
        spells in spells(),
    ) {
        let moves = moves(&path, mechanics.axes.iter().flatten().count());
        let mut controls = spells.iter().flat_map(|&(cycles, throttle, allowance)| {
            std::iter::repeat_n((throttle, allowance), cycles)
        });
        let control = |_| controls.next().unwrap_or((Throttle::FULL, usize::MAX));
        run_with(&mechanics, &kinds(&moves), control).assert_sound(&mechanics, &moves);
    }
}
