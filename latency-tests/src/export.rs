//! Histograms in the formats of other tools.

use std::io::{self, Write};
use std::time::{Duration, SystemTime};

use hdrhistogram::Histogram;
use hdrhistogram::serialization::V2DeflateSerializer;
use hdrhistogram::serialization::interval_log::{IntervalLogWriterBuilder, Tag};
use tactus_runtime::Timing;

/// Writes nanoseconds as `cyclictest -h` does: a row for each microsecond below `limit_us`, then
/// totals. The cycle numbers of the overflows are not known, so that list is empty.
pub fn cyclictest(histogram: &Histogram<u64>, limit_us: u32, out: impl Write) -> io::Result<()> {
    let mut rows = vec![0; limit_us as usize];
    for value in histogram.iter_recorded() {
        let ns = histogram.median_equivalent(value.value_iterated_to());
        if let Some(row) = rows.get_mut((ns / 1000) as usize) {
            *row += value.count_at_value();
        }
    }
    let mut out = io::BufWriter::new(out);
    writeln!(out, "# Histogram")?;
    for (us, count) in rows.iter().enumerate() {
        writeln!(out, "{us:06} {count:06}")?;
    }
    let total: u64 = rows.iter().sum();
    writeln!(out, "# Total: {total:09}")?;
    writeln!(out, "# Min Latencies: {:05}", histogram.min() / 1000)?;
    writeln!(
        out,
        "# Avg Latencies: {:05}",
        histogram.mean() as u64 / 1000
    )?;
    writeln!(out, "# Max Latencies: {:05}", histogram.max() / 1000)?;
    writeln!(out, "# Histogram Overflows: {:05}", histogram.len() - total)?;
    writeln!(out, "# Histogram Overflow at cycle number:\n# Thread 0:")?;
    out.flush()
}

/// Writes an HdrHistogram interval log of one interval, in nanoseconds. Lateness has no tag, so
/// that tools show it by default; the others are `wake_up`, `work`, `bus` and `margin`.
pub fn hdr_log(
    timing: &Timing,
    started: SystemTime,
    elapsed: Duration,
    out: impl Write,
) -> io::Result<()> {
    let (mut out, mut serializer) = (io::BufWriter::new(out), V2DeflateSerializer::new());
    let mut log = IntervalLogWriterBuilder::new()
        .add_comment("[Histogram log format version 1.3]")
        .add_comment("Tactus cycle timing: values in ns, Interval_Max in ms; no tag is lateness")
        .with_start_time(started)
        .with_base_time(started)
        .with_max_value_divisor(1e6)
        .begin_log_with(&mut out, &mut serializer)?;
    for (tag, histogram) in [
        (None, &timing.lateness),
        (Some("wake_up"), &timing.wake_up),
        (Some("work"), &timing.work),
        (Some("bus"), &timing.bus),
        (Some("margin"), &timing.margin),
    ] {
        log.write_histogram(histogram, Duration::ZERO, elapsed, tag.and_then(Tag::new))
            .map_err(|error| io::Error::other(error.to_string()))?;
    }
    out.flush()
}
