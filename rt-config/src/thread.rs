//! Making the calling thread a real-time one.

use std::mem::MaybeUninit;

use thread_priority::{RealtimeThreadSchedulePolicy, ThreadPriority, ThreadSchedulePolicy};

use crate::limit::Limit;
use crate::{Problem, cpus};

const PREFAULT_BYTES: usize = 256 * 1024;
/// Room for the frames around the pre-faulted block, and for a signal handler.
const STACK_MARGIN_BYTES: usize = 32 * 1024;

/// What a real-time thread asks for.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub struct Request {
    /// The SCHED_FIFO priority, from 1 to 99.
    pub priority: u8,
    /// The CPU to run on. Without one it is an isolated CPU, or else the last that is allowed.
    pub cpu: Option<usize>,
}

/// What a thread got.
#[derive(Debug, Clone, Default, PartialEq, Eq)]
pub struct Granted {
    /// Whether it runs under SCHED_FIFO at the priority asked for.
    pub fifo: bool,
    /// The CPU that it is pinned to, if any.
    pub cpu: Option<usize>,
    /// What it did not get.
    pub problems: Vec<Problem>,
}

/// Gives the calling thread SCHED_FIFO, a CPU, the least timer slack and 256 KiB of pre-faulted
/// stack, as far as the host allows. Whether less will do is for the caller to decide.
///
/// Without SCHED_FIFO the thread is pinned only to a CPU that the request names: it cannot push
/// other work aside, so it is better off free to dodge it.
pub fn enter_realtime(request: &Request) -> Granted {
    let mut problems = Vec::new();
    let fifo = set_fifo(request.priority)
        .map_err(|problem| problems.push(problem))
        .is_ok();

    let candidates = match request.cpu {
        Some(cpu) => vec![cpu],
        None if fifo => cpus::candidates(),
        None => Vec::new(),
    };
    let cpu = candidates.iter().copied().find(|&cpu| cpus::pin(cpu));
    if let (None, Some(&cpu)) = (cpu, candidates.first()) {
        problems.push(Problem::CpuUnavailable { cpu });
    }

    // An ordinary thread's timers may fire 50 µs late by default. 0 would restore that default.
    // SAFETY: `PR_SET_TIMERSLACK` takes an integer.
    unsafe { libc::prctl(libc::PR_SET_TIMERSLACK, 1 as libc::c_ulong) };

    match free_stack_bytes() {
        Some(free) if free < PREFAULT_BYTES + STACK_MARGIN_BYTES => {
            problems.push(Problem::SmallStack {
                free_kib: free / 1024,
            });
        }
        _ => prefault_stack(),
    }
    Granted {
        fifo,
        cpu,
        problems,
    }
}

/// How many page faults, minor and major, the calling thread has had. It does not allocate.
pub fn thread_page_faults() -> u64 {
    // SAFETY: an `rusage` is all integers.
    let mut usage: libc::rusage = unsafe { std::mem::zeroed() };
    // SAFETY: `usage` is valid for writing.
    unsafe { libc::getrusage(libc::RUSAGE_THREAD, &mut usage) };
    usage.ru_minflt as u64 + usage.ru_majflt as u64
}

/// Gives the calling thread `SCHED_FIFO` at this priority, and leaves its CPUs as they are.
pub fn set_fifo(priority: u8) -> Result<(), Problem> {
    let value = Some(priority)
        .filter(|priority| (1..=99).contains(priority))
        .and_then(|priority| priority.try_into().ok())
        .ok_or(Problem::NoSuchPriority { priority })?;
    let limit = Limit::RealTimePriority.raise();
    thread_priority::set_thread_priority_and_policy(
        thread_priority::thread_native_id(),
        ThreadPriority::Crossplatform(value),
        ThreadSchedulePolicy::Realtime(RealtimeThreadSchedulePolicy::Fifo),
    )
    .map_err(|error| match error {
        _ if limit < priority.into() => Problem::PriorityLimit { priority, limit },
        thread_priority::Error::OS(number) => Problem::FifoRefused {
            cause: std::io::Error::from_raw_os_error(number).to_string(),
        },
        other => Problem::FifoRefused {
            cause: other.to_string(),
        },
    })
}

fn free_stack_bytes() -> Option<usize> {
    let mut attributes = MaybeUninit::uninit();
    let (mut lowest, mut size) = (std::ptr::null_mut(), 0);
    // SAFETY: the attributes are read and destroyed only after they were initialised.
    unsafe {
        if libc::pthread_getattr_np(libc::pthread_self(), attributes.as_mut_ptr()) != 0 {
            return None;
        }
        libc::pthread_attr_getstack(attributes.as_ptr(), &mut lowest, &mut size);
        libc::pthread_attr_destroy(attributes.as_mut_ptr());
    }
    (&raw const size).addr().checked_sub(lowest.addr())
}

/// Not inlined, so that the block lies below the caller's frame, where later calls will be.
#[inline(never)]
fn prefault_stack() {
    std::hint::black_box(&mut [0_u8; PREFAULT_BYTES]);
}
