//! The cycle's lateness beside cyclictest's.
//!
//! The contenders take turns under one unbroken load, and the order rotates, so a host that
//! changes its mood favours none of them.

use std::fs::File;
use std::io::Write;
use std::path::PathBuf;

use hdrhistogram::Histogram;
use tactus_latency::Work;
use tactus_latency::plot::{self, Panel};
use tactus_runtime::Timing;

use crate::bench::{self, Bench, Outcome, cells, met};
use crate::cyclictest;
use crate::load::Load;

#[derive(clap::Args)]
#[group(skip)]
pub struct Args {
    /// How many turns each contender has under each load
    #[arg(long, default_value_t = 3, value_parser = clap::value_parser!(u32).range(1..=1000))]
    rounds: u32,
    /// The length of a turn
    #[arg(long, default_value_t = 6, value_name = "S", value_parser = bench::seconds())]
    turn_seconds: u32,
    /// The loads to compare under
    #[arg(long, value_delimiter = ',', default_value = "idle,cpu,memory-disk")]
    loads: Vec<Load>,
    /// Draw the histograms
    #[arg(long, value_name = "SVG")]
    plot: Option<PathBuf>,
}

/// One of our two contenders, and its results under one load.
struct Ours {
    name: &'static str,
    spin_us: Option<u32>,
    /// The most that p50 and p99 may be, as a share of cyclictest's.
    target: f64,
    timing: Timing,
    seconds: f64,
    underruns: u64,
}

struct Results {
    load: Load,
    cyclictest: Histogram<u64>,
    ours: [Ours; 2],
}

pub fn run(bench: &Bench, args: &Args) -> Outcome<bool> {
    // Opened first, so that a bad path costs no minutes; emptied last, so that a failure keeps it.
    let open = |path: &PathBuf| {
        let file = File::options().append(true).create(true).open(path);
        file.map_err(|error| format!("cannot write {}: {error}", path.display()))
    };
    let file = args.plot.as_ref().map(open).transpose()?;
    let all = args.loads.iter().map(|&load| under(load, bench, args));
    let all = all.collect::<Outcome<Vec<_>>>()?;

    println!(
        "Lateness in µs, from {} × {} s of each.\n",
        args.rounds, args.turn_seconds
    );
    println!("| Load | Cycle | Samples | p50 | p99 | p99.9 | Max | Spin, % CPU | Underruns |");
    println!("|---|---|--:|--:|--:|--:|--:|--:|--:|");
    all.iter().for_each(print_figures);
    println!("\nAs a share of cyclictest's.\n");
    println!("| Load | Cycle | p50 | p99 | Target | Wake-ups alone, p50 | p99 |");
    println!("|---|---|--:|--:|---|--:|--:|");
    let missed = all.iter().filter(|results| !print_ratios(results)).count();
    println!();
    if let Some(mut file) = file {
        let panels: Vec<_> = all.iter().map(panel).collect();
        let svg = plot::svg(&panels)?;
        file.set_len(0)?;
        file.write_all(svg.as_bytes())?;
    }
    Ok(missed == 0)
}

fn under(load: Load, bench: &Bench, args: &Args) -> Outcome<Results> {
    let contender = |name, spin_us, target| Ours {
        name,
        spin_us,
        target,
        timing: Timing::default(),
        seconds: 0.0,
        underruns: 0,
    };
    let mut results = Results {
        load,
        cyclictest: Timing::default().lateness,
        ours: [
            contender("Tactus", None, 0.25),
            contender("Tactus, no spin", Some(0), 1.25),
        ],
    };
    let turns = 3 * args.rounds;
    let mut running = load.start(
        &bench.scratch,
        u64::from(turns) * u64::from(args.turn_seconds),
    )?;
    for round in 0..args.rounds {
        eprintln!("{}: round {} of {}", load.name(), round + 1, args.rounds);
        for turn in round..round + 3 {
            let Some(ours) = results.ours.get_mut(turn as usize % 3) else {
                cyclictest::run(bench, args.turn_seconds, &mut results.cyclictest)?;
                continue;
            };
            let mut trial = bench.trial(Work::Dense, args.turn_seconds);
            trial.spin_us = ours.spin_us;
            let found = bench.measure(&trial)?;
            if let Some(fault) = found.fault {
                return Err(fault.into());
            }
            ours.timing.add(&found.timing);
            ours.seconds += found.elapsed.as_secs_f64();
            ours.underruns += found.underruns;
        }
        running.check()?;
    }
    Ok(results)
}

fn print_figures(results: &Results) {
    let (load, theirs) = (results.load.name(), &results.cyclictest);
    println!(
        "| {load} | cyclictest | {} | {} | | |",
        theirs.len(),
        cells(theirs)
    );
    for ours in &results.ours {
        let lateness = &ours.timing.lateness;
        println!(
            "| | {} | {} | {} | {:.1} | {} |",
            ours.name,
            lateness.len(),
            cells(lateness),
            ours.timing.spun_ns as f64 / 1e7 / ours.seconds,
            ours.underruns
        );
    }
}

/// False if a target is missed. There is none under memory and disk load, where the kernel's own
/// long stalls decide.
fn print_ratios(results: &Results) -> bool {
    let ratios = |ours: &Histogram<u64>| {
        [0.5, 0.99].map(|quantile| {
            ours.value_at_quantile(quantile) as f64
                / results.cyclictest.value_at_quantile(quantile) as f64
        })
    };
    let mut all_met = true;
    for (ours, load) in results.ours.iter().zip([results.load.name(), ""]) {
        let ([p50, p99], [woke_p50, woke_p99]) =
            (ratios(&ours.timing.lateness), ratios(&ours.timing.wake_up));
        let target = if results.load == Load::MemoryDisk {
            "none".to_owned()
        } else {
            let within = p50 <= ours.target && p99 <= ours.target;
            all_met &= within;
            format!("{}: {}", ours.target, met(within))
        };
        println!(
            "| {load} | {} | {p50:.3} | {p99:.3} | {target} | {woke_p50:.3} | {woke_p99:.3} |",
            ours.name
        );
    }
    all_met
}

fn panel(results: &Results) -> Panel<'_> {
    let [spinning, sleeping] = &results.ours;
    Panel {
        title: format!("{}: lateness", results.load.name()),
        series: vec![
            (spinning.name, &spinning.timing.lateness),
            ("cyclictest", &results.cyclictest),
            (sleeping.name, &sleeping.timing.lateness),
        ],
    }
}
