//! Runs jobs through the kernel, one after another, until a trial is over.
//!
//! Each lap has a kernel of its own. Its job is checked before that starts, so no idle cycles
//! flatter the figures, and a lap after an underrun starts as any other does.

use std::fs::File;
use std::path::Path;
use std::sync::Arc;
use std::time::{Duration, Instant};

use tactus_runtime::{
    InputError, Job, Kernel, Machine, Mode, Notice, Options, Refusal, Report, Status,
};

use crate::trial::{Course, POLL};
use crate::{DenseJob, Error, Measurement};

/// A dense job is kept in the temporary folder, where one this long takes about 20 MB.
const LONGEST_LAP: Duration = Duration::from_secs(900);
/// The trial's end, and not the job's, should stop the last lap.
const SPARE: Duration = Duration::from_secs(2);

pub(crate) fn run(
    file: Option<&Path>,
    mode: Mode,
    course: &mut Course,
    found: &mut Measurement,
) -> Result<(), Error> {
    let machine = found.machine.clone();
    for lap in 0.. {
        let job = match file {
            Some(path) => check_file(path, &machine)?,
            None => {
                let left = course.left(found.elapsed, found.timing.work.len());
                let job = DenseJob::new(&machine.mechanics, left.min(LONGEST_LAP) + SPARE);
                Job::check("the dense job", job, &machine, machine.setup())?
            }
        };
        let mut options = Options::new(mode);
        let stall = course.due_stall.clone();
        options.hook = Some(Box::new(move |_| stall.serve()));
        let mut kernel = match Kernel::start(machine.clone(), options) {
            Ok(kernel) => kernel,
            Err(error) if lap == 0 => return Err(error.into()),
            Err(error) => {
                found.fault = Some(error.to_string());
                break;
            }
        };
        let started = Instant::now();
        let ending = attend(&mut kernel, job, started, course, found);
        let report = kernel.shutdown();
        found.elapsed += started.elapsed();
        add(found, &report);
        if report.underruns == 0 {
            found.fault = report.alarm.or(ending.clone().err().map(|e| e.to_string()));
        }
        if found.fault.is_some()
            || ending == Ok(Ending::TrialOver)
            || !course.goes_on(found.elapsed, found.timing.work.len(), found.underruns)
        {
            break;
        }
    }
    Ok(())
}

pub(crate) fn check_file(path: &Path, machine: &Arc<Machine>) -> Result<Job, InputError> {
    // A pipe would be empty in the second lap, and opening one can wait for ever.
    let metadata = path.metadata();
    if metadata.is_ok_and(|metadata| !metadata.is_file()) {
        return Err(InputError::whole(path, "it is not a plain file"));
    }
    let file = File::open(path).map_err(|error| InputError::whole(path, error))?;
    let job = Job::check(&path.display().to_string(), file, machine, machine.setup())?;
    if job.survey().low == job.survey().high {
        return Err(InputError::whole(
            path,
            "it moves nothing, so there is no work to time",
        ));
    }
    Ok(job)
}

#[derive(Debug, Clone, Copy, PartialEq, Eq)]
enum Ending {
    LapOver,
    TrialOver,
}

fn attend(
    kernel: &mut Kernel,
    job: Job,
    started: Instant,
    course: &mut Course,
    found: &mut Measurement,
) -> Result<Ending, Refusal> {
    let handle = kernel.handle().clone();
    let mut job = Some(job);
    loop {
        if let Some(job) = job.take_if(|_| handle.status().has(Status::READY)) {
            handle.run(job)?;
        }
        match kernel.poll(if job.is_some() { course.period } else { POLL }) {
            Some(Notice::JobEnded(_) | Notice::Alarm(_)) => return Ok(Ending::LapOver),
            Some(Notice::Paused { .. }) => resume(kernel)?,
            Some(Notice::Warning(warning)) => found.warn(warning),
            _ => {}
        }
        let cycles = found.timing.work.len() + handle.status().cycles;
        if !course.goes_on(found.elapsed + started.elapsed(), cycles, found.underruns) {
            return Ok(Ending::TrialOver);
        }
    }
}

fn resume(kernel: &Kernel) -> Result<(), Refusal> {
    loop {
        match kernel.handle().resume() {
            Err(Refusal::Busy) => std::thread::sleep(Duration::from_millis(1)),
            result => return result,
        }
    }
}

fn add(found: &mut Measurement, report: &Report) {
    (found.scheduler, found.cpu) = (report.scheduler, report.cpu);
    found.timing.add(&report.timing);
    found.page_faults += report.page_faults;
    found.segments += report.status.segments;
    found.underruns += report.underruns;
    found.starved_stops += report.starved_stops;
    if report.alarm.is_none() {
        let motors = report.steps.iter().zip(&report.sent_steps);
        found.lost_steps += motors.map(|(at, sent)| at.abs_diff(*sent)).sum::<u64>();
    }
    for notice in &report.notices {
        if let Notice::Warning(warning) = notice {
            found.warn(warning.clone());
        }
    }
}
