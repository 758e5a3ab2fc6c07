//! Runs commands through both halves of the pipeline, and measures the result.

use std::collections::{HashMap, VecDeque};

use tactus_abi::Segment;
use tactus_motion::*;

pub fn point(coordinates: &[f64]) -> Point {
    std::array::from_fn(|i| coordinates.get(i).copied().unwrap_or(0.0))
}

/// A machine with these (velocity, acceleration) limits, and one motor of 80 steps/mm per axis.
pub fn machine(limits: &[(f64, f64)]) -> Mechanics {
    let mut mechanics = Mechanics::new(std::array::from_fn(|i| {
        let name = AxisName {
            letter: b"XYZABC"[i] as char,
            rotary: i >= 3,
        };
        limits.get(i).map(|&(v, a)| Axis::new(name, v, a))
    }));
    mechanics.motors = (0..limits.len())
        .map(|i| Motor {
            index: i,
            joint: i,
            steps_per_unit: 80.0,
        })
        .collect();
    mechanics
}

pub fn bench() -> Mechanics {
    machine(&[(100.0, 1000.0); 3])
}

pub fn with_jerk(jerk: f64) -> Mechanics {
    let mut mechanics = bench();
    for axis in mechanics.axes.iter_mut().flatten() {
        axis.max_jerk = jerk;
    }
    mechanics
}

pub fn line(to: &[f64], speed: f64) -> Move {
    let feed = if speed.is_finite() {
        Feed::Speed(speed)
    } else {
        Feed::Rapid
    };
    Move {
        to: point(to),
        arc: None,
        feed,
        path_mode: PathMode::Blend,
    }
}

pub fn kinds(moves: &[Move]) -> Vec<CommandKind> {
    moves.iter().copied().map(CommandKind::Move).collect()
}

pub struct Run {
    /// The start, then the end of each segment.
    pub positions: Vec<Point>,
    pub segments: Vec<Segment>,
    /// Each action, with the index of the segment that it belongs to.
    pub actions: Vec<(usize, Command)>,
    pub starved_stops: u64,
    cycle: f64,
}

pub fn run(mechanics: &Mechanics, moves: &[Move]) -> Run {
    run_with(mechanics, &kinds(moves), |_| (Throttle::FULL, usize::MAX))
}

/// `control` gives, for each cycle, the throttle and how many items the planner may deliver.
pub fn run_with(
    mechanics: &Mechanics,
    commands: &[CommandKind],
    mut control: impl FnMut(usize) -> (Throttle, usize),
) -> Run {
    let start = point(&[]);
    let mut planner = Planner::new(mechanics, start);
    let mut segmenter = Segmenter::new(mechanics, start);
    let mut queue = VecDeque::new();
    let mut commands = (1..)
        .zip(commands)
        .map(|(line, &kind)| Command { line, kind });
    let mut run = Run {
        positions: vec![start],
        segments: vec![],
        actions: vec![],
        starved_stops: 0,
        cycle: mechanics.cycle_s(),
    };
    let (mut flushed, mut drained) = (false, false);
    while !(drained && queue.is_empty() && segmenter.is_idle()) {
        let index = run.segments.len();
        assert!(index < 3_000_000, "the job does not end");
        let (throttle, allowance) = control(index);
        let full = planner
            .queue_capacity()
            .min(queue.len().saturating_add(allowance));
        while !drained && queue.len() < full {
            if let Some(item) = planner.pop() {
                queue.push_back(item);
            } else if let Some(command) = commands.next() {
                planner.push(command);
            } else {
                drained = std::mem::replace(&mut flushed, true);
                planner.flush();
            }
        }
        if let (true, Some(&Item::Barrier(command))) = (segmenter.is_idle(), queue.front()) {
            run.actions.push((index, command));
            queue.pop_front();
        }
        let due = index + segmenter.delay_cycles() as usize;
        let segment = *segmenter.next(throttle, &mut queue, |marker| {
            run.actions.push((due, marker))
        });
        run.segments.push(segment);
        run.positions.push(*segmenter.position());
    }
    run.starved_stops = segmenter.starved_stops();
    run
}

fn distance(a: &Point, b: &Point) -> f64 {
    a.iter()
        .zip(b)
        .map(|(a, b)| (a - b).powi(2))
        .sum::<f64>()
        .sqrt()
}

fn mix(a: &Point, b: &Point, share: f64) -> Point {
    std::array::from_fn(|i| a[i] + (b[i] - a[i]) * share)
}

/// The moves as a polyline within 0.00001 mm, with a point at least every 0.2 mm.
pub fn polyline(moves: &[Move]) -> Vec<Point> {
    let mut points = vec![point(&[])];
    for motion in moves {
        let from = *points.last().unwrap();
        let bend = motion.arc.map_or(0.0, |arc| {
            arc.sweep.abs() * (arc.polar(&from).0 / 8e-5).sqrt()
        });
        let count = (motion.length(&from, |_| true) / 0.2).max(bend) as usize + 1;
        points.extend(
            (1..count)
                .map(|i| i as f64 / count as f64)
                .map(|share| match motion.arc {
                    Some(arc) => arc.curve(from, motion.to)(share),
                    None => mix(&from, &motion.to, share),
                }),
        );
        points.push(motion.to);
    }
    points
}

/// The furthest that any of `points` is from the polyline `path`, or infinity past `reach`.
fn furthest(points: &[Point], path: &[Point], reach: f64) -> f64 {
    let cell = |x: f64| (x / 0.25).floor() as i64;
    let mut grid: HashMap<[i64; 3], Vec<&[Point]>> = HashMap::new();
    for ends in path.windows(2) {
        let range = |i: usize| {
            cell(ends[0][i].min(ends[1][i]) - reach)..=cell(ends[0][i].max(ends[1][i]) + reach)
        };
        for x in range(0) {
            for y in range(1) {
                for z in range(2) {
                    grid.entry([x, y, z]).or_default().push(ends);
                }
            }
        }
    }
    let to_line = |p: &Point, ends: &[Point]| {
        let dot: f64 = (0..MAX_AXES)
            .map(|i| (p[i] - ends[0][i]) * (ends[1][i] - ends[0][i]))
            .sum();
        let share = dot / distance(&ends[0], &ends[1]).powi(2).max(1e-300);
        distance(p, &mix(&ends[0], &ends[1], share.clamp(0.0, 1.0)))
    };
    let mut worst = 0.0;
    for p in points {
        let mut nearest = f64::INFINITY;
        for ends in grid
            .get(&[0, 1, 2].map(|i| cell(p[i])))
            .into_iter()
            .flatten()
        {
            nearest = nearest.min(to_line(p, ends));
            if nearest <= worst {
                break;
            }
        }
        worst = nearest.max(worst);
    }
    worst
}

impl Run {
    pub fn seconds(&self) -> f64 {
        self.segments.len() as f64 * self.cycle
    }

    pub fn end(&self) -> Point {
        *self.positions.last().unwrap()
    }

    /// The speed along the path in each segment.
    pub fn speeds(&self) -> Vec<f64> {
        self.positions
            .windows(2)
            .map(|p| distance(&p[0], &p[1]) / self.cycle)
            .collect()
    }

    /// The largest derivative of this order on `axis`, from rest to rest.
    pub fn peak(&self, axis: usize, order: usize) -> f64 {
        let ends = |p: Point| [p[axis]; 3];
        let mut values: Vec<f64> = ends(self.positions[0]).into();
        values.extend(
            self.positions
                .iter()
                .map(|p| p[axis])
                .chain(ends(self.end())),
        );
        for _ in 0..order {
            values = values
                .windows(2)
                .map(|v| (v[1] - v[0]) / self.cycle)
                .collect();
        }
        values.into_iter().map(f64::abs).fold(0.0, f64::max)
    }

    /// How far the motion leaves the path, and how far it stays from any part of it.
    pub fn deviations(&self, moves: &[Move], reach: f64) -> (f64, f64) {
        let path = polyline(moves);
        let mut motion = vec![self.positions[0]];
        for p in &self.positions[1..] {
            // Slow motion has far more samples than its shape needs.
            if distance(p, motion.last().unwrap()) > 1e-5 {
                motion.push(*p);
            }
        }
        motion.push(self.end());
        (
            furthest(&motion, &path, reach),
            furthest(&path, &motion, reach),
        )
    }

    pub fn assert_within_limits(&self, mechanics: &Mechanics) {
        for (i, axis) in mechanics.axes.iter().enumerate() {
            let Some(axis) = axis else { continue };
            let limits = [axis.max_velocity, axis.max_acceleration, axis.max_jerk];
            for (order, limit) in (1..).zip(limits) {
                // Smoothing works in units of 2^-32 mm.
                let noise = 2e-9 / self.cycle.powi(order as i32);
                let peak = self.peak(i, order);
                assert!(
                    peak <= limit * 1.000001 + noise,
                    "axis {i}, order {order}: {peak} > {limit}"
                );
            }
        }
    }

    /// Limits, tolerance, end position and end step.
    pub fn assert_sound(&self, mechanics: &Mechanics, moves: &[Move]) {
        self.assert_within_limits(mechanics);
        let (off_path, missed) = self.deviations(moves, 2.0 * mechanics.tolerance);
        let tolerance = mechanics.tolerance + 2e-5;
        assert!(off_path <= tolerance, "{off_path} mm off the path");
        // Between two samples the motion curves away from the line that joins them.
        let bend = distance(&Budget::new(mechanics).acceleration, &point(&[]));
        assert!(
            missed <= tolerance + bend * self.cycle.powi(2) / 8.0,
            "missed by {missed} mm"
        );

        let end = moves.last().map_or(point(&[]), |motion| motion.to);
        assert!(
            distance(&self.end(), &end) < 1e-9,
            "ends at {:?}",
            self.end()
        );
        let last = self.segments.last().unwrap();
        assert!(last.ends_at_rest());
        let mut joints = end;
        if mechanics.kinematics == Kinematics::CoreXy {
            (joints[0], joints[1]) = (end[0] + end[1], end[0] - end[1]);
        }
        for motor in &mechanics.motors {
            let steps = joints[motor.joint] * motor.steps_per_unit;
            assert!((last.step(motor.index) as f64 - steps).abs() <= 0.500001);
        }
    }
}
