//! `tactus plan`.

use std::path::PathBuf;

use serde::Serialize;
use tactus_motion::Mechanics;
use tactus_runtime::{Job, Plan, Survey, Trace};

use crate::failure::Failure;
use crate::input::{JobArgs, load_machine, show_warnings};
use crate::output::{self, coordinates, per_axis, rounded};

#[derive(clap::Args)]
pub struct Args {
    #[command(flatten)]
    input: JobArgs,
    /// Print the result as JSON
    #[arg(long)]
    json: bool,
    /// Write the commanded position of every cycle
    #[arg(long, value_name = "CSV")]
    trace: Option<PathBuf>,
}

/// The job's time and its programmed path. `run` prints these too.
#[derive(Serialize)]
pub struct PathSummary {
    pub job_time_s: f64,
    segments: u64,
    final_position_mm: Vec<f64>,
    bbox_min_mm: Vec<f64>,
    bbox_max_mm: Vec<f64>,
    feed_length_mm: f64,
    rapid_length_mm: f64,
}

pub fn run(args: Args) -> Result<(), Failure> {
    let input = &args.input;
    let machine = load_machine(input.machine.as_deref())?;
    let (name, setup) = (input.name(), input.setup(&machine));
    let plan = if args.trace.is_none() {
        tactus_runtime::plan(&name, input.open()?, &machine, setup, |_, _| {})?
    } else {
        // Checked first, so that a bad job leaves the old files as they are.
        let start = setup.start;
        let job = Job::check(&name, input.open()?, &machine, setup)?;
        let [trace] = output::create_files([&args.trace], &input.files())?;
        let mut trace =
            trace.map(|file| Trace::new(output::boxed(file), &machine.mechanics, &start));
        let plan = job.plan(|position, segment| {
            if let Some(trace) = &mut trace {
                trace.add(position, segment.power);
            }
        })?;
        let written = trace.map_or(Ok(()), Trace::finish);
        written
            .map_err(|error| Failure::fault(format_args!("the trace is incomplete: {error}")))?;
        plan
    };
    show_warnings(&name, &plan.warnings);
    if args.json {
        output::print_json(&PathSummary::new(
            plan.seconds,
            plan.segments,
            &plan.survey,
            &machine.mechanics,
        ))
    } else {
        output::print(text(&plan, &machine.mechanics))
    }
}

impl PathSummary {
    pub fn new(seconds: f64, segments: u64, survey: &Survey, mechanics: &Mechanics) -> Self {
        Self {
            job_time_s: rounded(seconds),
            segments,
            final_position_mm: coordinates(&survey.position, mechanics),
            bbox_min_mm: coordinates(&survey.low, mechanics),
            bbox_max_mm: coordinates(&survey.high, mechanics),
            feed_length_mm: rounded(survey.feed_length),
            rapid_length_mm: rounded(survey.rapid_length),
        }
    }
}

fn text(plan: &Plan, mechanics: &Mechanics) -> String {
    let survey = &plan.survey;
    format!(
        "Job time   {}\nFeed       {:.1} mm\nRapids     {:.1} mm\nExtent     {}\nEnds at    {}",
        output::duration(plan.seconds),
        survey.feed_length,
        survey.rapid_length,
        per_axis(mechanics, |axis| format!(
            "{:.3} to {:.3}",
            rounded(survey.low[axis]),
            rounded(survey.high[axis])
        )),
        per_axis(mechanics, |axis| format!(
            "{:.3}",
            rounded(survey.position[axis])
        )),
    )
}
