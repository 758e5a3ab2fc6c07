//! The time from an IRQ edge to the start of the first SPI transfer that serves it.
//!
//! It runs in real time on a SCHED_FIFO thread, against the model, with the usual polls going on.
//! The thread sleeps until each edge and is woken by a timer. So the figure has the scheduler's
//! wake-up and the driver in it, and no GPIO interrupt or SPI controller.
//!
//! Exits with 1 if the bound is missed or the thread is not a real-time one.

use std::error::Error;
use std::process::ExitCode;
use std::sync::{Arc, Mutex};

use hdrhistogram::Histogram;
use tactus_abi::sdk::*;
use tactus_abi::sim::Simulator;
use tactus_abi::std_types::{RSlice, RSliceMut};
use tactus_abi::testkit::Bench;
use tactus_abi::{Clock, ClockBox, ModelBox, Port, PortResult, SpiBox};
use tactus_accessory_bus::codec::Command;
use tactus_accessory_bus::model::Accessory;
use tactus_accessory_bus::plugin;
use tactus_ports::MonotonicClock;
use tactus_rt_config::{Request, enter_realtime, hold_cpu_latency, lock_memory};

const EDGES: usize = 5000;
const BOUND_NS: u64 = 200 * US;
const TABLE: &str = "
spi = '/dev/spidev0.1'
irq = 'gpiochip0:23'
[module.io]
address = 1
inputs.lid = { at = 0 }
inputs.temperature = { at = 2, type = 'i16' }
outputs.air = { at = 16 }
outputs.power = { at = 18, type = 'u16' }
";

/// An accessory whose lid moves at given times.
struct Scripted {
    accessory: Accessory,
    /// The next is last.
    times_ns: Vec<u64>,
}

impl Model for Scripted {
    fn next_event_ns(&self) -> Option<u64> {
        let events = [
            self.accessory.next_event_ns(),
            self.times_ns.last().copied(),
        ];
        events.into_iter().flatten().min()
    }

    fn advance(&mut self, wires: &mut Wires) {
        self.accessory.advance(wires);
        if self.times_ns.pop_if(|ns| *ns <= wires.now_ns).is_some() {
            let open = self.times_ns.len() % 2 == 1;
            self.accessory.set(wires, "lid", open.into());
        }
    }

    fn spi(&mut self, wires: &mut Wires, port: &str, sent: &[u8], reply: &mut [u8]) {
        self.accessory.spi(wires, port, sent, reply);
    }
}

/// Notes when each read of a device's flags begins. Other transfers do not serve an IRQ.
struct Stopwatch {
    spi: SpiBox,
    starts_ns: Arc<Mutex<Vec<u64>>>,
}

impl tactus_abi::Spi for Stopwatch {
    fn transfer(&mut self, hz: u32, sent: RSlice<u8>, received: RSliceMut<u8>) -> PortResult<()> {
        if sent[1] == Command::ReadSystem(0, None).kind() {
            self.starts_ns.lock().unwrap().push(MonotonicClock.now_ns());
        }
        self.spi.transfer(hz, sent, received)
    }
}

fn measure() -> Result<Histogram<u64>, Box<dyn Error>> {
    // Far enough apart for each IRQ to be served before the next, and in no step with the polls.
    let mut random = fastrand::Rng::with_seed(1);
    let mut time_ns = SECOND;
    let mut next_edge = || {
        time_ns += random.u64(5 * MS..8 * MS);
        time_ns
    };
    let edges_ns: Vec<u64> = (0..EDGES).map(|_| next_edge()).collect();
    let model = ModelBox::guarded(Box::new(Scripted {
        accessory: Accessory::new(&Settings::new("bench.toml", TABLE, &[]))?,
        times_ns: edges_ns.iter().rev().copied().collect(),
    }));
    let ports = [
        PortSpec::spi("bus", "", 0),
        PortSpec::input_pin("irq", "", 0),
    ];
    let clock = ClockBox::boxed(MonotonicClock);
    // Read just before power-on, so that any error adds to the latency.
    let power_on_ns = MonotonicClock.now_ns();
    let sim = Simulator::new(model, &ports, clock.clone());

    let starts_ns = Arc::new(Mutex::new(Vec::with_capacity(16 * EDGES)));
    let noted = starts_ns.clone();
    let mut bench = Bench::with_ports(plugin(), TABLE, clock, move |spec| {
        Ok(match sim.open(&spec.name)? {
            Port::Spi(spi) => Port::Spi(SpiBox::boxed(Stopwatch {
                spi,
                starts_ns: noted.clone(),
            })),
            other => other,
        })
    })?;
    bench.open()?;
    bench.run_for(time_ns)?;
    bench.run_for(100 * MS)?;

    let starts_ns = starts_ns.lock().unwrap();
    let mut latency = Histogram::new(3)?;
    for edge_ns in edges_ns.iter().map(|ns| power_on_ns + ns) {
        let next = starts_ns.partition_point(|&start_ns| start_ns < edge_ns);
        latency.record(starts_ns.get(next).ok_or("an IRQ was not served")? - edge_ns)?;
    }
    Ok(latency)
}

fn main() -> Result<ExitCode, Box<dyn Error>> {
    if !std::env::args().any(|argument| argument == "--bench") {
        println!("irq_latency measures only under `cargo bench`");
        return Ok(ExitCode::SUCCESS);
    }
    let (locked, held) = (lock_memory(), hold_cpu_latency());
    let granted = enter_realtime(&Request {
        priority: 70,
        cpu: None,
    });
    let refused = [locked.as_ref().err(), held.as_ref().err()];
    for problem in granted.problems.iter().chain(refused.into_iter().flatten()) {
        eprintln!("warning: {problem}");
    }

    let latency = measure()?;
    let scheduler = if granted.fifo {
        "SCHED_FIFO"
    } else {
        "NOT real-time"
    };
    println!("IRQ edge to first SPI transfer, {EDGES} edges, {scheduler}");
    println!("in real time against the model: no GPIO or SPI hardware is in these figures");
    for (name, quantile) in [("p50", 0.5), ("p99", 0.99), ("p99.9", 0.999), ("max", 1.0)] {
        let us = latency.value_at_quantile(quantile) as f64 / US as f64;
        println!("{name:>6} {us:9.1} µs");
    }
    let met = granted.fifo && latency.value_at_quantile(0.99) <= BOUND_NS;
    let verdict = if met { "met" } else { "MISSED" };
    println!(
        "p99 at most {} µs under SCHED_FIFO: {verdict}",
        BOUND_NS / US
    );
    Ok(if met {
        ExitCode::SUCCESS
    } else {
        ExitCode::FAILURE
    })
}
