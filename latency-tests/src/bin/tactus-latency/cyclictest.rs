//! Runs `cyclictest`, and takes each of its samples.

use std::process::{Command, Stdio};

use hdrhistogram::Histogram;

use crate::bench::{Bench, Outcome};

/// Adds a run's samples to `histogram`, in nanoseconds. Its own histogram would drop the long ones
/// and round the short ones.
pub fn run(bench: &Bench, seconds: u32, histogram: &mut Histogram<u64>) -> Outcome<()> {
    let mut command = Command::new("cyclictest");
    command.args([
        "--mlockall",
        "--threads=1",
        "--nsecs",
        "--verbose",
        "--quiet",
    ]);
    command.args([
        format!("--affinity={}", bench.cpu),
        format!("--priority={}", bench.priority),
        format!("--interval={}", bench.interval_us),
        format!("--duration={seconds}"),
    ]);
    // The thread that prints keeps off the measured CPU, as our own other threads do.
    if std::thread::available_parallelism()?.get() > 1 || bench.cpu > 0 {
        command.arg(format!("--mainaffinity={}", usize::from(bench.cpu == 0)));
    }
    let output = command.stdin(Stdio::null()).output();
    let output =
        output.map_err(|error| format!("cannot run cyclictest: {error}; install rt-tests"))?;
    bench.check_interrupt()?;
    let before = histogram.len();
    for ns in samples(&String::from_utf8_lossy(&output.stdout)) {
        histogram.saturating_record(ns);
    }
    if !output.status.success() || histogram.len() == before {
        let said = String::from_utf8_lossy(&output.stderr);
        return Err(format!("cyclictest has failed ({}): {}", output.status, said.trim()).into());
    }
    Ok(())
}

/// From lines of `THREAD: CYCLE: LATENCY`.
fn samples(text: &str) -> impl Iterator<Item = u64> {
    text.lines().filter_map(|line| {
        let fields: Option<Vec<u64>> = line.split(':').map(|f| f.trim().parse().ok()).collect();
        match fields?[..] {
            [0, _, ns] => Some(ns),
            _ => None,
        }
    })
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn samples_are_told_from_the_other_lines() {
        let text = "Max CPUs = 2\n# /dev/cpu_dma_latency set to 0us\nThread 0 Interval: 1500\n       \
                    0:       0:   12987\n       0:       1:123456789\n\
                    T: 0 (19489) P:80 I:1000 C:      3 Min:   7930 Act:    9245 Max:   12987\n";
        assert_eq!(samples(text).collect::<Vec<_>>(), [12_987, 123_456_789]);
    }
}
