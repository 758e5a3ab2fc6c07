//! What the benchmarks share: where the cycle runs, and the way to measure it.

use std::ops::ControlFlow;
use std::path::PathBuf;
use std::sync::Arc;
use std::sync::atomic::{AtomicBool, Ordering};
use std::time::Duration;

use clap::builder::RangedI64ValueParser;
use hdrhistogram::Histogram;
use signal_hook::consts::{SIGHUP, SIGINT, SIGTERM};
use tactus_latency::{Length, Measurement, Trial, Work};
use tactus_rt_config::{Request, enter_realtime};
use tactus_runtime::Percentiles;

pub type Outcome<T> = Result<T, Box<dyn std::error::Error>>;

pub struct Bench {
    pub cpu: usize,
    pub priority: u8,
    pub interval_us: u32,
    pub scratch: PathBuf,
    interrupted: Arc<AtomicBool>,
}

impl Bench {
    /// Refuses a host that withholds real time, where a comparison would mean nothing.
    pub fn new(
        cpu: Option<usize>,
        priority: u8,
        interval_us: u32,
        scratch: PathBuf,
    ) -> Outcome<Self> {
        let granted = on_own_thread(|| enter_realtime(&Request { priority, cpu }));
        if let Some(problem) = granted.problems.first() {
            return Err(problem.to_string().into());
        }
        let interrupted = Arc::<AtomicBool>::default();
        for signal in [SIGINT, SIGTERM, SIGHUP] {
            signal_hook::flag::register(signal, interrupted.clone())?;
        }
        let bench = Self {
            cpu: granted.cpu.ok_or("the cycle gets no CPU of its own")?,
            priority,
            interval_us,
            scratch,
            interrupted,
        };
        bench.trial(Work::Dense, 1).check()?;
        println!("{}\n", bench.describe_host());
        Ok(bench)
    }

    pub fn trial(&self, work: Work, seconds: u32) -> Trial {
        let mut trial = Trial::new(
            work,
            Length::Time(Duration::from_secs(seconds.into())),
            None,
        );
        trial.interval_us = self.interval_us;
        trial.realtime = Request {
            priority: self.priority,
            cpu: Some(self.cpu),
        };
        trial
    }

    pub fn measure(&self, trial: &Trial) -> Outcome<Measurement> {
        let watch = |_| match self.interrupted.load(Ordering::Relaxed) {
            true => ControlFlow::Break(()),
            false => ControlFlow::Continue(()),
        };
        let found = on_own_thread(|| tactus_latency::measure(trial, watch));
        self.check_interrupt()?;
        let found = found?;
        for warning in &found.warnings {
            eprintln!("warning: {warning}");
        }
        Ok(found)
    }

    pub fn check_interrupt(&self) -> Outcome<()> {
        match self.interrupted.load(Ordering::Relaxed) {
            true => Err("interrupted".into()),
            false => Ok(()),
        }
    }

    fn describe_host(&self) -> String {
        let read = |path| std::fs::read_to_string(path).unwrap_or_default();
        let cpus = read("/proc/cpuinfo");
        let model = cpus.lines().find_map(|line| {
            let (key, value) = line.split_once(':')?;
            ["model name", "Model"]
                .contains(&key.trim())
                .then(|| value.trim())
        });
        let realtime = read("/sys/kernel/realtime").trim() == "1";
        format!(
            "{}, {} CPUs, Linux {} {} PREEMPT_RT. CPU {}, SCHED_FIFO {}, {} µs.{}",
            model.unwrap_or(std::env::consts::ARCH),
            cpus.lines()
                .filter(|line| line.starts_with("processor"))
                .count(),
            read("/proc/sys/kernel/osrelease").trim(),
            if realtime { "with" } else { "without" },
            self.cpu,
            self.priority,
            self.interval_us,
            if cfg!(debug_assertions) {
                " NOT a release build."
            } else {
                ""
            },
        )
    }
}

/// Keeps the calling thread's CPUs and priority as they are, since the loads inherit them.
fn on_own_thread<T: Send>(work: impl FnOnce() -> T + Send) -> T {
    let result = std::thread::scope(|scope| scope.spawn(work).join());
    result.unwrap_or_else(|panic| std::panic::resume_unwind(panic))
}

/// From a second to a week.
pub fn seconds() -> RangedI64ValueParser<u32> {
    clap::value_parser!(u32).range(1..=7 * 86_400)
}

/// p50, p99, p99.9 and the maximum, as four cells of a table, in microseconds.
pub fn cells(histogram: &Histogram<u64>) -> String {
    let at = Percentiles::from(histogram);
    let cell = |us: f64| {
        format!(
            "{us:.*}",
            if us < 10.0 {
                2
            } else {
                usize::from(us < 1000.0)
            }
        )
    };
    [at.p50, at.p99, at.p99_9, at.max].map(cell).join(" | ")
}

pub fn met(met: bool) -> &'static str {
    if met { "met" } else { "**missed**" }
}
