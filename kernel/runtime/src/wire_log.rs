//! The wire log: one line per transfer, `SECONDS DEVICE SENT RECEIVED`.

use std::io::{self, BufWriter, Write};
use std::sync::Arc;
use std::sync::atomic::{AtomicBool, Ordering};

use rtrb::{Consumer, Producer, RingBuffer};

/// Over ten seconds of the busiest link.
const RING_BYTES: usize = 1 << 21;
/// A record in the ring starts with three of these: the time and the two lengths.
const FIELD: usize = size_of::<u64>();

/// A port's end. It never waits: what does not fit is lost, and the log says so at its end.
pub(crate) struct WireTap {
    ring: Producer<u8>,
    overflowed: Arc<AtomicBool>,
}

impl WireTap {
    pub fn record(&mut self, time_ns: u64, sent: &[u8], received: &[u8]) {
        let header = [time_ns, sent.len() as u64, received.len() as u64].map(u64::to_ne_bytes);
        match self
            .ring
            .write_chunk_uninit(3 * FIELD + sent.len() + received.len())
        {
            Ok(chunk) => {
                let bytes = header.as_flattened().iter().chain(sent).chain(received);
                chunk.fill_from_iter(bytes.copied());
            }
            Err(_) => self.overflowed.store(true, Ordering::Relaxed),
        }
    }
}

/// The file's end.
pub(crate) struct WireLog {
    file: BufWriter<Box<dyn Write + Send>>,
    origin_ns: u64,
    taps: Vec<(String, Consumer<u8>)>,
    overflowed: Arc<AtomicBool>,
}

impl WireLog {
    /// Its times count from `origin_ns`.
    pub fn new(file: Box<dyn Write + Send>, origin_ns: u64) -> Self {
        Self {
            file: BufWriter::new(file),
            origin_ns,
            taps: Vec::new(),
            overflowed: Arc::default(),
        }
    }

    pub fn tap(&mut self, device: &str) -> WireTap {
        let (ring, consumer) = RingBuffer::new(RING_BYTES);
        self.taps.push((device.to_owned(), consumer));
        WireTap {
            ring,
            overflowed: self.overflowed.clone(),
        }
    }

    pub fn drain(&mut self) -> io::Result<()> {
        let mut line = Vec::new();
        for (device, ring) in &mut self.taps {
            while !ring.is_empty() {
                // A record is committed whole, so the rest is there.
                let mut byte = || ring.pop().unwrap_or_default();
                let [time_ns, sent, received] =
                    [(); 3].map(|()| u64::from_ne_bytes([(); FIELD].map(|()| byte())));
                let time_ns = time_ns.saturating_sub(self.origin_ns);
                line.clear();
                write!(
                    line,
                    "{}.{:09} {device}",
                    time_ns / 1_000_000_000,
                    time_ns % 1_000_000_000
                )?;
                for count in [sent, received] {
                    line.extend(if count == 0 { b" -".as_slice() } else { b" " });
                    let digits = (0..count)
                        .map(|_| byte())
                        .flat_map(|byte| [byte >> 4, byte & 15]);
                    line.extend(digits.map(|digit| b"0123456789abcdef"[usize::from(digit)]));
                }
                line.push(b'\n');
                self.file.write_all(&line)?;
            }
        }
        Ok(())
    }

    pub fn finish(mut self) -> io::Result<()> {
        self.drain()?;
        self.file.flush()?;
        if self.overflowed.load(Ordering::Relaxed) {
            return Err(io::Error::other(
                "it has gaps, because the file was too slow",
            ));
        }
        Ok(())
    }
}
