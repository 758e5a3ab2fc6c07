//! A measurement's figures, for people and as JSON.

use std::fmt;

use serde::Serialize;
use tactus_runtime::{Percentiles, Scheduler, printable};

use crate::verdict::board;
use crate::{Measurement, Verdict, Work};

/// The figures of a [`Measurement`]. `docs/latency.md` explains each.
#[derive(Debug, Clone, Serialize)]
pub struct Summary {
    work: &'static str,
    #[serde(skip)]
    description: String,
    scheduler: Scheduler,
    priority: Option<u8>,
    cpu: Option<usize>,
    interval_us: u32,
    spin_us: u64,
    duration_s: f64,
    cycles: u64,
    missed_periods: u64,
    overruns: u64,
    lateness_us: Percentiles,
    wake_up_us: Percentiles,
    cycle_us: Percentiles,
    bus_us: Percentiles,
    least_margin_us: Option<f64>,
    spin_cpu_percent: f64,
    page_faults: u64,
    segments: u64,
    underruns: u64,
    starved_stops: u64,
    lost_steps: Option<u64>,
    fault: Option<String>,
    verdict: Option<Verdict>,
}

impl Measurement {
    /// The share of one CPU that went into spinning for deadlines, in percent.
    pub fn spin_cpu_percent(&self) -> f64 {
        100.0 * self.timing.spun_ns as f64 / self.elapsed.as_nanos().max(1) as f64
    }

    /// The least that was left in the drive's queue in motion, in microseconds.
    pub fn least_margin_us(&self) -> Option<f64> {
        let margin = &self.timing.margin;
        match self.underruns {
            0 => (!margin.is_empty()).then(|| margin.min() as f64 / 1e3),
            _ => Some(0.0),
        }
    }

    /// What the cycle did, in words.
    pub fn description(&self) -> String {
        let mhz = f64::from(board(&self.machine).settings.clock_hz) / 1e6;
        let model = format!("on the model of a {mhz} MHz drive");
        printable(&match &self.work {
            Work::Empty => "an empty cycle".to_owned(),
            Work::Dense => format!("a dense job {model}"),
            Work::File(path) => {
                let name = path.file_name().unwrap_or_default();
                format!("{} {model}", name.display())
            }
            Work::Real => format!("a dense job on {}, motors off", board(&self.machine).spi),
        })
    }
}

impl Summary {
    /// A verdict is left out after a fault, which has cut the measurement short.
    pub fn new(found: &Measurement, with_verdict: bool) -> Self {
        let Measurement {
            machine, timing, ..
        } = found;
        let (work, modelled) = match found.work {
            Work::Empty => ("empty", false),
            Work::Dense | Work::File(_) => ("model", true),
            Work::Real => ("real", false),
        };
        Self {
            work,
            description: found.description(),
            scheduler: found.scheduler,
            priority: (found.scheduler == Scheduler::Fifo).then_some(machine.realtime.priority),
            cpu: found.cpu,
            interval_us: machine.mechanics.cycle_ns / 1000,
            spin_us: machine.spin_ns / 1000,
            duration_s: found.elapsed.as_millis() as f64 / 1e3,
            cycles: timing.work.len(),
            missed_periods: timing.missed_periods,
            overruns: timing.overruns,
            lateness_us: (&timing.lateness).into(),
            wake_up_us: (&timing.wake_up).into(),
            cycle_us: (&timing.work).into(),
            bus_us: (&timing.bus).into(),
            least_margin_us: found.least_margin_us(),
            spin_cpu_percent: (found.spin_cpu_percent() * 100.0).round() / 100.0,
            page_faults: found.page_faults,
            segments: found.segments,
            underruns: found.underruns,
            starved_stops: found.starved_stops,
            lost_steps: (modelled && found.underruns == 0 && found.fault.is_none())
                .then_some(found.lost_steps),
            fault: found.fault.clone(),
            verdict: (with_verdict && found.fault.is_none())
                .then(|| Verdict::new(machine, timing, found.underruns)),
        }
    }
}

impl fmt::Display for Summary {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        writeln!(
            f,
            "Measured   {}, for {:.1} s",
            self.description, self.duration_s
        )?;
        write!(f, "Cycle      {} µs, ", self.interval_us)?;
        match self.priority {
            Some(priority) => write!(f, "SCHED_FIFO {priority}")?,
            None => write!(f, "ordinary priority")?,
        }
        if let Some(cpu) = self.cpu {
            write!(f, ", on CPU {cpu}")?;
        }
        writeln!(
            f,
            "\nSpin       up to {} µs a cycle, which took {:.1}% of a CPU",
            self.spin_us, self.spin_cpu_percent
        )?;
        writeln!(
            f,
            "\n{:<9}{:>11}{:>11}{:>11}{:>11}",
            "µs", "p50", "p99", "p99.9", "max"
        )?;
        let rows = [
            ("Lateness", self.lateness_us),
            ("Wake-ups", self.wake_up_us),
            ("Work", self.cycle_us),
            ("Bus", self.bus_us),
        ];
        let driven = self.work != "empty";
        for (name, row) in &rows[..if driven { 4 } else { 3 }] {
            write!(f, "{name:<9}")?;
            for value in [row.p50, row.p99, row.p99_9, row.max] {
                write!(f, "{value:>11.2}")?;
            }
            writeln!(f)?;
        }
        write!(
            f,
            "\nCycles     {}, with {} missed periods, {} overruns and {} page faults",
            self.cycles, self.missed_periods, self.overruns, self.page_faults
        )?;
        if driven {
            write!(
                f,
                "\nQueue      {} segments, {} underruns",
                self.segments, self.underruns
            )?;
        }
        if let Some(margin_us) = self.least_margin_us {
            write!(f, ", least margin {:.2} ms", margin_us / 1e3)?;
        }
        if let Some(steps) = self.lost_steps {
            write!(f, "\nSteps      {steps} lost, as the model counted them")?;
        }
        if self.starved_stops > 0 {
            let stops = self.starved_stops;
            write!(
                f,
                "\nPlanner    fell behind {stops} times, and the machine braked"
            )?;
        }
        self.verdict
            .as_ref()
            .map_or(Ok(()), |verdict| write!(f, "\n\n{verdict}"))
    }
}
