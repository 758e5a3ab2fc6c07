//! Tells systemd that the service is ready and that its cycle runs. Without systemd it does nothing.

use std::time::{Duration, Instant};

use sd_notify::NotifyState;
use tactus_runtime::{State, Status};

pub struct Systemd {
    ready: bool,
    /// How often the watchdog is fed, if there is one.
    period: Option<Duration>,
    fed: Instant,
    /// The count of cycles at the last look.
    cycles: u64,
}

/// If systemd does not hear, its own time-outs deal with that.
fn notify(state: NotifyState) {
    let _ = sd_notify::notify(&[state]);
}

impl Systemd {
    pub fn new() -> Self {
        Self {
            ready: false,
            period: sd_notify::watchdog_enabled().map(|timeout| timeout / 8),
            fed: Instant::now(),
            cycles: 0,
        }
    }

    pub fn attend(&mut self, status: &Status) {
        // A machine that starts in alarm is served too, or nobody could reset it.
        if !self.ready && (status.has(Status::READY) || status.state() == State::Alarm) {
            self.ready = true;
            notify(NotifyState::Ready);
        }
        if self.is_feeding_time(status.cycles) {
            notify(NotifyState::Watchdog);
        }
    }

    fn is_feeding_time(&mut self, cycles: u64) -> bool {
        let risen = std::mem::replace(&mut self.cycles, cycles) < cycles;
        let due = risen
            && self
                .period
                .is_some_and(|period| self.fed.elapsed() >= period);
        if due {
            self.fed = Instant::now();
        }
        due
    }

    pub fn stopping(self) {
        notify(NotifyState::Stopping);
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn the_watchdog_is_fed_only_while_the_count_of_cycles_rises() {
        let mut systemd = Systemd {
            period: Some(Duration::ZERO),
            ..Systemd::new()
        };
        let fed = [0, 5, 9, 9, 9, 10].map(|cycles| systemd.is_feeding_time(cycles));
        assert_eq!(fed, [false, true, true, false, false, true]);
    }
}
