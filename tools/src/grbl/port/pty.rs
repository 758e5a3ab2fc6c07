//! A pseudo-terminal behind a link. Its master shows a hang-up while no sender has it open.

use std::fs::{self, File};
use std::io::{self, Read};
use std::os::unix::fs::symlink;
use std::path::{Path, PathBuf};

use rustix::event::{PollFd, PollFlags, Timespec, poll};
use rustix::fs::{Mode, OFlags};
use rustix::pty::{OpenptFlags, grantpt, openpt, ptsname, unlockpt};
use rustix::termios::{self, OptionalActions, QueueSelector};

pub struct Pty {
    master: File,
    device: PathBuf,
    link: PathBuf,
    /// Whether whoever has it open has been let in or turned away. One that was turned away stays
    /// out until it closes, since it may be in the middle of a job.
    met: bool,
}

fn open() -> io::Result<(File, PathBuf)> {
    let master = openpt(OpenptFlags::RDWR | OpenptFlags::NOCTTY | OpenptFlags::CLOEXEC)?;
    grantpt(&master)?;
    unlockpt(&master)?;
    rustix::io::ioctl_fionbio(&master, true)?;
    let device = PathBuf::from(&*ptsname(&master, Vec::new())?.to_string_lossy());
    // As the control socket: for the service's user and group.
    rustix::fs::chown(&device, None, Some(rustix::process::getegid()))?;
    rustix::fs::chmod(&device, Mode::from_raw_mode(0o660))?;
    clean(&device)?;
    Ok((master.into(), device))
}

/// Takes away what a sender has left: unread answers, its modes and its exclusive use.
fn clean(device: &Path) -> io::Result<()> {
    let flags = OFlags::RDWR | OFlags::NOCTTY | OFlags::CLOEXEC | OFlags::NONBLOCK;
    let slave = rustix::fs::open(device, flags, Mode::empty())?;
    termios::ioctl_tiocnxcl(&slave)?;
    let mut modes = termios::tcgetattr(&slave)?;
    modes.make_raw();
    termios::tcsetattr(&slave, OptionalActions::Now, &modes)?;
    Ok(termios::tcflush(&slave, QueueSelector::IFlush)?)
}

/// Replaces only a link to a pseudo-terminal, as a service that was killed leaves behind.
fn point(link: &Path, device: &Path) -> io::Result<()> {
    if fs::read_link(link).is_ok_and(|old| old.parent() == device.parent()) {
        fs::remove_file(link)?;
    }
    symlink(device, link)
}

impl Pty {
    pub fn create(link: &Path) -> io::Result<Self> {
        let (master, device) = open()?;
        point(link, &device)?;
        let link = link.to_owned();
        Ok(Self {
            master,
            device,
            link,
            met: false,
        })
    }

    /// The master, if a sender has newly opened the other end.
    pub fn accept(&mut self) -> Option<File> {
        let mut polled = [PollFd::new(&self.master, PollFlags::IN)];
        poll(&mut polled, Some(&Timespec::default())).ok()?;
        let events = polled[0].revents();
        match (events.contains(PollFlags::HUP), self.met) {
            (false, false) => {
                let master = self.master.try_clone().ok()?;
                self.met = true;
                return Some(master);
            }
            (false, true) => self.discard(),
            (true, met) if met || events.contains(PollFlags::IN) => self.release(),
            (true, _) => {}
        }
        None
    }

    /// Nothing that the last sender wrote may be taken for the next one's.
    pub fn release(&mut self) {
        self.met = false;
        let _ = termios::tcflush(&self.master, QueueSelector::IFlush);
        // A sender that died with exclusive use keeps everyone but root out for good.
        if clean(&self.device).is_err()
            && let Ok((master, device)) = open()
            && point(&self.link, &device).is_ok()
        {
            (self.master, self.device) = (master, device);
        }
    }

    fn discard(&mut self) {
        let _ = self.master.read(&mut [0; 4096]);
    }
}

impl Drop for Pty {
    fn drop(&mut self) {
        if fs::read_link(&self.link).is_ok_and(|target| target == self.device) {
            let _ = fs::remove_file(&self.link);
        }
    }
}
