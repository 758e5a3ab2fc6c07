//! `tactus latency`.

use std::fs::File;
use std::io::{self, Write};
use std::ops::ControlFlow;
use std::path::{Path, PathBuf};
use std::sync::Arc;
use std::sync::atomic::{AtomicBool, Ordering};
use std::time::{Duration, SystemTime};

use indicatif::{ProgressBar, ProgressStyle};
use signal_hook::consts::{SIGHUP, SIGINT, SIGQUIT, SIGTERM, SIGTSTP};
use tactus_latency::plot::{self, Panel};
use tactus_latency::{Error, Length, Measurement, Summary, Trial, Work, export};
use tactus_runtime::{Machine, printable};

use crate::failure::Failure;
use crate::output::{self, tell};

const DEFAULT_DURATION: Duration = Duration::from_secs(10);
const LONGEST_DURATION_S: f64 = 365.0 * 86_400.0;
/// The rows of a `--histfile` without `-h`.
const DEFAULT_HISTOGRAM_US: u32 = 1000;
const BAR_LENGTH: u64 = 1000;

#[derive(clap::Args)]
#[command(disable_help_flag = true)]
pub struct Args {
    /// How long to measure: seconds, or a number with m, h or d [default: 10]
    #[arg(short = 'D', long, value_name = "TIME", value_parser = duration)]
    duration: Option<Duration>,
    /// Measure this many cycles instead
    #[arg(short, long, value_name = "N", conflicts_with = "duration")]
    #[arg(value_parser = clap::value_parser!(u64).range(1..))]
    loops: Option<u64>,
    /// The cycle's period [default: the machine file's, or 1000]
    #[arg(short, long, value_name = "US")]
    interval: Option<u32>,
    /// The CPU to run on [default: the machine file's, or an isolated one, or the last]
    #[arg(short = 'a', long, alias = "affinity", value_name = "N")]
    cpu: Option<usize>,
    /// The SCHED_FIFO priority [default: the machine file's, or 80]
    #[arg(short, long, value_name = "P", value_parser = clap::value_parser!(u8).range(1..=99))]
    priority: Option<u8>,
    /// Wake this long before each deadline, and spin [default: the machine file's, or 100]
    #[arg(long, value_name = "US")]
    spin_us: Option<u32>,
    /// Take the axes, the drive and the cycle from this machine file, and end with a verdict
    #[arg(short, long, value_name = "FILE")]
    machine: Option<PathBuf>,
    /// Use the real drive. Its motors stay disabled, and no other pin or device is opened
    #[arg(long, requires = "machine", conflicts_with_all = ["job", "empty"])]
    real: bool,
    /// Run this G-code against the model, in place of the dense job
    #[arg(long, value_name = "FILE", conflicts_with = "empty")]
    job: Option<PathBuf>,
    /// Do no work in the cycle, as cyclictest does none
    #[arg(long)]
    empty: bool,
    /// Exit with 1 if any cycle is later than this
    #[arg(long, value_name = "US", value_parser = bound)]
    max_us: Option<f64>,
    /// Make one cycle at least this late, half way through, to see what a stall does
    #[arg(long, value_name = "US", value_parser = clap::value_parser!(u64).range(1..=10_000_000))]
    inject_stall_us: Option<u64>,
    /// Print the result as JSON
    #[arg(long)]
    json: bool,
    /// Print lateness up to this as cyclictest's histogram
    #[arg(short = 'h', long, value_name = "US")]
    #[arg(value_parser = clap::value_parser!(u32).range(1..=1_000_000))]
    histogram: Option<u32>,
    /// Write that histogram to a file instead
    #[arg(long, value_name = "FILE")]
    histfile: Option<PathBuf>,
    /// Write every histogram as an HdrHistogram log
    #[arg(long, value_name = "FILE")]
    hdr_log: Option<PathBuf>,
    /// Draw the histograms
    #[arg(long, value_name = "SVG")]
    plot: Option<PathBuf>,
    /// Show no progress
    #[arg(short, long)]
    quiet: bool,
    /// Print help
    #[arg(long, action = clap::ArgAction::Help)]
    help: Option<bool>,
}

pub fn run(args: Args) -> Result<(), Failure> {
    let printed_histogram = args.histogram.filter(|_| args.histfile.is_none());
    if args.json && printed_histogram.is_some() {
        return Err(Failure::input(
            "--json and -h would share standard output; add --histfile FILE",
        ));
    }
    let trial = trial(&args)?;
    trial.check()?;
    let inputs: Vec<&Path> = args
        .machine
        .iter()
        .chain(&args.job)
        .map(|path| &**path)
        .collect();
    let paths = [&args.histfile, &args.hdr_log, &args.plot];
    let [histfile, hdr_log, plot] = output::create_files(paths, &inputs)?;

    let started = SystemTime::now();
    let (found, interrupted) = measure(&trial, args.quiet)?;
    for warning in &found.warnings {
        tell(format_args!("warning: {warning}"));
    }
    let (summary, lateness) = (
        Summary::new(&found, args.machine.is_some()),
        &found.timing.lateness,
    );
    let printed = match printed_histogram {
        Some(limit_us) => {
            tell(&summary);
            let mut text = Vec::new();
            export::cyclictest(lateness, limit_us, &mut text).map_err(Failure::fault)?;
            output::print(String::from_utf8_lossy(&text).trim_end())
        }
        None if args.json => output::print_json(&summary),
        None => output::print(&summary),
    };
    let limit_us = args.histogram.unwrap_or(DEFAULT_HISTOGRAM_US);
    // Each is tried, so that one full disk does not cost all that a long run has found.
    let written = [
        printed,
        save(&args.histfile, histfile, |file| {
            export::cyclictest(lateness, limit_us, file)
        }),
        save(&args.hdr_log, hdr_log, |file| {
            export::hdr_log(&found.timing, started, found.elapsed, file)
        }),
        save(&args.plot, plot, |mut file| {
            file.write_all(draw(&found)?.as_bytes())
        }),
    ];
    written.into_iter().collect::<Result<(), _>>()?;
    judge(&found, args.max_us, interrupted)
}

fn trial(args: &Args) -> Result<Trial, Failure> {
    let work = match &args.job {
        Some(path) => Work::File(path.clone()),
        None if args.real => Work::Real,
        None if args.empty => Work::Empty,
        None => Work::Dense,
    };
    let length = match args.loops {
        Some(cycles) => Length::Cycles(cycles),
        None => Length::Time(args.duration.unwrap_or(DEFAULT_DURATION)),
    };
    let machine = args.machine.as_deref().map(Machine::load).transpose()?;
    let mut trial = Trial::new(work, length, machine);
    trial.interval_us = args.interval.unwrap_or(trial.interval_us);
    trial.realtime.priority = args.priority.unwrap_or(trial.realtime.priority);
    trial.realtime.cpu = args.cpu.or(trial.realtime.cpu);
    trial.spin_us = args.spin_us;
    trial.stall = args.inject_stall_us.map(Duration::from_micros);
    Ok(trial)
}

/// The measurement, and whether a signal cut it short.
fn measure(trial: &Trial, quiet: bool) -> Result<(Measurement, bool), Failure> {
    let interrupted = Arc::<AtomicBool>::default();
    for signal in [SIGINT, SIGTERM, SIGHUP, SIGQUIT, SIGTSTP] {
        signal_hook::flag::register(signal, interrupted.clone())
            .map_err(|error| Failure::fault(format_args!("cannot catch signals: {error}")))?;
    }
    let style = ProgressStyle::with_template("{elapsed_precise} {bar:24} {percent}%  {msg}");
    let bar = match quiet {
        true => ProgressBar::hidden(),
        false => ProgressBar::new(BAR_LENGTH).with_style(style.expect("the template is valid")),
    };
    let found = tactus_latency::measure(trial, |progress| {
        bar.set_position((progress.share * BAR_LENGTH as f64) as u64);
        if progress.underruns > 0 {
            bar.set_message(format!("{} underruns", progress.underruns));
        }
        match interrupted.load(Ordering::Relaxed) {
            true => ControlFlow::Break(()),
            false => ControlFlow::Continue(()),
        }
    });
    bar.finish_and_clear();
    match found {
        Ok(found) => Ok((found, interrupted.load(Ordering::Relaxed))),
        Err(Error::Input(error)) => Err(error.into()),
        Err(Error::Start(error)) => Err(error.into()),
    }
}

fn judge(found: &Measurement, max_us: Option<f64>, interrupted: bool) -> Result<(), Failure> {
    if let Some(fault) = &found.fault {
        return Err(Failure::fault(fault));
    }
    let Some(max_us) = max_us else {
        return Ok(());
    };
    let worst_us = found.timing.lateness.max() as f64 / 1e3;
    let missed = if worst_us > max_us {
        format!("a cycle was {worst_us:.1} µs late, over the bound of {max_us} µs")
    } else if found.underruns > 0 {
        format!("the drive's queue ran empty, so the bound of {max_us} µs is not safe")
    } else if interrupted {
        format!("interrupted, so the bound of {max_us} µs is not proved")
    } else {
        return Ok(());
    };
    Err(Failure::fault(missed))
}

fn save(
    path: &Option<PathBuf>,
    file: Option<File>,
    write: impl FnOnce(File) -> io::Result<()>,
) -> Result<(), Failure> {
    let Some((path, file)) = path.as_ref().zip(file) else {
        return Ok(());
    };
    write(file).map_err(|error| {
        let name = printable(&path.display().to_string());
        Failure::fault(format_args!("cannot write {name}: {error}"))
    })
}

fn draw(found: &Measurement) -> io::Result<String> {
    let timing = &found.timing;
    let mut series = vec![("Lateness", &timing.lateness)];
    if found.work != Work::Empty {
        series.extend([("Work", &timing.work), ("Bus", &timing.bus)]);
    }
    let cycle_us = found.machine.mechanics.cycle_ns / 1000;
    let title = format!("Every {cycle_us} µs: {}", found.description());
    plot::svg(&[Panel { title, series }])
}

/// Seconds, or a number with one of cyclictest's suffixes.
fn duration(text: &str) -> Result<Duration, &'static str> {
    let units = [('s', 1.0), ('m', 60.0), ('h', 3600.0), ('d', 86_400.0)];
    let (number, unit) = (units.into_iter())
        .find_map(|(suffix, unit)| Some((text.strip_suffix(suffix)?, unit)))
        .unwrap_or((text, 1.0));
    let seconds = number.parse::<f64>().ok().map(|number| number * unit);
    seconds
        .filter(|seconds| (0.001..=LONGEST_DURATION_S).contains(seconds))
        .map(Duration::from_secs_f64)
        .ok_or("expected a time from 0.001 s to a year, such as 30, 10m or 2h")
}

fn bound(text: &str) -> Result<f64, &'static str> {
    let us = text.parse::<f64>().ok();
    us.filter(|us| us.is_finite() && *us >= 0.0)
        .ok_or("expected microseconds, from 0 up")
}
