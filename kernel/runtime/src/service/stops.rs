//! The requests that overtake all others.
//!
//! Each kind has a thread of its own, so not even a hold that waits for a stalled cycle keeps an
//! emergency stop waiting. Those of one kind that come together are carried out as one.

use std::sync::Arc;
use std::sync::atomic::{AtomicU64, Ordering::SeqCst};
use std::sync::mpsc::{SyncSender, sync_channel};

use super::{Request, spawn};
use crate::Handle;

#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub(super) enum Stop {
    Emergency,
    Brake,
    Hold,
    CancelJog,
}

impl Stop {
    pub const ALL: [Self; 4] = [Self::Emergency, Self::Brake, Self::Hold, Self::CancelJog];

    pub fn of(request: &Request) -> Option<Self> {
        match request {
            Request::Estop => Some(Self::Emergency),
            Request::Stop => Some(Self::Brake),
            Request::Hold => Some(Self::Hold),
            Request::JogCancel => Some(Self::CancelJog),
            _ => None,
        }
    }

    /// The stops that cancel `request` if they come after it. A hold leaves sent lines waiting.
    pub fn cancelling(request: &Request) -> &'static [Self] {
        match request {
            Request::Jog { .. } => &Self::ALL,
            Request::Run { .. }
            | Request::Continue {}
            | Request::Home { .. }
            | Request::Resume {} => &Self::ALL[..3],
            Request::Send { .. } | Request::Set { .. } => &Self::ALL[..2],
            Request::Reset {} | Request::Position { .. } => &Self::ALL[..1],
            _ => &[],
        }
    }

    pub fn apply(self, handle: &Handle) {
        match self {
            Self::Emergency => handle.emergency_stop(),
            Self::Brake => handle.stop(),
            Self::Hold => handle.hold(),
            Self::CancelJog => handle.cancel_jog(),
        }
    }
}

/// How many stops of each kind had been asked for at some moment.
#[derive(Debug, Clone, Copy)]
pub(super) struct Mark([u64; 4]);

#[derive(Default)]
struct Counts {
    asked: AtomicU64,
    done: AtomicU64,
}

pub(super) struct Stops(Vec<(Arc<Counts>, SyncSender<()>)>);

impl Stops {
    pub fn start(handle: &Handle) -> std::io::Result<Self> {
        let start = |stop: Stop| {
            let (bell, rings) = sync_channel(1);
            let counts = Arc::new(Counts::default());
            let (handle, shared) = (handle.clone(), counts.clone());
            spawn("tactus-stop", move || {
                for () in rings {
                    let asked = shared.asked.load(SeqCst);
                    if asked > shared.done.load(SeqCst) {
                        stop.apply(&handle);
                        shared.done.store(asked, SeqCst);
                    }
                }
            })?;
            Ok((counts, bell))
        };
        let threads: std::io::Result<_> = Stop::ALL.into_iter().map(start).collect();
        threads.map(Self)
    }

    /// Gives a ticket for [`is_done`](Self::is_done).
    pub fn ask(&self, stop: Stop) -> u64 {
        let (counts, bell) = &self.0[stop as usize];
        let ticket = counts.asked.fetch_add(1, SeqCst) + 1;
        // A full channel is a ring that has yet to be heard.
        let _ = bell.try_send(());
        ticket
    }

    pub fn is_done(&self, stop: Stop, ticket: u64) -> bool {
        self.0[stop as usize].0.done.load(SeqCst) >= ticket
    }

    pub fn mark(&self) -> Mark {
        Mark(Stop::ALL.map(|stop| self.0[stop as usize].0.asked.load(SeqCst)))
    }

    /// The gravest of `kinds` that has been asked for since `mark`.
    pub fn since(&self, mark: Mark, kinds: &[Stop]) -> Option<Stop> {
        let now = self.mark();
        let is_new = |stop: &Stop| now.0[*stop as usize] != mark.0[*stop as usize];
        kinds.iter().copied().find(is_new)
    }
}
