//! `tactus off`.

use std::path::PathBuf;

use tactus_runtime::{Machine, make_safe};

use crate::failure::Failure;
use crate::output::tell;

#[derive(clap::Args)]
pub struct Args {
    /// The machine file
    #[arg(short, long, value_name = "FILE")]
    machine: PathBuf,
    /// Put a model behind every port, in place of the machine
    #[arg(long)]
    sim: bool,
}

pub fn run(args: Args) -> Result<(), Failure> {
    let errors = make_safe(&Machine::load(&args.machine)?, args.sim);
    if errors.is_empty() {
        tell("every output is off");
        return Ok(());
    }
    Err(Failure::fault(format_args!(
        "these could not be reached, and may still be on:\n  - {}",
        errors.join("\n  - ")
    )))
}
