//! The cost of the two halves of the pipeline, on paths that each load another stage.

use std::collections::VecDeque;
use std::hint::black_box;

use criterion::{BatchSize, Criterion, Throughput};
use tactus_motion::*;

const MOVES: u32 = 5000;

fn machine(max_jerk: f64, shaper: Option<Shaper>) -> Mechanics {
    let mut mechanics = Mechanics::new(std::array::from_fn(|index| {
        let letter = *['X', 'Y', 'Z'].get(index)?;
        let mut axis = Axis::new(
            AxisName {
                letter,
                rotary: false,
            },
            100.0,
            1000.0,
        );
        (axis.max_jerk, axis.shaper) = (max_jerk, shaper);
        Some(axis)
    }));
    let motor = |index| Motor {
        index,
        joint: index,
        steps_per_unit: 80.0,
    };
    mechanics.motors = (0..3).map(motor).collect();
    mechanics
}

/// Moves to `place(1)`, `place(2)` and so on, each with the arc that `arc` gives.
fn path(place: fn(f64) -> [f64; 2], arc: fn(f64) -> Option<Arc>) -> Vec<Command> {
    let command = |line: u32| {
        let [x, y] = place(line.into());
        let motion = Move {
            to: [x, y, 0.0, 0.0, 0.0, 0.0],
            arc: arc(line.into()),
            feed: Feed::Speed(100.0),
            path_mode: PathMode::Blend,
        };
        Command {
            line,
            kind: CommandKind::Move(motion),
        }
    };
    (1..=MOVES).map(command).collect()
}

fn plan(mechanics: &Mechanics, commands: &[Command], mut take: impl FnMut(Item)) {
    let mut planner = Planner::new(mechanics, Point::default());
    for &command in commands {
        planner.push(command);
        std::iter::from_fn(|| planner.pop()).for_each(&mut take);
    }
    planner.flush();
    std::iter::from_fn(|| planner.pop()).for_each(take);
}

/// Gives the number of segments.
fn segment(mechanics: &Mechanics, mut queue: VecDeque<Item>) -> u64 {
    let mut segmenter = Segmenter::new(mechanics, Point::default());
    let mut count = 0;
    while !(queue.is_empty() && segmenter.is_idle()) {
        black_box(segmenter.next(Throttle::FULL, &mut queue, drop));
        count += 1;
    }
    count
}

fn main() {
    let mut criterion = Criterion::default().configure_from_args();
    let plain = machine(f64::INFINITY, None);
    let wave = path(|n| [0.5 * n, 2.0 * (0.3 * n).sin()], |_| None);
    let half_turn = |n: f64| {
        Some(Arc {
            plane: [0, 1],
            centre: [2.0 * n - 1.0, 0.0],
            sweep: std::f64::consts::PI,
        })
    };

    let mut group = criterion.benchmark_group("planner, per move");
    group.throughput(Throughput::Elements(MOVES.into()));
    for (name, commands) in [
        ("chord", &path(|n| [2.0 * n, 0.0], half_turn)),
        (
            "merge",
            &path(|n| [0.01 * n, (3.7 * n).round() / 1000.0], |_| None),
        ),
        ("relax and blend", &wave),
        ("lookahead", &path(|n| [1.5 * n, 0.0], |_| None)),
    ] {
        group.bench_function(name, |bencher| {
            bencher.iter(|| plan(&plain, commands, |item| _ = black_box(item)))
        });
    }
    group.finish();

    let shaper = Shaper {
        kind: ShaperKind::Ei,
        frequency: 40.0,
        damping: 0.1,
    };
    let mut group = criterion.benchmark_group("segmenter, per cycle");
    for (name, mechanics) in [
        ("profile", plain),
        ("smooth", machine(2e5, None)),
        ("shape", machine(2e5, Some(shaper))),
    ] {
        let mut queue = VecDeque::new();
        plan(&mechanics, &wave, |item| queue.push_back(item));
        group.throughput(Throughput::Elements(segment(&mechanics, queue.clone())));
        group.bench_function(name, |bencher| {
            bencher.iter_batched(
                || queue.clone(),
                |queue| segment(&mechanics, queue),
                BatchSize::LargeInput,
            );
        });
    }
    group.finish();
    criterion.final_summary();
}
