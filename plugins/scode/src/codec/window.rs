//! Flow control by credits.

use super::ABORT;

/// The firmware's receive buffer.
const BUFFER: u64 = 255;
/// It sends a credit each time it has consumed so many bytes.
const CREDIT: u64 = 16;

/// Counts bytes from the firmware's reset.
#[derive(Debug, Default)]
pub struct Window {
    sent: u64,
    consumed: u64,
}

impl Window {
    /// How many bytes may be sent now. Room for an abort is always kept back.
    pub fn room(&self) -> usize {
        (BUFFER - ABORT.len() as u64).saturating_sub(self.sent - self.consumed) as usize
    }

    pub fn sent(&self) -> u64 {
        self.sent
    }

    /// How many bytes the parser is known to have taken.
    pub fn consumed(&self) -> u64 {
        self.consumed
    }

    /// Whether so much is unconfirmed that a credit must come.
    pub fn is_owed_credit(&self) -> bool {
        self.sent - self.consumed >= CREDIT
    }

    pub fn count(&mut self, bytes: usize) {
        self.sent += bytes as u64;
    }

    /// Takes the low four bits of a credit. False if it confirms more than was sent.
    pub fn credit(&mut self, nibble: u8) -> bool {
        let gain = (u64::from(nibble) * CREDIT).wrapping_sub(self.consumed) % 256;
        let possible = self.consumed + gain <= self.sent;
        if possible {
            self.consumed += gain;
        }
        possible
    }

    /// Adds empty lines to `text`, up to the next credit. The parser takes a line only after it has
    /// executed the one before, so that credit proves `text` done, even a `W`.
    pub fn pad(&self, text: &mut Vec<u8>) {
        let padding = CREDIT - (self.sent + text.len() as u64) % CREDIT;
        text.extend(std::iter::repeat_n(b'\n', padding as usize));
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn credits_wrap_and_may_skip() {
        let mut window = Window::default();
        for (bytes, nibble, consumed) in [(200, 12, 192), (100, 2, 288), (0, 2, 288)] {
            window.count(bytes);
            assert!(window.credit(nibble));
            assert_eq!(window.consumed(), consumed);
        }
        assert_eq!(window.room(), 255 - 12 - ABORT.len());
        assert!(!window.credit(3));
    }

    #[test]
    fn padding_always_adds_a_line() {
        let mut text = vec![b'x'; 16];
        Window::default().pad(&mut text);
        assert_eq!(text.len(), 32);
    }
}
