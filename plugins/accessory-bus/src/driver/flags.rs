//! The changing part of a device's system map, read in one exchange.

use super::link::Link;
use super::trouble::Trouble;
use super::wire::Failure;
use crate::codec::Command;
use crate::codec::map::{irq, system};

/// The end of the queue's count.
const QUEUE_END: u8 = system::QUEUE_COUNT + 2;

#[derive(Clone, Copy, PartialEq)]
pub struct Flags([u8; (QUEUE_END - system::STATE) as usize]);

impl Flags {
    /// Without `with_queue` the exchange is shorter, and all about the queue reads as zero.
    pub fn read(link: &mut Link, address: u8, with_queue: bool) -> Result<Self, Trouble> {
        let end = if with_queue {
            QUEUE_END
        } else {
            system::TIME_DIVISION
        };
        let count = end - system::STATE;
        let bytes = link.read(
            address,
            Command::ReadSystem(system::STATE, Some(count.into())),
        )?;
        let byte = |index: usize| bytes.get(index).copied().unwrap_or(0);
        Ok(Self(std::array::from_fn(byte)))
    }

    /// Reads all of them until a quorum of readings agrees.
    pub fn read_surely(link: &mut Link, address: u8) -> Result<Self, Trouble> {
        let (mut last, mut agreeing) = (Self::read(link, address, true)?, 1);
        for _ in 0..link.max_readings() {
            let next = Self::read(link, address, true)?;
            let agrees = next.are_of(address) && last.are_of(address) && next.can_follow(last);
            agreeing = if agrees { agreeing + 1 } else { 1 };
            if agreeing >= link.quorum() {
                return Ok(next);
            }
            last = next;
        }
        Err(Trouble::Command {
            address,
            kind: Command::ReadSystem(system::STATE, None).kind(),
            failure: Failure::Garbled,
        })
    }

    /// Between two readings, IRQs may come and the queue may shrink. That it is empty is what a job
    /// waits for, so both must show that.
    fn can_follow(self, last: Self) -> bool {
        let steady = |flags: Self| {
            let set_up = (flags.state(), flags.enabled(), flags.time_division());
            let queue = (flags.queue_count(), flags.queue_length() == 0);
            (set_up, flags.rebooted(), queue)
        };
        steady(self) == steady(last) && self.queue_length() <= last.queue_length()
    }

    fn field<const N: usize>(self, at: u8) -> [u8; N] {
        std::array::from_fn(|index| self.0[usize::from(at - system::STATE) + index])
    }

    fn byte(self, at: u8) -> u8 {
        u8::from_le_bytes(self.field(at))
    }

    /// Tells them from an empty OK, which would otherwise pass for all zeros.
    pub fn are_of(self, address: u8) -> bool {
        self.byte(system::ADDRESS) == address && self.byte(system::BUFFERS) != 0
    }

    /// The enabled IRQs tell too, for only the manager has a connect IRQ.
    pub fn rebooted(self) -> bool {
        self.asserted() & irq::CONNECT != 0 || self.enabled() == irq::SYSTEM
    }

    pub fn state(self) -> u8 {
        self.byte(system::STATE)
    }

    pub fn enabled(self) -> u8 {
        self.byte(system::IRQ_ENABLED)
    }

    pub fn asserted(self) -> u8 {
        self.byte(system::IRQ_ASSERTED)
    }

    pub fn time_division(self) -> [u8; 2] {
        self.field(system::TIME_DIVISION)
    }

    pub fn queue_length(self) -> u32 {
        u32::from_le_bytes(self.field(system::QUEUE_LENGTH))
    }

    pub fn queue_is_full(self) -> bool {
        self.queue_length() >= 1 << (self.byte(system::BUFFERS) >> 4)
    }

    pub fn queue_count(self) -> u16 {
        u16::from_le_bytes(self.field(system::QUEUE_COUNT))
    }
}
