//! The way into the cycle, for any ordinary thread.

use std::sync::atomic::{AtomicBool, Ordering};
use std::sync::{Arc, Mutex};

use rtrb::{Consumer, Producer, RingBuffer};

use crate::cycle::Control;
use crate::{Refusal, lock};

const RING_LENGTH: usize = 256;
/// Ordinary requests leave this much room, for stops and for the supervisor's own controls.
const RESERVE: usize = 128;

/// Clones share one ring. Its lock is held only for a push, and never by the cycle.
#[derive(Clone)]
pub(crate) struct Remote {
    /// With the number of controls sent.
    ring: Arc<Mutex<(Producer<Control>, u64)>>,
    pub emergency: Arc<AtomicBool>,
}

impl Remote {
    pub fn new() -> (Self, Consumer<Control>) {
        let (producer, consumer) = RingBuffer::new(RING_LENGTH);
        let ring = Arc::new(Mutex::new((producer, 0)));
        (
            Self {
                ring,
                emergency: Arc::default(),
            },
            consumer,
        )
    }

    /// Sends a control that must not be lost. If the cycle has fallen so far behind that it would
    /// be, the cycle finds an emergency stop instead.
    pub fn send(&self, control: Control) {
        let mut ring = lock(&self.ring);
        match ring.0.push(control) {
            Ok(()) => ring.1 += 1,
            Err(_) => self.emergency.store(true, Ordering::Relaxed),
        }
    }

    /// Refuses an ordinary request while the cycle is behind with earlier ones.
    pub fn check_room(&self) -> Result<(), Refusal> {
        (lock(&self.ring).0.slots() > RESERVE)
            .then_some(())
            .ok_or(Refusal::Busy)
    }

    /// How many controls have been sent.
    pub fn sent(&self) -> u64 {
        lock(&self.ring).1
    }
}
