//! Waiting on non-blocking descriptors, to the nanosecond and without allocating.

use std::io;
use std::os::fd::{AsRawFd, BorrowedFd};

use tactus_abi::{Clock, PortError};

use crate::clock::{MonotonicClock, timespec};

/// Reads what is there, waiting up to `timeout_ns` for it. Gives 0 if nothing came in time.
///
/// A device has no end of file, so one means that it has gone away, and is an error.
pub(crate) fn read(fd: BorrowedFd, buffer: &mut [u8], timeout_ns: u64) -> Result<usize, PortError> {
    if buffer.is_empty() {
        return Ok(0);
    }
    let count = retry(fd, libc::POLLIN, timeout_ns, || {
        // SAFETY: the descriptor is open, and the buffer is valid for its length.
        unsafe { libc::read(fd.as_raw_fd(), buffer.as_mut_ptr().cast(), buffer.len()) }
    })?;
    Ok(count.unwrap_or(0))
}

/// Writes all of `bytes`, or gives `ETIMEDOUT` once the device has taken none for `patience_ns`.
pub(crate) fn write_all(
    fd: BorrowedFd,
    mut bytes: &[u8],
    patience_ns: u64,
) -> Result<(), PortError> {
    while !bytes.is_empty() {
        let count = retry(fd, libc::POLLOUT, patience_ns, || {
            // SAFETY: the descriptor is open, and the bytes are valid for their length.
            unsafe { libc::write(fd.as_raw_fd(), bytes.as_ptr().cast(), bytes.len()) }
        })?;
        bytes = &bytes[count.ok_or(PortError(libc::ETIMEDOUT))?..];
    }
    Ok(())
}

/// Repeats a read or write until it moves some bytes, fails, or the time is up.
fn retry(
    fd: BorrowedFd,
    events: libc::c_short,
    timeout_ns: u64,
    mut call: impl FnMut() -> isize,
) -> Result<Option<usize>, PortError> {
    let deadline_ns = MonotonicClock.now_ns().saturating_add(timeout_ns);
    let mut hung_up = false;
    loop {
        match call() {
            0 => return Err(PortError::IO),
            count @ 1.. => return Ok(Some(count as usize)),
            _ => pass_if_transient()?,
        }
        // Checked after the call, so that what arrived before a hang-up is still delivered.
        if hung_up {
            return Err(PortError::IO);
        }
        let left_ns = deadline_ns.saturating_sub(MonotonicClock.now_ns());
        if left_ns == 0 {
            return Ok(None);
        }
        let mut poll = libc::pollfd {
            fd: fd.as_raw_fd(),
            events,
            revents: 0,
        };
        // SAFETY: there is one valid `pollfd` and a valid timeout; the signal mask may be null.
        if unsafe { libc::ppoll(&mut poll, 1, &timespec(left_ns), std::ptr::null()) } < 0 {
            pass_if_transient()?;
        }
        hung_up = poll.revents & (libc::POLLHUP | libc::POLLERR) != 0;
    }
}

/// Gives the error of the system call that has just failed, unless it only means "try again".
fn pass_if_transient() -> Result<(), PortError> {
    match io::Error::last_os_error().into() {
        PortError(libc::EAGAIN | libc::EINTR) => Ok(()),
        error => Err(error),
    }
}

pub(crate) fn set_non_blocking(fd: BorrowedFd) -> io::Result<()> {
    // SAFETY: the descriptor is open, and `F_SETFL` takes an integer.
    check(unsafe { libc::fcntl(fd.as_raw_fd(), libc::F_SETFL, libc::O_NONBLOCK) })
}

/// Turns the result of a system call into its error.
pub(crate) fn check(result: libc::c_int) -> io::Result<()> {
    if result < 0 {
        Err(io::Error::last_os_error())
    } else {
        Ok(())
    }
}
