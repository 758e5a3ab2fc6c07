//! Measures the timing of the real-time cycle. `docs/latency.md` has the method.
//!
//! [`measure`] runs a [`Trial`] and gives a [`Measurement`]. A [`Summary`] is its figures, a
//! [`Verdict`] is what they mean for a drive's queue, and [`export`] and [`plot`] write its
//! histograms. The `tactus-latency` binary has the benchmarks that are built on these.

mod dense;
mod empty;
pub mod export;
mod laps;
pub mod plot;
mod summary;
mod trial;
mod verdict;

pub use dense::DenseJob;
pub use summary::Summary;
pub use trial::{Error, Length, Measurement, Progress, Trial, Work, measure};
pub use verdict::Verdict;
