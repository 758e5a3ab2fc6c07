//! TCP, and the screen that keeps web pages from using it.

use std::fs::File;
use std::io;
use std::net::{Ipv4Addr, SocketAddr, TcpListener};
use std::os::fd::OwnedFd;
use std::time::Duration;

use rustix::net::sockopt;

/// A sender whose host has been silent to TCP itself for this long has gone.
const SILENCE_MS: u32 = 5000;
const PROBE: Duration = Duration::from_secs(1);
/// No G-code begins with this many letters, and every HTTP method has as many.
const METHOD: usize = 3;
const TLS_HANDSHAKE: u8 = 0x16;

pub fn parse_address(text: &str) -> Result<SocketAddr, String> {
    let port = text.strip_prefix("localhost:").or(text.strip_prefix(':'));
    match port.unwrap_or(text).parse() {
        Ok(port) => Ok((Ipv4Addr::LOCALHOST, port).into()),
        Err(_) => text.parse().map_err(|_| {
            "give a port, such as 2323, or an IP address with one, such as 0.0.0.0:2323".to_owned()
        }),
    }
}

pub fn listen(address: SocketAddr) -> io::Result<(TcpListener, SocketAddr)> {
    let listener = TcpListener::bind(address)?;
    listener.set_nonblocking(true)?;
    let address = listener.local_addr()?;
    Ok((listener, address))
}

pub fn accept(listener: &TcpListener) -> Option<File> {
    let (stream, _) = listener.accept().ok()?;
    stream.set_nonblocking(true).ok()?;
    stream.set_nodelay(true).ok()?;
    sockopt::set_socket_keepalive(&stream, true).ok()?;
    sockopt::set_tcp_keepidle(&stream, PROBE).ok()?;
    sockopt::set_tcp_keepintvl(&stream, PROBE).ok()?;
    sockopt::set_tcp_user_timeout(&stream, SILENCE_MS).ok()?;
    Some(OwnedFd::from(stream).into())
}

pub enum Verdict {
    /// These bytes may be acted on, but what follows must still be screened.
    Undecided(Vec<u8>),
    /// It is a sender, and these are its bytes so far.
    Sender(Vec<u8>),
    Web,
}

/// Holds back the first bytes of a connection until it is clear that they begin no HTTP request,
/// plain or in TLS. Any web page can make a browser send one, with G-code for its body.
#[derive(Default)]
pub struct Screen(Vec<u8>);

impl Screen {
    pub fn take(&mut self, bytes: &[u8]) -> Verdict {
        self.0.extend(bytes);
        let blank = self
            .0
            .iter()
            .take_while(|byte| byte.is_ascii_whitespace())
            .count();
        let rest = &self.0[blank..];
        let in_method = |byte: &&u8| byte.is_ascii_alphabetic() || **byte == b'-';
        let letters = rest.iter().take_while(in_method).count();
        if letters >= METHOD || rest.first() == Some(&TLS_HANDSHAKE) {
            Verdict::Web
        } else if letters == rest.len() {
            Verdict::Undecided(self.0.drain(..blank).collect())
        } else {
            Verdict::Sender(std::mem::take(&mut self.0))
        }
    }
}
