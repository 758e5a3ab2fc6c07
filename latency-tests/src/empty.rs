//! A cycle that does nothing, with the product's real-time set-up and its way of waiting.

use std::sync::atomic::{AtomicBool, AtomicU64, Ordering};
use std::sync::mpsc;
use std::thread;
use std::time::{Duration, Instant};

use tactus_abi::ClockBox;
use tactus_ports::MonotonicClock;
use tactus_rt_config as host;
use tactus_runtime::{Pacer, Scheduler, StartError};

use crate::trial::{Course, POLL};
use crate::{Length, Measurement};

const STACK_BYTES: usize = 1 << 20;

pub(crate) fn run(course: &mut Course, found: &mut Measurement) -> Result<(), StartError> {
    let mut problems: Vec<_> = host::lock_memory().err().into_iter().collect();
    let (machine, stall) = (found.machine.clone(), course.due_stall.clone());
    let period_ns = u64::from(machine.mechanics.cycle_ns);
    let mut pacer = Pacer::new(ClockBox::boxed(MonotonicClock), period_ns, machine.spin_ns);
    let (cycles, ended) = (AtomicU64::new(0), AtomicBool::new(false));
    // Counted on the cycle's own thread, so that the number is exact.
    let most = match course.length {
        Length::Cycles(cycles) => cycles,
        Length::Time(_) => u64::MAX,
    };
    let (tell_granted, granted) = mpsc::channel();
    let (tell_to_start, start) = mpsc::channel();

    let cycle = || {
        let (start, tell_granted) = (start, tell_granted);
        let _ = tell_granted.send(host::enter_realtime(&machine.realtime));
        let _ = start.recv();
        let (started, mut faults_before) = (Instant::now(), None);
        for cycle in 1..=most {
            stall.serve();
            pacer.wait();
            pacer.finish(0, None, None);
            cycles.store(cycle, Ordering::Relaxed);
            faults_before.get_or_insert_with(host::thread_page_faults);
            if ended.load(Ordering::Relaxed) && !stall.is_due() {
                break;
            }
        }
        let faults = faults_before.map_or(0, |before| host::thread_page_faults() - before);
        (started.elapsed(), faults)
    };
    let died = || std::io::Error::other("the cycle's thread has died");
    let (elapsed, page_faults): (Duration, u64) = thread::scope(|scope| {
        let builder = thread::Builder::new().name("tactus-cycle".to_owned());
        let cycle = builder.stack_size(STACK_BYTES).spawn_scoped(scope, cycle)?;
        let granted = granted.recv().map_err(|_| died())?;
        let latency = granted.fifo.then(host::hold_cpu_latency);
        let _held = latency.and_then(|held| held.map_err(|problem| problems.push(problem)).ok());
        problems.extend(granted.problems);
        if let Some(cpu) = granted.cpu {
            host::avoid_cpu(cpu);
        }
        found.cpu = granted.cpu;
        if granted.fifo {
            found.scheduler = Scheduler::Fifo;
        }
        let _ = tell_to_start.send(());
        let started = Instant::now();
        while course.goes_on(started.elapsed(), cycles.load(Ordering::Relaxed), 0) {
            thread::sleep(POLL);
        }
        ended.store(true, Ordering::Relaxed);
        cycle.join().map_err(|_| died())
    })?;
    (found.elapsed, found.page_faults) = (elapsed, page_faults);
    found.timing = pacer.timing().clone();
    for problem in problems {
        found.warn(problem.to_string());
    }
    Ok(())
}
