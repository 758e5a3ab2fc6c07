//! Motion under memory and disk load, which must lose nothing.

use tactus_latency::{Summary, Work};

use crate::bench::{self, Bench, Outcome, met};
use crate::load::Load;

#[derive(clap::Args)]
pub struct Args {
    /// How long the machine moves
    #[arg(long, default_value_t = 600, value_name = "S", value_parser = bench::seconds())]
    seconds: u32,
}

pub fn run(bench: &Bench, args: &Args) -> Outcome<bool> {
    let mut load = Load::MemoryDisk.start(&bench.scratch, args.seconds.into())?;
    eprintln!("Moving for {} s under memory and disk load", args.seconds);
    let found = bench.measure(&bench.trial(Work::Dense, args.seconds))?;
    load.check()?;
    println!("```\n{}\n```\n", Summary::new(&found, true));
    if let Some(fault) = &found.fault {
        println!("A fault ended it: {fault}");
    }
    let sound = found.fault.is_none() && found.underruns == 0 && found.lost_steps == 0;
    println!("No underrun and no step lost: {}.", met(sound));
    Ok(sound)
}
