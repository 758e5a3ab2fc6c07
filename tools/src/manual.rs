//! `tactus man` and `tactus completions`, both made from the definition of the command line.

use std::path::PathBuf;

use clap_complete::Shell;
use tactus_runtime::InputError;

use crate::failure::Failure;
use crate::output;

#[derive(clap::Args)]
pub struct ManArgs {
    /// The folder for `tactus.1` and a page for each command
    folder: PathBuf,
}

#[derive(clap::Args)]
pub struct CompletionsArgs {
    /// The shell
    shell: Shell,
}

pub fn man(ManArgs { folder }: ManArgs, command: clap::Command) -> Result<(), Failure> {
    std::fs::create_dir_all(&folder)
        .and_then(|()| clap_mangen::generate_to(command, &folder))
        .map_err(|error| InputError::whole(&folder, format_args!("cannot write there: {error}")))?;
    Ok(())
}

pub fn completions(args: CompletionsArgs, mut command: clap::Command) -> Result<(), Failure> {
    // The generator would panic on a closed pipe.
    let mut script = Vec::new();
    clap_complete::generate(args.shell, &mut command, "tactus", &mut script);
    output::print(String::from_utf8_lossy(&script).trim_end())
}
