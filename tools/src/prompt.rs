//! Waits for the operator to press Enter, without holding up the caller.

use std::io::{BufRead, IsTerminal};
use std::sync::mpsc::{self, Receiver, TryRecvError};

/// A question that is out.
pub struct Prompt(Receiver<bool>);

impl Prompt {
    /// What was typed before now does not count: it must not start a spindle near someone's hands.
    pub fn ask() -> Self {
        let (answer, answers) = mpsc::channel();
        let stdin = std::io::stdin();
        if stdin.is_terminal() {
            // SAFETY: `tcflush` takes a descriptor and a constant, and touches no memory of ours.
            unsafe { libc::tcflush(libc::STDIN_FILENO, libc::TCIFLUSH) };
        }
        let thread = std::thread::Builder::new().stack_size(1 << 18);
        // If it cannot start, the channel closes, which reads as no operator.
        let _ =
            thread.spawn(move || answer.send(matches!(stdin.lock().skip_until(b'\n'), Ok(1..))));
        Self(answers)
    }

    /// True once Enter is pressed, and false if standard input has ended.
    pub fn answer(&self) -> Option<bool> {
        match self.0.try_recv() {
            Err(TryRecvError::Empty) => None,
            answer => Some(answer.unwrap_or(false)),
        }
    }
}
