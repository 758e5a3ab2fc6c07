//! `tactus run` on a machine with a controller.

use std::sync::Arc;

use serde_json::json;
use tactus_runtime::{Kernel, Machine, Mode, Options, Outcome, Refusal, TextJob};

use super::Args;
use super::attend::{Attendant, Ended};
use crate::failure::Failure;
use crate::{output, signals};

pub fn run(args: &Args, machine: Arc<Machine>, mode: Mode) -> Result<(), Failure> {
    let input = &args.input;
    let flags = [
        ("--trace", args.trace.is_some()),
        ("--from-line", args.from_line.is_some()),
        ("--optional-stop", args.optional_stop),
        ("--block-delete", input.block_delete),
    ];
    if let Some((flag, _)) = flags.iter().find(|flag| flag.1) {
        return Err(Failure::input(format_args!(
            "{flag} needs Tactus's own planner, and this machine's controller plans for itself"
        )));
    }
    let job = TextJob::copy(&input.name(), input.open()?)?;
    let [wire_log] = output::create_files([&args.wire_log], &input.files())?;
    let mut options = Options::new(mode);
    options.wire_log = wire_log.map(output::boxed);

    let caught = signals::catch()?;
    let mut kernel = Kernel::start(machine, options)?;
    let handle = kernel.handle().clone();
    let controller = handle.controller().expect("the machine has one");
    let mut attendant = Attendant::new(mode, caught.stop_with(handle.clone())?, job.lines());
    let mut started = None;
    let result = attendant.attend_to(&mut kernel, |handle| {
        started = Some((handle.status().time_ns, controller.run(job)?));
        Ok(())
    });
    let seconds = started.as_ref().map_or(0.0, |started| {
        (handle.status().time_ns - started.0) as f64 / 1e9
    });
    let report = kernel.shutdown();
    attendant.finish(&report);
    if let Some(Err(refusal @ (Refusal::Invalid(_) | Refusal::State(_)))) =
        started.and_then(|started| started.1.outcome())
    {
        return Err(refusal.into());
    }

    let line = handle.details().last_job.map_or(0, |job| job.0.line);
    let (outcome, failure) = match (report.alarm.clone(), result) {
        (Some(cause), _) | (None, Err(Ended::Failed(cause))) => (Outcome::Fault, Some(cause)),
        (None, Err(Ended::Stopped(why))) => (
            Outcome::Stopped,
            Some(format!("{why}: stopped at line {line}, with the tool off")),
        ),
        (None, Ok(())) => (
            Outcome::Done,
            Some(report.file_errors.join("; ")).filter(|errors| !errors.is_empty()),
        ),
    };
    let (axes, known) = (controller.axes(), report.status.position_known());
    if args.json {
        let position: Vec<_> = axes.iter().map(|axis| output::rounded(axis.1)).collect();
        output::print_json(&json!({
            "outcome": outcome,
            "fault": report.alarm,
            "line": line,
            "job_time_s": output::rounded(seconds),
            "final_position_mm": position,
            "position_mm": position,
            "position_known": known,
            "power": output::rounded(report.status.power),
            "simulated": mode != Mode::Real,
            "scheduler": report.scheduler,
            // Only the controller knows these.
            "final_steps": null,
            "underruns": null,
            "lateness_us": null,
            "cycle_us": null,
        }))?;
    } else if handle.details().last_job.is_some() {
        let position: Vec<_> = axes
            .iter()
            .map(|(letter, mm)| format!("{letter} {mm:.3}"))
            .collect();
        let position = if known {
            position.join("  ")
        } else {
            "not known".to_owned()
        };
        output::print(format_args!(
            "Job time   {}\nPosition   {position}",
            output::duration(seconds)
        ))?;
    }
    failure.map_or(Ok(()), |cause| Err(Failure::fault(cause)))
}
