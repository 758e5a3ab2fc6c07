//! The planner's half of the pipeline: it calls stages 1 to 5 in order.

use crate::blend::Blender;
use crate::chord::Chords;
use crate::leg::{Cut, FLATTENING_SHARE, Leg};
use crate::lookahead::Lookahead;
use crate::merge::Merger;
use crate::piece::Item;
use crate::relax::Relaxer;
use crate::vector::ZERO;
use crate::{
    Action, Budget, Command, CommandKind, Feed, Mechanics, Move, PathMode, Point, ToolKind,
    ToolMode,
};

/// More markers than this at one place become a stop, so that a cycle never passes very many.
const MAX_MARKERS: u32 = 32;

/// Turns commands into [`Item`]s for a [`Segmenter`](crate::Segmenter), in bounded memory.
///
/// Call [`pop`](Self::pop) until it gives nothing, then [`push`](Self::push) one command, and so
/// on; [`flush`](Self::flush) when there are no more for now.
#[derive(Debug)]
pub struct Planner {
    mechanics: Mechanics,
    budget: Budget,
    position: Point,
    laser: (ToolMode, f32),
    /// How many markers stand at `position`.
    markers: u32,
    /// The arc that is being cut up, and whether a stop follows it.
    arc: Option<(Chords, bool)>,
    merger: Merger,
    relaxer: Relaxer,
    blender: Blender,
    lookahead: Lookahead,
}

impl Planner {
    /// A planner for a machine at rest at `start`, with the tool off.
    pub fn new(mechanics: &Mechanics, start: Point) -> Self {
        let budget = Budget::new(mechanics);
        Self {
            mechanics: mechanics.clone(),
            budget,
            position: start,
            laser: (ToolMode::Off, 0.0),
            markers: 0,
            arc: None,
            merger: Merger::new(start),
            relaxer: Relaxer::new(mechanics, &budget, start),
            blender: Blender::new(start),
            lookahead: Lookahead::new(mechanics, &budget),
        }
    }

    /// How many items the queue to the cycle must hold: one window to brake in, and one in reserve.
    pub fn queue_capacity(&self) -> usize {
        2 * self.lookahead.window()
    }

    /// How many items that queue should hold now, for the cycle not to brake. Items come out in
    /// batches, and each needs the batch after its own.
    pub fn queue_reserve(&self) -> usize {
        2 * self.lookahead.batch()
    }

    /// Takes the next command.
    pub fn push(&mut self, command: Command) {
        while self.cut_chord() {}
        match command.kind {
            CommandKind::Move(motion) => self.push_move(&motion, command.line),
            CommandKind::Action(Action::Tool { mode, s })
                if self.mechanics.tool == ToolKind::Laser =>
            {
                self.laser = (mode, self.mechanics.power(s));
            }
            CommandKind::Action(
                Action::Coolant { .. }
                | Action::Output {
                    with_motion: true, ..
                },
            ) if self.markers < MAX_MARKERS => {
                self.markers += 1;
                self.lookahead.hold_marker(command);
            }
            CommandKind::Action(_) => self.stop(Some(command)),
        }
    }

    /// Plans a stop after the last command, so that everything can come out.
    pub fn flush(&mut self) {
        while self.cut_chord() {}
        self.stop(None);
    }

    /// The next item whose limits are final.
    pub fn pop(&mut self) -> Option<Item> {
        loop {
            let item = self.lookahead.pop();
            if item.is_some() || !self.cut_chord() {
                return item;
            }
        }
    }

    fn push_move(&mut self, motion: &Move, line: u32) {
        let from = std::mem::replace(&mut self.position, motion.to);
        if motion.arc.is_none() && from == motion.to {
            return;
        }
        let leg = Leg {
            to: motion.to,
            cut: self.cut(motion, &from),
            line,
            markers: std::mem::take(&mut self.markers),
            tolerance: self.budget.geometry(motion.path_mode),
            error: 0.0,
            shift: ZERO,
        };
        let stops = motion.path_mode == PathMode::ExactStop;
        if let Some(arc) = motion.arc {
            // A wide G64 P is meant for corners. It should not make circles smaller.
            let tolerance = leg.tolerance.min(self.budget.geometry(PathMode::Blend));
            self.arc = Some((
                Chords::new(arc, from, leg, FLATTENING_SHARE * tolerance),
                stops,
            ));
        } else {
            self.push_leg(leg);
            if stops {
                self.stop(None);
            }
        }
    }

    fn cut(&self, motion: &Move, from: &Point) -> Cut {
        let length = || motion.length(from, |_| true).max(f64::MIN_POSITIVE);
        let speed = match motion.feed {
            Feed::Rapid => return Cut::RAPID,
            Feed::Duration(seconds) => length() / seconds,
            Feed::Speed(speed) if from[3..] == motion.to[3..] => speed,
            Feed::Speed(speed) => {
                speed * length() / motion.feed_length(from, &self.mechanics.axis_names())
            }
        };
        let (mode, power) = self.laser;
        Cut {
            // Its square must be neither zero nor infinite.
            speed: speed.clamp(1e-12, 1e12),
            power: if mode == ToolMode::Off { 0.0 } else { power },
            dynamic: mode == ToolMode::Reverse,
        }
    }

    /// Takes one step on the arc in hand. False if there is none.
    fn cut_chord(&mut self) -> bool {
        let Some((chords, stops)) = &mut self.arc else {
            return false;
        };
        if let Some(leg) = chords.next() {
            self.push_leg(leg);
        } else {
            if *stops {
                self.stop(None);
            }
            self.arc = None;
        }
        true
    }

    fn push_leg(&mut self, leg: Leg) {
        if let Some(leg) = self.merger.push(leg) {
            self.relaxer
                .push(leg, |leg| self.blender.push(leg, &mut self.lookahead));
        }
    }

    fn stop(&mut self, barrier: Option<Command>) {
        if let Some(leg) = self.merger.flush() {
            self.relaxer
                .push(leg, |leg| self.blender.push(leg, &mut self.lookahead));
        }
        self.relaxer
            .flush(|leg| self.blender.push(leg, &mut self.lookahead));
        self.blender.flush(&mut self.lookahead);
        self.lookahead.flush(barrier);
        self.markers = 0;
    }
}
