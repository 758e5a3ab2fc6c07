//! The `tactus` command. Results go to standard output, progress and messages to standard error.

mod check;
mod ctl;
mod demo;
mod doctor;
mod failure;
mod grbl;
mod init;
mod input;
mod latency;
mod manual;
mod off;
mod output;
mod plan;
mod plugins;
mod prompt;
mod run;
mod serve;
mod signals;

use std::process::ExitCode;

use clap::{CommandFactory, Parser, Subcommand};

/// A real-time motion kernel for CNC and laser machines.
#[derive(Parser)]
#[command(name = "tactus", version, after_help = failure::EXIT_STATUS)]
struct Cli {
    #[command(subcommand)]
    command: Command,
}

#[derive(Subcommand)]
enum Command {
    /// Run a built-in job on a simulated machine, in real time
    Demo(demo::Args),
    /// Write a commented machine file to start from
    Init(init::Args),
    /// Check a machine file, without touching the machine
    Check(check::Args),
    /// Plan a job without a machine: its time, its extent and its faults
    Plan(plan::Args),
    /// Check a job, then run it on the machine or on its models
    Run(run::Args),
    /// Keep the machine switched on, and take requests on a socket
    Serve(serve::Args),
    /// Ask something of a running service
    Ctl(ctl::Args),
    /// Switch off every output of a machine whose process has ended
    Off(off::Args),
    /// Measure how late and how busy the cycle is on this host
    Latency(latency::Args),
    /// Check whether this host can run a machine on time, and say what to change
    Doctor(doctor::Args),
    /// List the plugins that load, and why the rest do not
    Plugins(plugins::Args),
    /// Print the script that completes this command in a shell
    Completions(manual::CompletionsArgs),
    /// Write the man pages
    Man(manual::ManArgs),
}

fn main() -> ExitCode {
    let result = match Cli::parse().command {
        Command::Demo(args) => demo::run(args),
        Command::Init(args) => init::run(args),
        Command::Check(args) => check::run(args),
        Command::Plan(args) => plan::run(args),
        Command::Run(args) => run::run(args),
        Command::Serve(args) => serve::run(args),
        Command::Ctl(args) => ctl::run(args),
        Command::Off(args) => off::run(args),
        Command::Latency(args) => latency::run(args),
        Command::Doctor(args) => doctor::run(args),
        Command::Plugins(args) => plugins::run(args),
        Command::Completions(args) => manual::completions(args, Cli::command()),
        Command::Man(args) => manual::man(args, Cli::command()),
    };
    result.map_or_else(failure::Failure::report, |()| ExitCode::SUCCESS)
}
