//! Stage 7, in the cycle: a moving average of the sampled positions, which limits jerk.
//!
//! An average keeps the limits on speed and acceleration. [`Budget`](crate::Budget) picks its
//! length and pays for the path error.

use crate::{MAX_AXES, Point};

/// Sums are kept in integers, so that they never drift and rest is exact.
const UNITS_PER_MM: f64 = (1_u64 << 32) as f64;

type Fixed = [i64; MAX_AXES];

#[derive(Debug)]
pub(crate) struct MovingAverage {
    samples: Box<[Fixed]>,
    oldest: usize,
    /// It may wrap: only its distance from the newest sample is used.
    sum: Fixed,
}

fn fixed(point: &Point) -> Fixed {
    point.map(|x| (x * UNITS_PER_MM) as i64)
}

impl MovingAverage {
    pub fn new(window: usize, start: Point) -> Self {
        Self {
            samples: vec![fixed(&start); window].into(),
            oldest: 0,
            sum: fixed(&start).map(|x| x.wrapping_mul(window as i64)),
        }
    }

    /// Takes a sample and gives the average, which trails by (window − 1)/2 samples.
    #[inline]
    pub fn push(&mut self, mut point: Point) -> Point {
        let window = self.samples.len();
        if window == 1 {
            return point;
        }
        let new = fixed(&point);
        let old = std::mem::replace(&mut self.samples[self.oldest], new);
        self.oldest = if self.oldest + 1 == window {
            0
        } else {
            self.oldest + 1
        };
        let per_unit = 1.0 / (UNITS_PER_MM * window as f64);
        for i in 0..MAX_AXES {
            self.sum[i] = self.sum[i].wrapping_add(new[i] - old[i]);
            let lag = new[i].wrapping_mul(window as i64).wrapping_sub(self.sum[i]);
            point[i] -= lag as f64 * per_unit;
        }
        point
    }
}
