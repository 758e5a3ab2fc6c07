//! How much of its period the cycle needs.

use std::path::PathBuf;

use tactus_latency::{Measurement, Work};

use crate::bench::{self, Bench, Outcome, cells, met};

/// The share of the period that the work may take at p99.
const TARGET: f64 = 0.01;
const CYCLES_US: [u32; 7] = [1000, 500, 300, 200, 150, 100, 75];

#[derive(clap::Args)]
#[group(skip)]
pub struct Args {
    /// The G-code files to time
    #[arg(required = true)]
    jobs: Vec<PathBuf>,
    /// How long each runs, from its start, and again if it is shorter
    #[arg(long, default_value_t = 45, value_name = "S", value_parser = bench::seconds())]
    job_seconds: u32,
}

#[derive(clap::Args)]
pub struct ShortestArgs {
    /// How long each cycle is tried
    #[arg(long, default_value_t = 10, value_name = "S", value_parser = bench::seconds())]
    cycle_seconds: u32,
}

pub fn check(bench: &Bench, args: &Args) -> Outcome<()> {
    let check = |job: &PathBuf| bench.trial(Work::File(job.clone()), 1).check();
    Ok(args.jobs.iter().try_for_each(check)?)
}

pub fn run(bench: &Bench, args: &Args) -> Outcome<bool> {
    check(bench, args)?;
    println!(
        "Work per cycle in µs, from {} s of each job.\n",
        args.job_seconds
    );
    println!(
        "| Job | Cycles | p50 | p99 | p99.9 | Max | p99, % of period | Page faults | Target |"
    );
    println!("|---|--:|--:|--:|--:|--:|--:|--:|---|");
    let mut all_met = true;
    for job in &args.jobs {
        let found = bench.measure(&bench.trial(Work::File(job.clone()), args.job_seconds))?;
        if let Some(fault) = found.fault {
            return Err(fault.into());
        }
        let work = &found.timing.work;
        let share = work.value_at_quantile(0.99) as f64 / 1e3 / f64::from(bench.interval_us);
        let within = share <= TARGET && found.page_faults == 0;
        all_met &= within;
        println!(
            "| `{}` | {} | {} | {:.2} | {} | {} |",
            job.file_name()
                .unwrap_or_default()
                .to_string_lossy()
                .escape_debug(),
            work.len(),
            cells(work),
            100.0 * share,
            found.page_faults,
            met(within)
        );
    }
    println!();
    Ok(all_met)
}

/// Tries ever shorter cycles, until one does not hold.
pub fn shortest(bench: &Bench, args: &ShortestArgs) -> Outcome<bool> {
    println!(
        "The dense job at shorter cycles, {} s each.\n",
        args.cycle_seconds
    );
    println!(
        "| Cycle, µs | Board, MHz | Lead, ms | Least margin, ms | Lateness p99, µs | Work p99, µs | Underruns | Holds |"
    );
    println!("|--:|--:|--:|--:|--:|--:|--:|---|");
    let mut shortest = None;
    for cycle_us in CYCLES_US {
        let mut trial = bench.trial(Work::Dense, args.cycle_seconds);
        trial.interval_us = cycle_us;
        let found = bench.measure(&trial)?;
        let drive = found.machine.drive.rapcores();
        let drive = drive.expect("a bare machine has a RAPcores drive");
        let failure = failure(&found);
        let [lateness, work] = [&found.timing.lateness, &found.timing.work]
            .map(|histogram| histogram.value_at_quantile(0.99) as f64 / 1e3);
        println!(
            "| {cycle_us} | {} | {:.1} | {:.1} | {lateness:.2} | {work:.2} | {} | {} |",
            drive.settings.clock_hz / 1_000_000,
            drive.config.lead_ns() as f64 / 1e6,
            found.least_margin_us().unwrap_or(0.0) / 1e3,
            found.underruns,
            failure.map_or("yes".to_owned(), |why| format!("no: {why}"))
        );
        if failure.is_some() {
            break;
        }
        shortest = Some(cycle_us);
    }
    match shortest {
        Some(cycle_us) => println!("\nThe shortest cycle that held is {cycle_us} µs.\n"),
        None => println!("\nNo cycle held.\n"),
    }
    Ok(shortest.is_some())
}

/// Why a cycle does not hold.
fn failure(found: &Measurement) -> Option<&str> {
    let period_ns = u64::from(found.machine.mechanics.cycle_ns);
    let late = found.timing.lateness.value_at_quantile(0.99) >= period_ns;
    let reasons = [
        (found.underruns > 0, "the queue ran empty"),
        (found.lost_steps > 0, "steps were lost"),
        (found.starved_stops > 0, "the planner fell behind"),
        (late, "over 1% of the periods were missed"),
    ];
    let reason = reasons.into_iter().find_map(|(so, why)| so.then_some(why));
    found.fault.as_deref().or(reason)
}
