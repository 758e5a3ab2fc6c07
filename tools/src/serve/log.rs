//! Writes the notices to standard error, from a thread that a stalled reader may hold up.

use std::sync::mpsc::{Receiver, SyncSender, channel, sync_channel};
use std::time::Duration;

use tactus_abi::Level;
use tactus_runtime::Notice;

use super::Front;
use crate::failure::Failure;
use crate::output::tell;

const MAX_WAITING: usize = 1024;
const CLOSING_TIME: Duration = Duration::from_secs(1);

pub struct Log {
    lines: Option<SyncSender<String>>,
    /// Closes when all has been written.
    written: Receiver<()>,
    lost: u64,
}

impl Log {
    pub fn start(first_line: String) -> Result<Self, Failure> {
        let (lines, waiting) = sync_channel(MAX_WAITING);
        let (writing, written) = channel();
        std::thread::Builder::new()
            .name("tactus-log".to_owned())
            .stack_size(1 << 18)
            .spawn(move || {
                [first_line].into_iter().chain(waiting).for_each(tell);
                drop(writing);
            })
            .map_err(|error| Failure::fault(format_args!("cannot start a thread: {error}")))?;
        Ok(Self {
            lines: Some(lines),
            written,
            lost: 0,
        })
    }
}

impl Front for Log {
    fn notice(&mut self, notice: &Notice) {
        if matches!(notice, Notice::Log { level, .. } if *level == Level::Debug) {
            return;
        }
        let line = match self.lost {
            0 => notice.to_string(),
            lost => format!("warning: {lost} lines of this log were lost\n{notice}"),
        };
        let sent = self
            .lines
            .iter()
            .any(|to| to.try_send(line.clone()).is_ok());
        self.lost = if sent { 0 } else { self.lost + 1 };
    }
}

impl Drop for Log {
    fn drop(&mut self) {
        self.lines = None;
        let _ = self.written.recv_timeout(CLOSING_TIME);
    }
}
