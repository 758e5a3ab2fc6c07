//! The other end of the socket, for programs.

use std::fs::File;
use std::io::{self, BufRead, BufReader, IoSlice, Write};
use std::mem::MaybeUninit;
use std::os::fd::AsFd;
use std::os::unix::net::UnixStream;
use std::path::Path;
use std::time::Duration;

use rustix::net::{SendAncillaryBuffer, SendAncillaryMessage, SendFlags, sendmsg};
use serde_json::Value;

use super::protocol::{Error, ErrorKind, Request, VERSION};

/// A connection to a service, with one request out at a time.
#[derive(Debug)]
pub struct Client {
    stream: BufReader<UnixStream>,
    requests: u64,
}

fn lost(error: io::Error) -> Error {
    let cause = match error.kind() {
        io::ErrorKind::WouldBlock => "the service has not answered in time".to_owned(),
        _ => format!("the connection to the service is lost: {error}"),
    };
    Error::new(ErrorKind::Failed, cause)
}

impl Client {
    /// Connects to the service that listens at `path`.
    pub fn connect(path: &Path) -> io::Result<Self> {
        Ok(Self {
            stream: BufReader::new(UnixStream::connect(path)?),
            requests: 0,
        })
    }

    /// Limits how long the service may stay silent. After that error the client is of no more use.
    pub fn set_timeout(&self, timeout: Option<Duration>) -> Result<(), Error> {
        let stream = self.stream.get_ref();
        stream.set_read_timeout(timeout).map_err(lost)
    }

    /// Asks, and waits for the reply. `job` goes with a `run`; `event` gets the events meanwhile.
    pub fn ask(
        &mut self,
        request: &Request,
        job: Option<&File>,
        mut event: impl FnMut(&Value),
    ) -> Result<Value, Error> {
        let malformed = |error| Error::new(ErrorKind::Protocol, error);
        self.requests += 1;
        let mut object = serde_json::to_value(request).map_err(malformed)?;
        (object["v"], object["id"]) = (VERSION.into(), self.requests.into());
        self.send(format!("{object}\n").as_bytes(), job)
            .map_err(lost)?;
        loop {
            let mut line = self.receive()?;
            if line.get("event").is_some() {
                event(&line);
            } else if let Some(error) = line.get_mut("error") {
                return Err(serde_json::from_value(error.take()).map_err(malformed)?);
            } else if let Some(result) = line.get_mut("ok") {
                return Ok(result.take());
            }
        }
    }

    /// The next line: after [`Request::Events`], and between requests, an event.
    pub fn receive(&mut self) -> Result<Value, Error> {
        let mut line = String::new();
        self.stream.read_line(&mut line).map_err(lost)?;
        if !line.ends_with('\n') {
            return Err(lost(io::Error::other("it was closed at the other end")));
        }
        serde_json::from_str(&line).map_err(|error| lost(error.into()))
    }

    fn send(&self, line: &[u8], job: Option<&File>) -> io::Result<()> {
        let descriptors = job.map(File::as_fd);
        let mut space = [MaybeUninit::uninit(); rustix::cmsg_space!(ScmRights(1))];
        let mut control = SendAncillaryBuffer::new(&mut space);
        if job.is_some() {
            control.push(SendAncillaryMessage::ScmRights(descriptors.as_slice()));
        }
        let mut stream = self.stream.get_ref();
        let buffers = [IoSlice::new(line)];
        let sent = sendmsg(stream, &buffers, &mut control, SendFlags::NOSIGNAL)?;
        stream.write_all(&line[sent..])
    }
}
