//! Keeps a sender only a little ahead of the machine.
//!
//! The kernel would take thousands of lines at once. A sender shows the lines that are answered as
//! done, and may take the last answer for the end of the job.

use std::collections::VecDeque;

use tactus_motion::{Feed, MAX_OVERRIDE, Mechanics, Move, Point};

use crate::grbl::report::BLOCKS;

/// What must be in hand beyond the way to brake, for the drive's lead and for a sender's hiccups.
const RESERVE_S: f64 = 2.0;

pub struct Ahead {
    /// The lines that have yet to begin, each with the least seconds of all lines up to its end.
    lines: VecDeque<(u32, f64)>,
    horizon_s: f64,
}

/// No more than the time that a move takes without an override.
pub fn least_seconds(motion: &Move, from: &Point, mechanics: &Mechanics) -> f64 {
    let axes = mechanics.axes.iter().zip(motion.to.iter().zip(from));
    let by_axes =
        axes.filter_map(|(axis, (to, from))| Some((to - from).abs() / (*axis)?.max_velocity));
    let by_feed = match motion.feed {
        Feed::Rapid => 0.0,
        Feed::Duration(seconds) => seconds,
        Feed::Speed(speed) => motion.length(from, |axis| axis < 3) / speed,
    };
    by_axes.fold(by_feed, f64::max)
}

impl Ahead {
    pub fn new(mechanics: &Mechanics) -> Self {
        let axes = mechanics.axes.iter().flatten();
        let braking_s = axes.map(|axis| axis.max_velocity / axis.max_acceleration);
        Self {
            lines: VecDeque::new(),
            horizon_s: RESERVE_S + braking_s.fold(0.0, f64::max) * MAX_OVERRIDE,
        }
    }

    pub fn add(&mut self, line: u32, seconds: f64) {
        let before = self.lines.back().map_or(0.0, |last| last.1);
        self.lines.push_back((line, before + seconds));
    }

    /// The machine has reached `line`. One beyond all of these is left over from an earlier job.
    pub fn pass(&mut self, line: u64) {
        let reached = |entry: &mut (u32, f64)| u64::from(entry.0) <= line;
        if self
            .lines
            .back()
            .is_some_and(|last| line <= u64::from(last.0))
        {
            while self.lines.pop_front_if(reached).is_some() {}
        }
    }

    pub fn clear(&mut self) {
        self.lines.clear();
    }

    pub fn free_blocks(&self) -> usize {
        let ends = self.lines.front().zip(self.lines.back());
        let short = ends.is_none_or(|(first, last)| last.1 - first.1 < self.horizon_s);
        BLOCKS
            .saturating_sub(self.lines.len())
            .max(usize::from(short))
    }
}
