//! The job and the machine that a command is given.

use std::fs::File;
use std::path::{Path, PathBuf};
use std::sync::Arc;

use tactus_gcode::Setup;
use tactus_runtime::{InputError, Machine, Remark, printable};

use crate::failure::Failure;
use crate::output::tell;

#[derive(clap::Args)]
pub struct JobArgs {
    /// The G-code file
    pub job: PathBuf,
    /// The machine file [default: the built-in machine]
    #[arg(short, long, value_name = "FILE")]
    pub machine: Option<PathBuf>,
    /// Skip the lines that begin with /
    #[arg(long)]
    pub block_delete: bool,
}

impl JobArgs {
    pub fn name(&self) -> String {
        self.job.display().to_string()
    }

    pub fn open(&self) -> Result<File, InputError> {
        File::open(&self.job).map_err(|error| InputError::whole(&self.job, error))
    }

    pub fn setup(&self, machine: &Machine) -> Setup {
        Setup {
            block_delete: self.block_delete,
            ..machine.setup()
        }
    }

    /// The files that no output may overwrite.
    pub fn files(&self) -> Vec<&Path> {
        [Some(self.job.as_path()), self.machine.as_deref()]
            .into_iter()
            .flatten()
            .collect()
    }
}

/// The machine in `path`, or else the built-in one. Its warnings are shown.
pub fn load_machine(path: Option<&Path>) -> Result<Arc<Machine>, Failure> {
    let machine = path.map_or_else(|| Ok(Machine::builtin()), Machine::load)?;
    for warning in machine.warnings() {
        tell(format_args!(
            "warning: {}: {warning}",
            printable(&machine.name)
        ));
    }
    Ok(Arc::new(machine))
}

pub fn show_warnings(job: &str, warnings: &[Remark]) {
    for Remark { line, text, .. } in warnings {
        tell(format_args!("warning: {}:{line}: {text}", printable(job)));
    }
}
