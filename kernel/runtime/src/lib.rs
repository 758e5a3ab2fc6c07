//! Machine file, threads, rings and the real-time cycle.
//!
//! ```text
//!   Handle --requests--> supervisor --a ring per path--> cycle --segments--> drive
//!      |                     ^                          | |  ^
//!      +--hold, stop---------|------------------------->+ |  +--rings--> a worker per device
//!      +<-------- status page, events --------------------+--ring--> recorder: trace, logs
//! ```
//!
//! A [`Machine`] and a [`Job`] are checked through when they are made. [`plan`] runs a job with no
//! drive; a [`Kernel`] runs it on a real machine, on models in real time, or on a virtual clock,
//! all by the same code down to the ports.

mod controller;
mod cycle;
mod device;
mod error;
mod io;
mod job;
mod kernel;
mod machine;
mod notice;
mod path;
mod plan;
pub mod plugin;
mod recorder;
pub mod service;
mod status;
mod supervisor;
mod survey;
mod tap;
mod timing;
mod trace;
mod wire_log;

use std::sync::{Mutex, MutexGuard, PoisonError};

pub use controller::{Controller, TextJob, Ticket};
pub use cycle::{CycleHook, Overrides, Pacer};
pub use error::{InputError, Refusal, StartError, printable};
pub use io::switch_off;
pub use job::{Job, Reading, Remark};
pub use kernel::make_safe;
pub use kernel::{Handle, Kernel, Mode, Options, Report, Scheduler, Signal, Simulation};
pub use machine::{Device, Drive, Homing, Machine, RapcoresDrive};
pub use notice::{Notice, Outcome};
pub use plan::{Plan, plan};
pub use status::{State, Status, StatusPage};
pub use supervisor::{Details, Jog, Progress};
pub use survey::Survey;
pub use timing::{Percentiles, Timing};
pub use trace::Trace;

/// A panic elsewhere must not keep anyone from stopping the machine.
fn lock<T>(mutex: &Mutex<T>) -> MutexGuard<'_, T> {
    mutex.lock().unwrap_or_else(PoisonError::into_inner)
}
