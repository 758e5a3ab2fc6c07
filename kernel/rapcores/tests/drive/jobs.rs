//! Segments to run.

use tactus_abi::{MAX_MOTORS, SUBSTEPS_PER_STEP, Segment};

/// A seeded generator (SplitMix64), so that every run is the same.
pub struct Random(pub u64);

impl Random {
    pub fn below(&mut self, bound: u64) -> u64 {
        self.0 = self.0.wrapping_add(0x9e37_79b9_7f4a_7c15);
        let z = (self.0 ^ self.0 >> 30).wrapping_mul(0xbf58_476d_1ce4_e5b9);
        let z = (z ^ z >> 27).wrapping_mul(0x94d0_49bb_1331_11eb);
        (z ^ z >> 31) % bound
    }

    fn within(&mut self, limit: i64) -> i64 {
        self.below(2 * limit as u64 + 1) as i64 - limit
    }
}

/// Segments that follow on from each other, from rest at zero.
pub struct Job {
    pub segments: Vec<Segment>,
    motors: usize,
    last: Segment,
}

impl Job {
    pub fn new(motors: usize, duration_ns: u32) -> Self {
        let last = Segment {
            duration_ns,
            ..Segment::default()
        };
        let segments = Vec::new();
        Self {
            segments,
            motors,
            last,
        }
    }

    fn reach(&mut self, velocity: [i64; MAX_MOTORS]) {
        for (m, &end) in velocity[..self.motors].iter().enumerate() {
            self.last.position[m] += (self.last.velocity[m] + end) / 2;
            self.last.velocity[m] = end;
        }
        self.segments.push(self.last);
    }

    /// Gets every motor to `steps` a segment at once, and holds that for `count` segments.
    pub fn steady(mut self, steps: f64, count: usize) -> Self {
        for _ in 0..count {
            self.reach([(steps * SUBSTEPS_PER_STEP as f64) as i64; MAX_MOTORS]);
        }
        self
    }

    pub fn rest(self, count: usize) -> Self {
        self.steady(0.0, count)
    }

    /// At least `count` segments of ramps, turns, crawls and dwells at up to `top` steps each.
    pub fn wander(mut self, seed: u64, top: i64, count: usize) -> Self {
        let mut random = Random(seed);
        let end = self.segments.len() + count;
        while self.segments.len() < end {
            let top = top * SUBSTEPS_PER_STEP;
            let stop = random.below(5) == 0;
            let from = self.last.velocity;
            let to: [i64; MAX_MOTORS] = std::array::from_fn(|_| match random.below(6) {
                _ if stop => 0,
                0 => 0,
                1 => top * random.within(1),
                2 => random.within(SUBSTEPS_PER_STEP / 8),
                _ => random.within(top),
            });
            let longest = [2, 30][random.below(2) as usize];
            let length = 1 + random.below(longest) as i64;
            for i in 1..=length {
                self.reach(std::array::from_fn(|m| {
                    from[m] + (to[m] - from[m]) * i / length
                }));
            }
        }
        self.rest(1)
    }

    pub fn final_steps(&self) -> [i64; MAX_MOTORS] {
        std::array::from_fn(|m| self.last.step(m))
    }
}
