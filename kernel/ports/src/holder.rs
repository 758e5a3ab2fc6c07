//! Holding a device alone, and finding out who else does.

use std::fs::{self, File, TryLockError};
use std::os::unix::fs::{FileTypeExt, MetadataExt, OpenOptionsExt};
use std::path::Path;

use crate::error::{OpenError, Opening};

/// Refuses what is no character device before it is opened: a named pipe could block for ever.
pub(crate) fn require_device(opening: Opening, path: impl AsRef<Path>) -> Result<(), OpenError> {
    let metadata = fs::metadata(path).map_err(|error| opening.failed(error))?;
    if metadata.file_type().is_char_device() {
        Ok(())
    } else {
        Err(opening.wrong_device())
    }
}

/// Opens the device and takes its `flock`, which lasts until it is closed or the process dies.
///
/// Nothing is configured before the lock is held, so a second opener cannot disturb the first.
pub(crate) fn open_locked(opening: Opening) -> Result<File, OpenError> {
    require_device(opening, opening.name)?;
    let file = File::options()
        .read(true)
        .write(true)
        .custom_flags(libc::O_NONBLOCK | libc::O_NOCTTY)
        .open(opening.name)
        .map_err(|error| opening.failed(error))?;
    match file.try_lock() {
        Ok(()) => Ok(file),
        Err(TryLockError::WouldBlock) => Err(opening.busy(of(opening.name))),
        Err(TryLockError::Error(error)) => Err(opening.failed(error)),
    }
}

/// The process that has locked the device, or failing that one that has it open.
pub(crate) fn of(path: &str) -> Option<String> {
    let pid = locker(path).or_else(|| opener(path))?;
    Some(match fs::read_to_string(format!("/proc/{pid}/comm")) {
        Ok(name) => format!("{} (process {pid})", name.trim_end()),
        Err(_) => format!("process {pid}"),
    })
}

/// Reads lines such as `1: FLOCK ADVISORY WRITE 812 00:05:131 0 EOF`, which any user may see.
fn locker(path: &str) -> Option<u32> {
    let metadata = fs::metadata(path).ok()?;
    let (major, minor) = (libc::major(metadata.dev()), libc::minor(metadata.dev()));
    let inode = format!("{major:02x}:{minor:02x}:{}", metadata.ino());
    fs::read_to_string("/proc/locks")
        .ok()?
        .lines()
        .find_map(
            |line| match line.split_whitespace().collect::<Vec<_>>()[..] {
                [_, "FLOCK", _, _, pid, locked, ..] if locked == inode => pid.parse().ok(),
                _ => None,
            },
        )
}

/// Searches the descriptors of the processes that this user may look into.
fn opener(path: &str) -> Option<u32> {
    let device = fs::canonicalize(path).ok()?;
    fs::read_dir("/proc").ok()?.flatten().find_map(|process| {
        let pid = process.file_name().to_str()?.parse().ok()?;
        fs::read_dir(process.path().join("fd"))
            .ok()?
            .flatten()
            .any(|fd| fs::read_link(fd.path()).is_ok_and(|target| target == device))
            .then_some(pid)
    })
}
