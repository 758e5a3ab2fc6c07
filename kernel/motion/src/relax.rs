//! Stage 3: corners that would slow the machine are moved, within the tolerance, to ease them.
//!
//! A blend alone cuts a corner on its inside only. Moving the corner outwards first lets the same
//! tolerance hold a blend twice as long. Where legs are too short for that, moving the corners
//! spreads a turn over several of them, and irons out zigzags.
//!
//! Each corner in turn goes to where the sum of (turn/reach)² over it and its two neighbours is
//! least, and is then pulled back to where both it and its blend's apex are within the tolerance.
//! Every corner gets [`SWEEPS`] such steps as it passes through the window. This is a heuristic
//! for speed only: the tolerance rests on the shift's size, and on the reach that `blend` allows.

use std::collections::VecDeque;

use crate::leg::Leg;
use crate::vector::{ZERO, along, dot, norm, scale, sub};
use crate::{Budget, Mechanics, Point};

/// More steps than this gain under 0.05% on real jobs.
const SWEEPS: usize = 2;
/// The share of its slack by which a corner may move. The rest keeps its blend above nothing.
const FREEDOM: f64 = 0.98;
/// The share of the shorter leg by which it may move, so that no leg can vanish.
const MAX_STRAIN: f64 = 0.4;
/// The share of the shorter leg that its blend can count on.
const HOPE: f64 = 0.5;
/// Going back to the programmed line takes about this share of the acceleration.
const RUN_OUT_SHARE: f64 = 0.1;

#[derive(Debug, Clone, Copy)]
struct Corner {
    /// The leg that ends here. Its `to` stays as programmed until it leaves the window.
    leg: Leg,
    direction: Point,
    per_length: f64,
    /// The reach that its blend should get.
    reach: f64,
    /// How far it may move; 0 pins it.
    freedom: f64,
    /// The square of the turn above which it slows the machine.
    easy_turn: f64,
}

#[derive(Debug)]
pub struct Relaxer {
    /// The first two have left already, or are the start, and stay where they are.
    corners: VecDeque<Corner>,
    travel: [Point; 2],
    top_speed: f64,
    acceleration: f64,
    /// Where the last leg ends.
    end: Point,
}

impl Relaxer {
    pub fn new(mechanics: &Mechanics, budget: &Budget, start: Point) -> Self {
        let top_speed = norm(&mechanics.each(0.0, |axis| axis.max_velocity));
        let present = budget.acceleration.into_iter().filter(|&a| a > 0.0);
        Self {
            corners: VecDeque::new(),
            travel: [0, 1].map(|end| mechanics.each(0.0, |axis| axis.travel[end])),
            top_speed,
            acceleration: present.fold(f64::MAX, f64::min),
            end: start,
        }
    }

    /// Takes a leg, and gives `emit` those that are now final.
    pub fn push(&mut self, mut leg: Leg, mut emit: impl FnMut(Leg)) {
        let from = &std::mem::replace(&mut self.end, leg.to);
        let offset = sub(&leg.to, from);
        let length = norm(&offset);
        let direction = scale(&offset, 1.0 / length);
        let speed = leg.cut.speed.min(self.top_speed);
        // A long leg is pinned this far from each end, so that it keeps its dimension between.
        let run_out = (speed * (leg.slack() / (RUN_OUT_SHARE * self.acceleration)).sqrt())
            .max(20.0 * leg.slack());
        if length > 4.0 * run_out {
            let mut part = Leg {
                to: along(from, &direction, run_out),
                ..leg
            };
            self.add(part, direction, run_out, false, &mut emit);
            (part.to, part.markers, leg.markers) = (along(&leg.to, &direction, -run_out), 0, 0);
            self.add(part, direction, length - 2.0 * run_out, true, &mut emit);
            self.add(leg, direction, run_out, true, &mut emit);
        } else {
            self.add(leg, direction, length, false, &mut emit);
        }
    }

    /// Gives `emit` every leg. The last corner stays where it is, for the machine to stop on.
    pub fn flush(&mut self, mut emit: impl FnMut(Leg)) {
        for lag in 1..=2 * SWEEPS {
            self.sweep(lag);
        }
        self.corners
            .drain(..)
            .skip(2)
            .for_each(|corner| emit(corner.finished()));
    }

    /// `pinned` is about the corner at the leg's start.
    fn add(
        &mut self,
        leg: Leg,
        direction: Point,
        length: f64,
        pinned: bool,
        emit: &mut impl FnMut(Leg),
    ) {
        let corner = Corner {
            leg,
            direction,
            per_length: 1.0 / length,
            reach: f64::INFINITY,
            freedom: 0.0,
            easy_turn: f64::INFINITY,
        };
        match self.corners.back_mut() {
            None => self.corners.extend([corner; 2]),
            Some(last) => {
                let slack = last.leg.slack().min(leg.slack());
                let shorter = length.min(1.0 / last.per_length);
                let turn = norm(&sub(&direction, &last.direction));
                let speed = last.leg.cut.speed.max(leg.cut.speed).min(self.top_speed);
                let plain_reach = (shorter / 2.0).min(4.0 * slack / turn);
                last.reach = (shorter * HOPE).min(8.0 * FREEDOM * slack / turn);
                last.easy_turn = (2.0 * plain_reach * self.acceleration / (speed * speed)).powi(2);
                last.freedom = if pinned {
                    0.0
                } else {
                    (FREEDOM * slack).min(MAX_STRAIN * shorter)
                };
            }
        }
        self.corners.push_back(corner);
        self.sweep(0);
        if self.corners.len() > 2 * SWEEPS + 2 {
            emit(self.corners[2].finished());
            self.corners.pop_front();
        }
    }

    /// One step for every second corner, as if `lag` more had come.
    fn sweep(&mut self, lag: usize) {
        let newest = self.corners.len() + lag;
        for sweep in 1..=SWEEPS {
            match newest.checked_sub(2 * sweep + 1) {
                Some(index) if index >= 2 && index + 1 < self.corners.len() => self.ease(index),
                _ => {}
            }
        }
    }

    /// The tangent of the leg that ends at a corner, by its programmed length.
    fn tangent(&self, index: usize) -> Point {
        let (before, corner) = (&self.corners[index - 1], &self.corners[index]);
        along(
            &corner.direction,
            &sub(&corner.leg.shift, &before.leg.shift),
            corner.per_length,
        )
    }

    fn ease(&mut self, index: usize) {
        if self.corners[index].freedom == 0.0 {
            return;
        }
        let last = self.corners.len() - 1;
        let tangents =
            [index - 1, index, index + 1, (index + 2).min(last)].map(|i| self.tangent(i));
        let turns = [0, 1, 2].map(|i| sub(&tangents[i + 1], &tangents[i]));
        let [before, corner, after] = [index - 1, index, index + 1].map(|i| &self.corners[i]);
        let sizes = turns.map(|turn| dot(&turn, &turn));
        if corner.leg.shift == ZERO
            && [before, corner, after]
                .iter()
                .zip(sizes)
                .all(|(corner, size)| size <= corner.easy_turn)
        {
            return;
        }

        // Each turn is linear in this corner's shift, by these factors.
        let factors = [
            corner.per_length,
            -corner.per_length - after.per_length,
            after.per_length,
        ];
        let (mut slope, mut stiffness) = (ZERO, 0.0);
        for (i, other) in [before, corner, after].into_iter().enumerate() {
            let weight = factors[i] / (other.reach * other.reach);
            slope = along(&slope, &turns[i], weight);
            stiffness += factors[i] * weight;
        }
        let step = scale(&slope, -1.0 / stiffness);
        let mut shift = along(&corner.leg.shift, &step, 1.0);

        // The apex is at shift + turn·reach/4, and the turn follows the shift.
        let slack = corner.leg.slack().min(after.leg.slack());
        let apex = along(
            &shift,
            &along(&turns[1], &step, factors[1]),
            corner.reach / 4.0,
        );
        let excess = 1.0 - slack / norm(&apex);
        if excess > 0.0 {
            shift = along(
                &shift,
                &apex,
                -excess / (1.0 + factors[1] * corner.reach / 4.0),
            );
        }
        shift = scale(&shift, (corner.freedom / norm(&shift)).min(1.0));
        let [low, high] = &self.travel;
        self.corners[index].leg.shift = std::array::from_fn(|i| {
            // An axis that stands still here stays so.
            let still = corner.direction[i] == 0.0 && after.direction[i] == 0.0;
            let at = corner.leg.to[i];
            if still {
                0.0
            } else {
                shift[i]
                    .max((low[i] - at).min(0.0))
                    .min((high[i] - at).max(0.0))
            }
        });
    }
}

impl Corner {
    fn finished(&self) -> Leg {
        Leg {
            to: along(&self.leg.to, &self.leg.shift, 1.0),
            ..self.leg
        }
    }
}
