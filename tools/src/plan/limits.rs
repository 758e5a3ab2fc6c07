//! Says what limits a job, and which setting would shorten it.

use serde::Serialize;
use tactus_motion::Limit;
use tactus_runtime::Plan;

use crate::output::rounded;

/// The seconds of a job, by what kept the machine from going faster.
#[derive(Serialize)]
pub struct Limits {
    feed: f64,
    velocity: f64,
    acceleration: f64,
    corners: f64,
    standstill: f64,
}

impl Limits {
    pub fn new(plan: &Plan) -> Self {
        let seconds = |limit| rounded(plan.seconds_limited_by(limit));
        Self {
            feed: seconds(Limit::Feed),
            velocity: seconds(Limit::Velocity),
            acceleration: seconds(Limit::Acceleration),
            corners: seconds(Limit::Corner),
            standstill: seconds(Limit::Standstill),
        }
    }

    /// Each with its share of the time and its remedy, the largest first.
    fn ranked(&self) -> Vec<(f64, &'static str, &'static str)> {
        let mut all = vec![
            (self.feed, "feed", "raise the job's F words"),
            (self.velocity, "axis speed", "raise `max_velocity`"),
            (
                self.acceleration,
                "acceleration",
                "raise `max_acceleration`",
            ),
            (
                self.corners,
                "corners",
                "widen `tolerance` or G64 P, or raise `max_acceleration`",
            ),
            (
                self.standstill,
                "standstill",
                "shorten the dwells or `spin_up_s`",
            ),
        ];
        let total: f64 = all.iter().map(|limit| limit.0).sum();
        all.iter_mut().for_each(|limit| limit.0 *= 100.0 / total);
        all.retain(|limit| limit.0 >= 0.5);
        all.sort_by(|a, b| b.0.total_cmp(&a.0));
        all
    }

    pub fn shares(&self) -> String {
        let shares = self
            .ranked()
            .into_iter()
            .map(|(percent, name, _)| format!("{name} {percent:.0}%"));
        shares.collect::<Vec<_>>().join(", ")
    }

    pub fn advice(&self) -> &'static str {
        self.ranked().first().map_or("", |limit| limit.2)
    }
}
