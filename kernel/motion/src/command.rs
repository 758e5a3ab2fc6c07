//! What the planner takes: moves and actions, in machine coordinates, millimetres, degrees and
//! seconds.

use std::f64::consts::FRAC_PI_2;

/// X, Y, Z and up to three more.
pub const MAX_AXES: usize = 6;

/// A position or a vector. X, Y and Z come first; an axis that the machine lacks stays at 0.
pub type Point = [f64; MAX_AXES];

/// What a job calls an axis.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub struct AxisName {
    /// In upper case, one of `XYZABCUVW`.
    pub letter: char,
    /// Whether it is measured in degrees.
    pub rotary: bool,
}

/// The machine's axis at each index of a [`Point`].
pub type AxisNames = [Option<AxisName>; MAX_AXES];

/// One thing to do, and the job line that asks for it.
#[derive(Debug, Clone, Copy, PartialEq)]
pub struct Command {
    /// Counted from 1.
    pub line: u32,
    /// What to do.
    pub kind: CommandKind,
}

/// Motion, or anything else.
#[derive(Debug, Clone, Copy, PartialEq)]
pub enum CommandKind {
    /// Motion.
    Move(Move),
    /// Anything else.
    Action(Action),
}

/// A line or an arc. It starts where the move before it ended.
#[derive(Debug, Clone, Copy, PartialEq)]
pub struct Move {
    /// Where it ends.
    pub to: Point,
    /// None for a straight line.
    pub arc: Option<Arc>,
    /// How fast.
    pub feed: Feed,
    /// How closely.
    pub path_mode: PathMode,
}

/// The circular part of a move. The other axes move in proportion to the angle, and so does the
/// radius if the two ends differ in it.
#[derive(Debug, Clone, Copy, PartialEq)]
pub struct Arc {
    /// The indices of the two axes: X Y for G17, Z X for G18, Y Z for G19.
    pub plane: [usize; 2],
    /// The centre on those axes.
    pub centre: [f64; 2],
    /// Radians, positive from the first axis towards the second. It may exceed a full turn.
    pub sweep: f64,
}

/// The programmed speed of a move.
#[derive(Debug, Clone, Copy, PartialEq)]
pub enum Feed {
    /// As fast as the axes allow, in a straight line.
    Rapid,
    /// Above zero, per second, along [`Move::feed_length`].
    Speed(f64),
    /// The whole move takes at least this many seconds (G93).
    Duration(f64),
}

/// How a move joins the next.
#[derive(Debug, Clone, Copy, PartialEq)]
pub enum PathMode {
    /// Stop at its end (G61).
    ExactStop,
    /// Blend within the machine's tolerance (G64).
    Blend,
    /// Blend within this many millimetres (G64 P).
    BlendWithin(f64),
}

/// What M3, M4 and M5 select.
#[derive(Debug, Clone, Copy, Default, PartialEq, Eq)]
pub enum ToolMode {
    /// M5.
    #[default]
    Off,
    /// M3: a spindle turns clockwise, a laser has constant power.
    Forward,
    /// M4: a spindle turns counter-clockwise, a laser's power follows the speed.
    Reverse,
}

/// Something other than motion, in its place between two moves.
#[derive(Debug, Clone, Copy, PartialEq)]
pub enum Action {
    /// The mode or the S word has changed.
    Tool {
        /// M3, M4 or M5.
        mode: ToolMode,
        /// The S word, not below zero.
        s: f64,
    },
    /// M7, M8 or M9 has changed the coolant.
    Coolant {
        /// M7.
        mist: bool,
        /// M8.
        flood: bool,
    },
    /// G4: stand still for this many seconds.
    Dwell(f64),
    /// M0 or M1: stand still until the operator resumes.
    Pause {
        /// M1.
        optional: bool,
    },
    /// M6: stand still until the operator has put in this tool.
    ToolChange(u32),
    /// M17 (true) or M18: enable or disable the motors.
    Motors(bool),
    /// M62 to M65, M67 and M68: set a numbered output.
    Output {
        /// Which one.
        channel: Channel,
        /// 0 or 1 for a digital one.
        value: f64,
        /// M62, M63 and M67 take effect as the next move starts, and need no stop.
        with_motion: bool,
    },
    /// M66: stand still until a numbered input is as wanted.
    WaitInput {
        /// Which one.
        channel: Channel,
        /// What to wait for.
        until: InputCondition,
        /// Seconds.
        timeout: f64,
    },
    /// G38.2 to G38.5: the move that follows ends early, where the probe changes.
    Probe {
        /// Whether it looks for contact (G38.2, G38.3) rather than for the loss of it.
        toward: bool,
        /// Whether it is a fault if the probe does not change (G38.2, G38.4).
        required: bool,
    },
    /// Not G-code: the end of a path, which the cycle reports once the machine is there.
    End,
}

/// A numbered input or output of M62 to M68.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum Channel {
    /// Named by a P word.
    Digital(u8),
    /// Named by an E word.
    Analog(u8),
}

/// The L word of M66.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum InputCondition {
    /// L0: only read it.
    Now,
    /// L1.
    Rise,
    /// L2.
    Fall,
    /// L3.
    High,
    /// L4.
    Low,
}

impl Arc {
    /// The radius and the angle of `point` about the centre.
    pub fn polar(&self, point: &Point) -> (f64, f64) {
        let [a, b] = [0, 1].map(|i| point[self.plane[i]] - self.centre[i]);
        (a.hypot(b), b.atan2(a))
    }

    /// The function from a share of the way, 0 to 1, to the point there.
    pub fn curve(self, from: Point, to: Point) -> impl Fn(f64) -> Point + Clone {
        let (start_radius, start_angle) = self.polar(&from);
        let growth = self.polar(&to).0 - start_radius;
        move |share| {
            let mut point: Point = std::array::from_fn(|i| from[i] + (to[i] - from[i]) * share);
            let radius = start_radius + growth * share;
            let (sin, cos) = (start_angle + self.sweep * share).sin_cos();
            point[self.plane[0]] = self.centre[0] + radius * cos;
            point[self.plane[1]] = self.centre[1] + radius * sin;
            point
        }
    }
}

impl Move {
    /// The length of the move over the axes that `counts` picks, with an arc at its mean radius.
    /// An arc's plane always counts.
    pub fn length(&self, from: &Point, counts: impl Fn(usize) -> bool) -> f64 {
        let in_plane = |axis| self.arc.is_some_and(|arc| arc.plane.contains(&axis));
        let straight: f64 = (0..MAX_AXES)
            .filter(|&axis| counts(axis) && !in_plane(axis))
            .map(|axis| (self.to[axis] - from[axis]).powi(2))
            .sum();
        let round = self.arc.map_or(0.0, |arc| {
            arc.sweep * (arc.polar(from).0 + arc.polar(&self.to).0) / 2.0
        });
        (straight + round * round).sqrt()
    }

    /// The length that a feed rate refers to: that in X, Y and Z; if they stand still, that of
    /// the other linear axes; if those do too, the angle of the rotary ones.
    pub fn feed_length(&self, from: &Point, axes: &AxisNames) -> f64 {
        let xyz = self.length(from, |axis| axis < 3);
        if xyz > 0.0 {
            return xyz;
        }
        let linear = self.length(from, |axis| axes[axis].is_some_and(|name| !name.rotary));
        if linear > 0.0 {
            return linear;
        }
        self.length(from, |_| true)
    }

    /// The lowest and the highest coordinate that the move reaches on each axis.
    pub fn bounds(&self, from: &Point) -> (Point, Point) {
        let (mut low, mut high) = (*from, *from);
        let mut include = |point: Point| {
            for axis in 0..MAX_AXES {
                low[axis] = low[axis].min(point[axis]);
                high[axis] = high[axis].max(point[axis]);
            }
        };
        include(self.to);
        if let Some(arc) = self.arc.filter(|arc| arc.sweep != 0.0) {
            // The extremes lie at the compass points, in the first turn or the last.
            let curve = arc.curve(*from, self.to);
            let start = arc.polar(from).1;
            let end = start + arc.sweep;
            let first = (start.min(end) / FRAC_PI_2).ceil() as i64;
            let last = (start.max(end) / FRAC_PI_2).floor() as i64;
            let quarters = (first..=last).take(4).chain((first..=last).rev().take(4));
            for quarter in quarters {
                include(curve((quarter as f64 * FRAC_PI_2 - start) / arc.sweep));
            }
        }
        (low, high)
    }
}
