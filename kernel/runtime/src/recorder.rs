//! Takes what the cycle records, off its thread: the trace, the wire log and the flight record.

use std::collections::VecDeque;
use std::io::{self, Write};
use std::sync::Arc;
use std::sync::atomic::{AtomicBool, Ordering};

use rtrb::{Consumer, Producer, RingBuffer};
use tactus_motion::Point;

use crate::wire_log::WireLog;
use crate::{Machine, Trace};

/// Four seconds of the 1 ms cycle.
const RING_LENGTH: usize = 8192;
/// How far back a flight record reaches, in seconds.
const FLIGHT_S: f64 = 5.0;
const MAX_FLIGHT_RECORDS: usize = 20_000;

#[derive(Debug, Clone, Copy)]
pub(crate) enum Record {
    JobBegins(Point),
    /// As it goes to the drive.
    Segment {
        position: Point,
        power: f32,
        line: u32,
    },
    /// At its end. `levels` has a bit for each input, then for each output.
    Cycle {
        time_ns: u64,
        late_ns: u64,
        margin_ns: Option<u64>,
        executed: u64,
        levels: [u64; 2],
    },
}

/// The cycle's end. It never waits.
pub(crate) struct RecordTap {
    ring: Producer<Record>,
    overflowed: Arc<AtomicBool>,
}

impl RecordTap {
    pub fn push(&mut self, record: Record) {
        if self.ring.push(record).is_err() {
            self.overflowed.store(true, Ordering::Relaxed);
        }
    }
}

pub(crate) struct Recorder {
    machine: Arc<Machine>,
    ring: Consumer<Record>,
    overflowed: Arc<AtomicBool>,
    /// The trace's file until the first job begins, which leaves homing out of it.
    trace_file: Option<Box<dyn Write + Send>>,
    trace: Option<Trace>,
    wire_log: Option<WireLog>,
    wire_result: io::Result<()>,
    flight: VecDeque<Record>,
    flight_length: usize,
}

impl Recorder {
    pub fn new(
        machine: Arc<Machine>,
        trace_file: Option<Box<dyn Write + Send>>,
        wire_log: Option<WireLog>,
    ) -> (Self, RecordTap) {
        let (producer, ring) = RingBuffer::new(RING_LENGTH);
        let overflowed = Arc::<AtomicBool>::default();
        let recorder = Self {
            flight_length: ((2.0 * FLIGHT_S / machine.mechanics.cycle_s()) as usize)
                .min(MAX_FLIGHT_RECORDS),
            machine,
            ring,
            overflowed: overflowed.clone(),
            trace_file,
            trace: None,
            wire_log,
            wire_result: Ok(()),
            flight: VecDeque::new(),
        };
        (
            recorder,
            RecordTap {
                ring: producer,
                overflowed,
            },
        )
    }

    pub fn drain(&mut self) {
        while let Ok(record) = self.ring.pop() {
            match (record, &mut self.trace) {
                (Record::JobBegins(start), None) => self.begin_trace(&start),
                (
                    Record::Segment {
                        position, power, ..
                    },
                    Some(trace),
                ) => trace.add(&position, power),
                _ => {}
            }
            if self.flight.len() == self.flight_length {
                self.flight.pop_front();
            }
            self.flight.push_back(record);
        }
        if let (Some(log), Ok(())) = (&mut self.wire_log, &self.wire_result) {
            self.wire_result = log.drain();
        }
    }

    /// Closes the files, and says what is wrong with them.
    pub fn finish(&mut self) -> Vec<String> {
        self.drain();
        self.begin_trace(&Point::default());
        let gaps = self.overflowed.load(Ordering::Relaxed);
        let trace = self.trace.take().map(|trace| match trace.finish() {
            Ok(()) if gaps => Err(io::Error::other(
                "it has gaps, because the file was too slow",
            )),
            result => result,
        });
        let written = std::mem::replace(&mut self.wire_result, Ok(()));
        let wire_log = self
            .wire_log
            .take()
            .map(|log| written.and_then(|()| log.finish()));
        let complaint = |(name, result): (&str, Option<io::Result<()>>)| {
            Some(format!("the {name} is incomplete: {}", result?.err()?))
        };
        [("trace", trace), ("wire log", wire_log)]
            .into_iter()
            .filter_map(complaint)
            .collect()
    }

    /// The last seconds as text: comments that give the cause, then CSV with a row per record.
    pub fn flight_record(&mut self, cause: &str) -> String {
        self.drain();
        let (wiring, axes) = (&self.machine.wiring, self.machine.mechanics.axis_names());
        let names = |bits: u64, functions: &[crate::machine::Named], wires: bool| {
            let on = functions.iter().filter(|function| {
                let binding = function.binding;
                binding.index < 64
                    && (bits >> binding.index & 1 == 1) != (wires && binding.inverted)
            });
            on.map(|function| function.name.as_str())
                .collect::<Vec<_>>()
                .join(" ")
        };
        let letters: String = axes
            .iter()
            .flatten()
            .map(|axis| format!(",{}", axis.letter.to_ascii_lowercase()))
            .collect();
        let mut text = format!(
            "# Tactus flight record, format 1\n# Cause: {cause}\n\
             # A segment is listed as it goes to the drive, which runs it one lead later.\n\
             kind,t,late_us,margin_us,segments_run,inputs_on,outputs_on,line,power{letters}\n"
        );
        let blanks = ",".repeat(2 + axes.iter().flatten().count());
        for record in &self.flight {
            text += &match *record {
                Record::JobBegins(_) => continue,
                Record::Segment {
                    position,
                    power,
                    line,
                } => {
                    let present = position.iter().zip(axes).filter(|(_, axis)| axis.is_some());
                    let position: String = present.map(|(x, _)| format!(",{x:.6}")).collect();
                    format!("segment,,,,,,,{line},{power:.4}{position}\n")
                }
                Record::Cycle {
                    time_ns,
                    late_ns,
                    margin_ns,
                    executed,
                    levels: [inputs, outputs],
                } => format!(
                    "cycle,{:.6},{:.1},{},{executed},{},{}{blanks}\n",
                    time_ns as f64 / 1e9,
                    late_ns as f64 / 1e3,
                    margin_ns.map_or(String::new(), |ns| (ns / 1000).to_string()),
                    names(inputs, &wiring.inputs, true),
                    names(outputs, &wiring.outputs, false),
                ),
            };
        }
        text
    }

    fn begin_trace(&mut self, start: &Point) {
        if let Some(file) = self.trace_file.take() {
            self.trace = Some(Trace::new(file, &self.machine.mechanics, start));
        }
    }
}
