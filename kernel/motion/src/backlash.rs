//! Stage 10, in the cycle: a motor that reverses also takes up its slack.

use tactus_abi::{SUBSTEPS_PER_STEP, Segment};

use crate::Mechanics;

/// The take-up comes on top of the axis's own motion, with this share of its limits.
pub(crate) const TAKE_UP_SHARE: f64 = 0.25;

/// One motor's take-up, in substeps and cycles.
#[derive(Debug, Clone, Copy)]
struct Slack {
    motor: usize,
    width: i64,
    max_speed: i64,
    acceleration: i64,
    /// 0 after a move down and `width` after a move up.
    target: i64,
    offset: i64,
    speed: i64,
}

/// Adds backlash compensation to segments. Each motor is taken to have last turned down.
#[derive(Debug, Clone)]
pub struct Backlash(Vec<Slack>);

impl Backlash {
    /// For the motors of the axes that have backlash.
    pub fn new(mechanics: &Mechanics) -> Self {
        let cycle = mechanics.cycle_s();
        let slack = |motor: &crate::Motor| {
            let axis = mechanics.axes[motor.joint].filter(|axis| axis.backlash > 0.0)?;
            let steps = motor.steps_per_unit.abs();
            let substeps =
                |x: f64| ((TAKE_UP_SHARE * x * steps * SUBSTEPS_PER_STEP as f64) as i64).max(1);
            Some(Slack {
                motor: motor.index,
                // Whole steps, so that a position rounds to the same step from either side.
                width: (axis.backlash * steps).round() as i64 * SUBSTEPS_PER_STEP,
                max_speed: substeps(axis.max_velocity * cycle),
                acceleration: substeps(axis.max_acceleration * cycle * cycle),
                target: 0,
                offset: 0,
                speed: 0,
            })
        };
        Self(mechanics.motors.iter().filter_map(slack).collect())
    }

    /// Whether no take-up is under way. Until then it needs segments, if only still ones.
    pub fn is_settled(&self) -> bool {
        self.0
            .iter()
            .all(|slack| slack.offset == slack.target && slack.speed == 0)
    }

    /// Forgets the take-up, for a drive whose position is zero again.
    pub fn reset(&mut self) {
        for slack in &mut self.0 {
            (slack.target, slack.offset, slack.speed) = (0, 0, 0);
        }
    }

    /// Adds one cycle of take-up.
    pub fn apply(&mut self, segment: &mut Segment) {
        // Below this speed a motor's direction is rounding noise.
        const STILL: i64 = 4;
        for slack in &mut self.0 {
            let motor = slack.motor;
            if segment.velocity[motor].abs() > STILL {
                slack.target = slack.width * i64::from(segment.velocity[motor] > 0);
            }
            let (gap, a) = (slack.target - slack.offset, slack.acceleration);
            let wanted = gap.signum() * braking_speed(gap.abs(), a).min(slack.max_speed);
            slack.speed = wanted.clamp(slack.speed - a, slack.speed + a);
            segment.position[motor] += slack.offset + slack.speed / 2;
            segment.velocity[motor] += slack.speed;
            slack.offset += slack.speed;
        }
    }
}

/// The speed that covers exactly `gap` if it falls by `a` in each cycle after this one.
fn braking_speed(gap: i64, a: i64) -> i64 {
    let cycles = ((8 * (gap / a) + 1).isqrt() - 1) / 2;
    cycles * a + (gap - a * cycles * (cycles + 1) / 2) / (cycles + 1)
}
