//! What the operator can ask of a job.

use tactus_abi::sdk::*;

use super::{Phase, STOPPED};
use crate::codec::{CHANNELS, Code, flag};
use crate::driver::channel::{DAEMON, OPERATOR, Owner, Reply, Role, URGENT};
use crate::driver::session::Session;
use crate::driver::source::Source;

impl Session {
    pub fn run(&mut self, request: RequestId, text: Job) -> Result<(), String> {
        match self.status().state {
            ControllerState::IDLE => {}
            ControllerState::STARTING => return Err("the board is still starting".into()),
            _ => return Err("the board is busy".into()),
        }
        let (name, size) = (text.name().to_owned(), text.size());
        self.select(&name, Source::new(text), size, 0)?;
        if let Some(job) = &mut self.job {
            (job.request, job.phase) = (Some(request), Phase::Checking);
        }
        Ok(())
    }

    pub fn hold(&mut self) -> Result<(), String> {
        match &mut self.job {
            Some(job) if job.phase != Phase::Selected && !job.is_over() => job.hold_wanted = true,
            _ => return Err("the firmware can hold only a running job".into()),
        }
        Ok(())
    }

    pub fn resume(&mut self) -> Result<(), String> {
        if self
            .channels
            .iter()
            .any(|channel| channel.awaits_operator())
        {
            // A second M292 would answer the next prompt, unseen.
            if self.channel(URGENT).is_idle() {
                self.channel(URGENT).queue_line(Owner::Driver, b"M292");
            }
            return Ok(());
        }
        match &self.job {
            Some(job) if job.is_held() => self.forward(Code::new(b'M', 24)),
            Some(job) if job.phase == Phase::Pausing || job.hold_wanted => {
                return Err("the job is still coming to a hold".into());
            }
            _ => return Err("nothing is held".into()),
        }
        self.enter(Phase::Resuming);
        Ok(())
    }

    pub fn stop(&mut self) {
        let mut reply = Reply::default();
        reply.append(flag::ERROR, STOPPED.as_bytes());
        for line in std::mem::take(&mut self.channel(OPERATOR).waiting) {
            if let Role::Line(owner, _) = line.role {
                self.answer(OPERATOR, owner, &reply);
            }
        }
        if !self.channel(OPERATOR).is_idle() {
            self.abort(OPERATOR, STOPPED);
        }
        match &mut self.job {
            Some(job) if job.phase != Phase::Selected => {
                job.failure.get_or_insert(STOPPED.into());
            }
            _ => self.command("M400 M5"),
        }
        // Nothing else would end a prompt. The macros of a job end with it, and may be its pause.
        let macros_too = self.ready && self.job.is_none();
        for number in 0..CHANNELS as u8 {
            let channel = self.channel(number);
            if channel.awaits_operator() || (macros_too && number != DAEMON && channel.is_nested())
            {
                self.abort(number, STOPPED);
            }
        }
    }
}
