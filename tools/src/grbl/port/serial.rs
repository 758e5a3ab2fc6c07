//! A serial port. It cannot tell whether a sender is there, only whether the port is.

use std::fs::File;
use std::io;
use std::os::fd::OwnedFd;
use std::path::{Path, PathBuf};
use std::time::{Duration, Instant};

use serial2::SerialPort;

/// How often a port that has been unplugged is looked for.
const RETRY: Duration = Duration::from_millis(500);

enum State {
    Open(File),
    InUse,
    Lost(Instant),
}

pub struct Serial {
    path: PathBuf,
    baud: u32,
    state: State,
}

fn open(path: &Path, baud: u32) -> io::Result<File> {
    let port = SerialPort::open(path, baud)?;
    // What came before anyone listened may be the middle of a job.
    port.discard_buffers()?;
    let port = OwnedFd::from(port);
    rustix::io::ioctl_fionbio(&port, true)?;
    Ok(port.into())
}

impl Serial {
    pub fn open(path: &Path, baud: u32) -> io::Result<Self> {
        Ok(Self {
            state: State::Open(open(path, baud)?),
            path: path.to_owned(),
            baud,
        })
    }

    pub fn accept(&mut self) -> Option<File> {
        if matches!(self.state, State::Lost(since) if since.elapsed() >= RETRY) {
            let opened = open(&self.path, self.baud);
            self.state = opened.map_or(State::Lost(Instant::now()), State::Open);
        }
        match std::mem::replace(&mut self.state, State::InUse) {
            State::Open(file) => return Some(file),
            other => self.state = other,
        }
        None
    }

    pub fn release(&mut self) {
        self.state = State::Lost(Instant::now());
    }
}
