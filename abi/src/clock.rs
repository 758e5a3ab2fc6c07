//! Time. Drivers and models take it from here alone, so that they also run on a virtual clock.

use std::sync::Arc;
use std::sync::atomic::{AtomicU64, Ordering};

use abi_stable::{sabi_trait, std_types::RBox};

/// A monotonic clock in nanoseconds, the same one that stamps [`Edge`](crate::Edge)s.
#[sabi_trait]
pub trait Clock: Send + Sync + Clone {
    /// The time now.
    fn now_ns(&self) -> u64;

    /// Returns at `time_ns` or later; at once if that has passed.
    #[sabi(last_prefix_field)]
    fn sleep_until(&self, time_ns: u64);
}

/// Any [`Clock`]. Cloning it allocates.
pub type ClockBox = Clock_TO<'static, RBox<()>>;
crate::boxed!(ClockBox, Clock);

/// A clock that starts at zero and moves only when someone sleeps on it. Clones share their time.
#[derive(Debug, Clone, Default)]
pub struct VirtualClock(Arc<AtomicU64>);

impl Clock for VirtualClock {
    fn now_ns(&self) -> u64 {
        self.0.load(Ordering::Relaxed)
    }

    fn sleep_until(&self, time_ns: u64) {
        self.0.fetch_max(time_ns, Ordering::Relaxed);
    }
}
