//! Bytes to lines of text, whatever their encoding and line ends.

use std::borrow::Cow;
use std::io::{ErrorKind, Read};

use encoding_rs::{Decoder, Encoding, UTF_8, UTF_16BE, UTF_16LE, WINDOWS_1252};

use crate::{Cause, Error, limits};

/// How much of a file's start decides its encoding.
const HEAD: usize = 1024;
const CHUNK: usize = 16 * 1024;
/// DOS programs end a file with Ctrl-Z.
const END_OF_FILE: u8 = 0x1a;

/// Decodes a small file as a job is decoded, and ends its lines with LF.
///
/// It takes UTF-8 and UTF-16, with or without a byte-order mark, and reads a line that is not
/// valid UTF-8 as Windows-1252. It refuses binary data.
pub fn decode_text(bytes: &[u8]) -> Result<String, Error> {
    let mut lines = Lines::new(bytes, usize::MAX);
    let mut text = String::with_capacity(bytes.len());
    while let Some((_, line)) = lines.next()? {
        text.push_str(&line);
        if lines.terminated {
            text.push('\n');
        }
    }
    if lines.looks_binary {
        return Err(Error {
            line: 1,
            cause: Cause::Binary,
        });
    }
    Ok(text)
}

/// A reader's lines, in memory that does not grow with the file.
pub(crate) struct Lines<R> {
    reader: R,
    /// The most bytes that a line may have.
    longest: usize,
    chunk: Vec<u8>,
    utf16: Option<Decoder>,
    /// Input with any UTF-16 turned into UTF-8. What lies before `start` has been handed out.
    buffer: Vec<u8>,
    start: usize,
    exhausted: bool,
    /// The last line ended with CR, so an LF that follows belongs to it.
    after_cr: bool,
    /// The last line had a line end.
    terminated: bool,
    pub number: u32,
    pub bytes_read: u64,
    /// The file's start has more control characters than text would.
    pub looks_binary: bool,
}

impl<R: Read> Lines<R> {
    /// For a job. The interpreter counts characters; this only stops a line without an end.
    pub fn of_job(reader: R) -> Self {
        Self::new(reader, limits::LINE_LENGTH * char::MAX.len_utf8())
    }

    fn new(reader: R, longest: usize) -> Self {
        Self {
            reader,
            longest,
            chunk: vec![0; CHUNK],
            utf16: None,
            buffer: Vec::new(),
            start: 0,
            exhausted: false,
            after_cr: false,
            terminated: false,
            number: 0,
            bytes_read: 0,
            looks_binary: false,
        }
    }

    /// The next line and its number.
    pub fn next(&mut self) -> Result<Option<(u32, Cow<'_, str>)>, Error> {
        let line = self.number.saturating_add(1);
        let at_line = |cause| Error { line, cause };
        let Some(length) = self.find_line().map_err(at_line)? else {
            return Ok(None);
        };
        if self.number == u32::MAX {
            return Err(at_line(Cause::TooManyLines));
        }
        self.number = line;

        let (mut bytes, rest) = self.buffer[self.start..].split_at(length);
        self.terminated = !rest.is_empty();
        self.after_cr = rest.first() == Some(&b'\r');
        self.start += length + usize::from(self.terminated);
        while let [before @ .., END_OF_FILE] = bytes {
            bytes = before;
        }
        let text = match str::from_utf8(bytes) {
            Ok(text) => Cow::Borrowed(text),
            Err(_) => WINDOWS_1252.decode_without_bom_handling(bytes).0,
        };
        Ok(Some((line, text)))
    }

    /// Reads until a whole line lies at `start`, and gives its length.
    fn find_line(&mut self) -> Result<Option<usize>, Cause> {
        let mut searched = 0;
        loop {
            if self.after_cr && self.start < self.buffer.len() {
                self.after_cr = false;
                self.start += usize::from(self.buffer[self.start] == b'\n');
            }
            let rest = &self.buffer[self.start..];
            match rest[searched..]
                .iter()
                .position(|byte| matches!(byte, b'\n' | b'\r' | 0))
            {
                Some(at) if rest[searched + at] == 0 => return Err(Cause::Binary),
                Some(at) => return Ok(Some(searched + at)),
                None if rest.len() > self.longest => return Err(Cause::LineTooLong),
                None if self.exhausted => return Ok((!rest.is_empty()).then_some(rest.len())),
                None => searched = rest.len(),
            }
            self.refill()?;
        }
    }

    fn refill(&mut self) -> Result<(), Cause> {
        self.buffer.drain(..self.start);
        self.start = 0;
        let first = self.bytes_read == 0;
        let filled = self.read_at_least(if first { HEAD } else { 1 })?;
        let mut bytes = &self.chunk[..filled];
        if first {
            let (encoding, mark) = detect(&bytes[..filled.min(HEAD)]);
            bytes = &bytes[mark..];
            self.utf16 = (encoding != UTF_8).then(|| encoding.new_decoder_without_bom_handling());
        }
        if let Some(decoder) = &mut self.utf16 {
            let kept = self.buffer.len();
            let room = decoder
                .max_utf8_buffer_length(filled)
                .expect("a chunk is small");
            self.buffer.resize(kept + room, 0);
            let (_, _, written, _) =
                decoder.decode_to_utf8(bytes, &mut self.buffer[kept..], self.exhausted);
            self.buffer.truncate(kept + written);
        } else {
            self.buffer.extend_from_slice(bytes);
        }
        if first {
            self.looks_binary = looks_binary(&self.buffer[..self.buffer.len().min(HEAD)]);
        }
        Ok(())
    }

    /// Fills the start of `chunk`, with less than `wanted` only at the end of the input.
    fn read_at_least(&mut self, wanted: usize) -> Result<usize, Cause> {
        let mut filled = 0;
        while filled < wanted && !self.exhausted {
            match self.reader.read(&mut self.chunk[filled..]) {
                Ok(0) => self.exhausted = true,
                Ok(count) => filled += count,
                Err(error) if error.kind() == ErrorKind::Interrupted => {}
                Err(error) => return Err(Cause::Read(error.to_string())),
            }
        }
        self.bytes_read += filled as u64;
        Ok(filled)
    }
}

/// The encoding, and the length of its byte-order mark.
fn detect(head: &[u8]) -> (&'static Encoding, usize) {
    if let Some(marked) = Encoding::for_bom(head) {
        return marked;
    }
    // In UTF-16 an ASCII character has a zero byte beside it, which no other text has.
    let ascii_units = |low: usize| {
        let is_ascii = |byte: u8| byte.is_ascii_graphic() || byte.is_ascii_whitespace();
        head.chunks_exact(2)
            .filter(|unit| is_ascii(unit[low]) && unit[1 - low] == 0)
            .count()
    };
    let (little, big) = (ascii_units(0), ascii_units(1));
    if little.max(big) <= head.len() / 8 {
        (UTF_8, 0)
    } else if little >= big {
        (UTF_16LE, 0)
    } else {
        (UTF_16BE, 0)
    }
}

fn looks_binary(head: &[u8]) -> bool {
    let is_control =
        |byte: u8| byte.is_ascii_control() && !byte.is_ascii_whitespace() && byte != END_OF_FILE;
    let controls = head.iter().filter(|&&byte| is_control(byte)).count();
    head.contains(&0) || controls > 2 + head.len() / 25
}
