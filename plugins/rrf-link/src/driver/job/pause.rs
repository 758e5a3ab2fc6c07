//! A pause, and the way back to the first move that it dropped.

use std::collections::VecDeque;

use tactus_abi::sdk::Level;

use super::{JobRun, Phase};
use crate::driver::channel::{FILE, Item};
use crate::driver::session::Session;

const REASONS: [&str; 9] = [
    "by the operator",
    "by the job",
    "for a filament change",
    "by a trigger",
    "on a heater fault",
    "on a filament error",
    "on a stall",
    "on low voltage",
    "on a driver error",
];

impl Session {
    /// The firmware has paused, and has discarded the job's unanswered codes. It may also have
    /// dropped moves that it had answered, from `position` on.
    pub fn take_pause(&mut self, position: Option<u32>, reason: u8) {
        if self
            .job
            .as_ref()
            .is_none_or(|job| matches!(job.phase, Phase::Checking | Phase::Selected))
        {
            return;
        }
        self.cancel_lock(FILE);
        while self.channel(FILE).is_nested() {
            self.close_level(FILE, |_| true);
        }
        self.awaited_round = self.objects.refresh();
        let channel = &mut self.channels[usize::from(FILE)];
        channel.suspend(false);
        // Every move has been made, so what is left is to cancel the pause.
        if self.job.as_ref().is_some_and(JobRun::is_over) {
            return channel.drop_job();
        }
        let (Some(job), Some(level)) = (&mut self.job, channel.job_level()) else {
            return;
        };
        (job.phase, job.pause_round) = (Phase::Paused, self.awaited_round);
        if !job.rewind(&mut level.queue, position, reason) {
            job.failure.get_or_insert(
                "the board paused at a place in the job that it was never sent".into(),
            );
        }
        if job.failure.is_none() {
            let reason = REASONS
                .get(usize::from(reason).wrapping_sub(1))
                .unwrap_or(&"by the board");
            self.host.log(
                Level::Info,
                format_args!("paused {reason}, after line {}", job.line),
            );
        }
    }
}

impl JobRun {
    /// Makes `queue`, which holds the unanswered codes, begin where the firmware will go on.
    fn rewind(&mut self, queue: &mut VecDeque<Item>, position: Option<u32>, reason: u8) -> bool {
        let there = |item: &Item| item.code.position == position;
        if matches!(reason, 2 | 3) {
            // The job's own pause must not repeat, even if its reply is late.
            let is_pause = |item: &mut Item| {
                there(item) && matches!(item.code.m(), Some(25 | 226 | 600 | 601))
            };
            queue.pop_front_if(is_pause);
        } else if position.is_none() {
            return true;
        } else if let Some(done) = queue.iter().position(there) {
            queue.drain(..done);
        } else if let Some(first) = self.history.iter().rposition(there) {
            self.history
                .drain(first..)
                .rev()
                .for_each(|item| queue.push_front(item));
            self.line = self
                .history
                .back()
                .map_or(0, |item| item.code.line.unsigned_abs().into());
        } else {
            return false;
        }
        true
    }
}
