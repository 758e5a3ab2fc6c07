//! The slots that hold moves, and the sequencer's place in them.

use super::CHANNELS;

#[derive(Debug, Clone, Default)]
pub(super) struct Slot {
    pub dir: u8,
    pub ticks: u32,
    pub rates: [i64; CHANNELS],
    pub slopes: [i64; CHANNELS],
    pub pending: bool,
}

/// What the sequencer does on the next clock.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub(super) enum Activity {
    Idle,
    Loading,
    Running,
    /// The last clock of a segment. The motors take it for a running one.
    Ending,
}

#[derive(Debug)]
pub(super) struct Queue {
    slots: Box<[Slot]>,
    head: usize,
    write: usize,
    pending: usize,
    loaded: bool,
    /// Ticks to go in the loaded segment.
    pub left: u32,
}

impl Queue {
    /// `depth` is a power of two.
    pub fn new(depth: usize) -> Self {
        let slots = vec![Slot::default(); depth].into();
        Self {
            slots,
            head: 0,
            write: 0,
            pending: 0,
            loaded: false,
            left: 0,
        }
    }

    pub fn reset(&mut self) {
        self.slots.fill(Slot::default());
        (self.head, self.write, self.pending, self.loaded, self.left) = (0, 0, 0, false, 0);
    }

    pub fn head(&self) -> &Slot {
        &self.slots[self.head]
    }

    /// The slot that takes the words of a move, whether it is free or not.
    pub fn write_slot(&mut self) -> &mut Slot {
        &mut self.slots[self.write]
    }

    pub fn has_room(&self) -> bool {
        self.pending < self.slots.len()
    }

    pub fn activity(&self) -> Activity {
        match (self.head().pending, self.loaded, self.left) {
            (false, ..) => Activity::Idle,
            (true, false, _) => Activity::Loading,
            (true, true, 0) => Activity::Ending,
            (true, true, _) => Activity::Running,
        }
    }

    pub fn load(&mut self) {
        self.left = self.head().ticks;
        self.loaded = true;
    }

    pub fn end_segment(&mut self) {
        self.loaded = false;
        self.head = self.invert(self.head);
    }

    pub fn finish_write(&mut self) {
        self.write = self.invert(self.write);
    }

    /// Inverts a slot's flag, and gives the slot after it. That the flag is inverted and not set
    /// is why an overrun stalls the queue.
    fn invert(&mut self, index: usize) -> usize {
        let slot = &mut self.slots[index];
        slot.pending = !slot.pending;
        self.pending = if slot.pending {
            self.pending + 1
        } else {
            self.pending - 1
        };
        (index + 1) & (self.slots.len() - 1)
    }
}
