//! A quantity of each axis over time, in a bounded number of spans.

use tactus_motion::Point;

/// With this many, neighbouring spans are merged in pairs.
const MAX_SPANS: usize = 600;

/// Sizes, as shares of each axis's limit.
#[derive(Debug, Clone, Copy, Default)]
pub struct Span {
    /// The greatest on each axis, so that no peak is lost.
    pub peak: Point,
    /// The sum, over its cycles, of the busiest axis.
    sum: f64,
    cycles: u64,
}

#[derive(Debug)]
pub struct Series {
    pub spans: Vec<Span>,
    pub cycles_per_span: u64,
}

impl Span {
    /// The mean of whichever axis was busiest.
    pub fn mean(&self) -> f64 {
        self.sum / self.cycles as f64
    }

    fn merged(self, other: &Self) -> Self {
        Self {
            peak: std::array::from_fn(|axis| self.peak[axis].max(other.peak[axis])),
            sum: self.sum + other.sum,
            cycles: self.cycles + other.cycles,
        }
    }
}

impl Series {
    pub fn new() -> Self {
        Self {
            spans: Vec::new(),
            cycles_per_span: 1,
        }
    }

    pub fn add(&mut self, peak: Point) {
        let cycle = Span {
            peak,
            sum: peak.into_iter().fold(0.0, f64::max),
            cycles: 1,
        };
        if let Some(last) = self
            .spans
            .last_mut()
            .filter(|last| last.cycles < self.cycles_per_span)
        {
            *last = last.merged(&cycle);
            return;
        }
        if self.spans.len() == MAX_SPANS {
            self.spans = self
                .spans
                .chunks(2)
                .map(|pair| pair[0].merged(&pair[1]))
                .collect();
            self.cycles_per_span *= 2;
        }
        self.spans.push(cycle);
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_long_series_stays_small_and_keeps_a_single_peak_in_its_place() {
        let mut series = Series::new();
        (0..100_000).for_each(|cycle| series.add([if cycle == 77_777 { 0.9 } else { 0.5 }; 6]));
        assert!(series.spans.len() <= MAX_SPANS);
        let peak = series.spans.iter().position(|span| span.peak[2] == 0.9);
        assert_eq!(peak, Some((77_777 / series.cycles_per_span) as usize));
        assert_eq!(series.spans[0].mean(), 0.5);
    }
}
