//! The two ends of the ring between the planner and the cycle.
//!
//! Each path, such as a job, has a ring of its own. Cancelling one drops its ring, so no stale
//! piece can ever be taken for part of the next.

use rtrb::{Consumer, Producer, RingBuffer};
use tactus_abi::Segment;
use tactus_motion::{
    Action, Command, CommandKind, Item, Mechanics, Planner, Point, Segmenter, Source, Throttle,
};

/// A path from `start`, with a ring of at least `capacity` items.
pub(crate) fn open(mechanics: &Mechanics, start: Point, capacity: usize) -> (Feeder, Track) {
    let planner = Planner::new(mechanics, start);
    let (producer, consumer) = RingBuffer::new(capacity.max(planner.queue_capacity()));
    let feeder = Feeder {
        planner,
        ring: producer,
        ended: false,
    };
    let track = Track {
        segmenter: Segmenter::new(mechanics, start),
        ring: Ring(consumer),
        cycle_s: mechanics.cycle_s(),
        dwell_cycles: 0,
    };
    (feeder, track)
}

/// The planner's end.
pub(crate) struct Feeder {
    planner: Planner,
    ring: Producer<Item>,
    ended: bool,
}

impl Feeder {
    /// Moves what the planner has finished into the ring. True if it now wants a command.
    #[inline]
    pub fn deliver(&mut self) -> bool {
        while !self.ring.is_full() {
            let Some(item) = self.planner.pop() else {
                return !self.ended;
            };
            // There is room, and nobody else pushes.
            let _ = self.ring.push(item);
        }
        false
    }

    #[inline]
    pub fn push(&mut self, command: Command) {
        self.planner.push(command);
    }

    /// Whether the cycle may soon have to brake, unless more commands come.
    pub fn is_low(&self) -> bool {
        self.ring.buffer().capacity() - self.ring.slots() < self.planner.queue_reserve()
    }

    /// Says that no command follows.
    pub fn end(&mut self) {
        // One segment of rest, so that the last thing a drive or a trace gets has the tool off.
        for action in [Action::Dwell(0.0), Action::End] {
            let kind = CommandKind::Action(action);
            self.planner.push(Command { line: 0, kind });
        }
        self.ended = true;
    }
}

struct Ring(Consumer<Item>);

impl Source for Ring {
    fn available(&self) -> usize {
        self.0.slots()
    }

    fn front(&self) -> Option<&Item> {
        self.0.peek().ok()
    }

    fn advance(&mut self) {
        if let Ok(chunk) = self.0.read_chunk(1) {
            chunk.commit_all();
        }
    }
}

/// The cycle's end. Nothing here allocates, but dropping it frees memory.
pub(crate) struct Track {
    pub segmenter: Segmenter,
    ring: Ring,
    cycle_s: f64,
    /// What is left of a dwell. It is counted in segments, so the drive's clock times it.
    dwell_cycles: u64,
}

impl Track {
    /// The next segment, or none while it stands: held, at a barrier, or waiting for the planner.
    #[inline]
    pub fn next(
        &mut self,
        mut throttle: Throttle,
        passed: impl FnMut(Command),
    ) -> Option<&Segment> {
        if self.segmenter.is_at_rest() {
            if throttle == Throttle::HOLD {
                return None;
            }
            match self.barrier() {
                Some((_, Action::Dwell(seconds))) => {
                    self.dwell_cycles = ((seconds / self.cycle_s - 1e-6).ceil() as u64).max(1);
                    self.pass_barrier();
                }
                Some(_) => return None,
                None if self.is_idle() && self.ring.front().is_none() => return None,
                None => {}
            }
            if self.dwell_cycles > 0 {
                self.dwell_cycles -= 1;
                throttle = Throttle::HOLD;
            }
        }
        Some(self.segmenter.next(throttle, &mut self.ring, passed))
    }

    /// The line and the action that it stands before, until [`pass_barrier`](Self::pass_barrier).
    pub fn barrier(&self) -> Option<(u32, Action)> {
        match *self.ring.front().filter(|_| self.is_idle())? {
            Item::Barrier(Command {
                line,
                kind: CommandKind::Action(action),
            }) => Some((line, action)),
            _ => None,
        }
    }

    pub fn pass_barrier(&mut self) {
        self.ring.advance();
    }

    /// Whether it cannot go on at speed without more from the planner.
    pub fn is_hungry(&self) -> bool {
        self.segmenter.is_starved() || self.ring.front().is_none()
    }

    fn is_idle(&self) -> bool {
        self.dwell_cycles == 0 && self.segmenter.is_idle()
    }
}
