//! `tactus plugins`.

use std::path::PathBuf;

use serde::Serialize;
use tactus_runtime::plugin::Plugins;
use tactus_runtime::{Machine, printable};

use crate::failure::Failure;
use crate::output::{self, tell};

#[derive(clap::Args)]
pub struct Args {
    /// Also search the folders that this machine file names
    #[arg(short, long, value_name = "FILE")]
    machine: Option<PathBuf>,
    /// Also search this folder
    #[arg(long, value_name = "FOLDER")]
    folder: Vec<PathBuf>,
    /// Print the plugins that load as JSON
    #[arg(long)]
    json: bool,
}

#[derive(Serialize)]
struct Entry {
    name: &'static str,
    version: &'static str,
    role: String,
    path: String,
}

pub fn run(args: Args) -> Result<(), Failure> {
    let mut folders = args.folder;
    if let Some(path) = &args.machine {
        folders.extend(Machine::plugin_folders_of(path)?);
    }
    let plugins = Plugins::discover(&folders);
    for refused in &plugins.refused {
        tell(printable(&format!(
            "refused: {}: {}",
            refused.path.display(),
            refused.why
        )));
    }
    let entry = |plugin: &tactus_runtime::plugin::Plugin| Entry {
        name: plugin.name(),
        version: plugin.version(),
        role: plugin.role().to_string(),
        path: plugin.path().display().to_string(),
    };
    let entries: Vec<Entry> = plugins.loaded.iter().map(entry).collect();
    if args.json {
        return output::print_json(&entries);
    }
    if entries.is_empty() {
        tell(
            "No plugin loads. They are looked for beside this program, in ../lib/tactus from it, and in the folders that a machine file names.",
        );
    }
    entries.iter().try_for_each(
        |Entry {
             name,
             version,
             role,
             path,
         }| {
            output::print(printable(&format!(
                "{name:<16} {version:<8} {role:<11} {path}"
            )))
        },
    )
}
