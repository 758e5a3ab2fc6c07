//! The lines of a file, read in constant memory, with a way back for loops.

use std::io::{self, BufRead, BufReader, Read, Seek};

/// Slicers put their whole settings on single lines of comment.
const MAX_LINE: usize = 64 * 1024;
const BYTE_ORDER_MARK: &[u8] = b"\xEF\xBB\xBF";

pub trait Text: Read + Seek + Send {}
impl<T: Read + Seek + Send> Text for T {}

/// The start of a line.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub struct Mark {
    pub offset: u64,
    /// From 1, or 0 where it is not known.
    pub line: i32,
}

impl Mark {
    pub const START: Self = Self { offset: 0, line: 1 };
}

pub struct Source {
    reader: BufReader<Box<dyn Text>>,
    next: Mark,
}

impl Source {
    pub fn new(text: impl Text + 'static) -> Self {
        Self {
            reader: BufReader::new(Box::new(text)),
            next: Mark::START,
        }
    }

    pub fn mark(&self) -> Mark {
        self.next
    }

    pub fn seek(&mut self, mark: Mark) -> io::Result<()> {
        self.reader
            .seek_relative(mark.offset as i64 - self.next.offset as i64)?;
        self.next = mark;
        Ok(())
    }

    fn consume(&mut self, count: usize) {
        self.reader.consume(count);
        self.next.offset += count as u64;
    }

    /// Reads a line, without its LF, CR or CRLF. Gives the offset of its text, or None at the end.
    pub fn read_line(&mut self, line: &mut Vec<u8>) -> io::Result<Option<u64>> {
        line.clear();
        if self.next.offset == 0 && self.reader.fill_buf()?.starts_with(BYTE_ORDER_MARK) {
            self.consume(BYTE_ORDER_MARK.len());
        }
        let start = self.next.offset;
        loop {
            let buffer = self.reader.fill_buf()?;
            let length = buffer
                .iter()
                .take_while(|byte| !b"\r\n".contains(byte))
                .count();
            let (ending, at_end) = (buffer.get(length).copied(), buffer.is_empty());
            line.extend(&buffer[..length]);
            self.consume(length + usize::from(ending.is_some()));
            if line.len() > MAX_LINE {
                return Err(io::Error::other(format!(
                    "the line is longer than {MAX_LINE} bytes"
                )));
            }
            if ending == Some(b'\r') && self.reader.fill_buf()?.starts_with(b"\n") {
                self.consume(1);
            }
            if at_end && line.is_empty() {
                return Ok(None);
            }
            if at_end || ending.is_some() {
                self.next.line = self.next.line.saturating_add((self.next.line > 0).into());
                return Ok(Some(start));
            }
        }
    }
}
