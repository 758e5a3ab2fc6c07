//! The ports that senders come in by. One sender at a time is let in.

mod pty;
mod serial;
mod tcp;

use std::fs::File;
use std::io::Write;
use std::net::TcpListener;
use std::path::Path;

use tactus_runtime::printable;

use self::pty::Pty;
use self::serial::Serial;
pub use self::tcp::{Screen, Verdict, parse_address};
use super::{Args, report};
use crate::failure::Failure;
use crate::output::tell;

const TAKEN: &str = "another sender is connected; close it, then connect again";

#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum Kind {
    Pty,
    Serial,
    Tcp,
}

pub struct Ports {
    pty: Option<Pty>,
    serial: Option<Serial>,
    listener: Option<TcpListener>,
}

impl Ports {
    /// None if no port is asked for.
    pub fn open(args: &Args) -> Result<Option<Self>, Failure> {
        let name = |path: &Path| printable(&path.display().to_string());
        let failed = |place: String| {
            move |error| Failure::fault(format_args!("cannot speak Grbl on {place}: {error}"))
        };
        let (mut pty, mut serial, mut listener) = (None, None, None);
        let mut places = Vec::new();
        if let Some(address) = args.grbl_tcp {
            let (bound, address) = tcp::listen(address).map_err(failed(address.to_string()))?;
            if !address.ip().is_loopback() {
                tell(format_args!(
                    "warning: anyone who can reach {address} can move the machine and fire its tool"
                ));
            }
            listener = Some(bound);
            places.push(address.to_string());
        }
        if let Some(link) = &args.grbl_pty {
            pty = Some(Pty::create(link).map_err(failed(name(link)))?);
            places.push(name(link));
        }
        if let Some(path) = &args.grbl_serial {
            serial = Some(Serial::open(path, args.grbl_baud).map_err(failed(name(path)))?);
            places.push(name(path));
        }
        for place in &places {
            tell(format_args!("speaking Grbl on {place}"));
        }
        Ok((!places.is_empty()).then_some(Self {
            pty,
            serial,
            listener,
        }))
    }

    /// Lets a new sender in, as a file that never blocks, or turns it away if one is `seated`.
    pub fn admit(&mut self, seated: Option<Kind>) -> Option<(File, Kind)> {
        let pty = self.pty.as_mut().filter(|_| seated != Some(Kind::Pty));
        let (mut file, kind) = None
            .or_else(|| Some((pty?.accept()?, Kind::Pty)))
            .or_else(|| Some((self.serial.as_mut()?.accept()?, Kind::Serial)))
            .or_else(|| Some((tcp::accept(self.listener.as_ref()?)?, Kind::Tcp)))?;
        if seated.is_none() {
            return Some((file, kind));
        }
        let _ = file.write(report::message(TAKEN).as_bytes());
        None
    }

    /// The sender that came in by this port has gone.
    pub fn release(&mut self, kind: Kind) {
        match (kind, &mut self.pty, &mut self.serial) {
            (Kind::Pty, Some(pty), _) => pty.release(),
            (Kind::Serial, _, Some(serial)) => serial.release(),
            _ => {}
        }
    }
}
