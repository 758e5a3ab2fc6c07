//! Keeping the process's memory in RAM.

use std::{io, ptr};

use crate::Problem;
use crate::limit::Limit;

/// Locks all that the process has mapped and will map, and stops `malloc` from handing memory back.
/// Call it before starting threads, so that they share one heap.
///
/// Once future mappings are locked, any that passes the memlock limit fails, and the process would
/// abort in the middle of a job. So this refuses under any limit that the process could ever reach.
/// After an error nothing is locked and `malloc` is as it was.
pub fn lock_memory() -> Result<(), Problem> {
    let limit = Limit::LockedBytes.raise();
    if limit < ram_bytes() && is_enforced(limit) {
        return Err(Problem::MemoryLimit {
            limit_kib: limit / 1024,
        });
    }
    // SAFETY: the call takes only flags, and changes no memory's contents.
    if unsafe { libc::mlockall(libc::MCL_CURRENT | libc::MCL_FUTURE) } != 0 {
        let cause = io::Error::last_os_error().to_string();
        // SAFETY: as above.
        unsafe { libc::munlockall() };
        return Err(Problem::LockRefused { cause });
    }
    // Unmapping interrupts every CPU that runs one of our threads, the cycle's too, and each
    // further arena would lock a heap of its own.
    #[cfg(target_env = "gnu")]
    for (option, value) in [
        (libc::M_TRIM_THRESHOLD, -1),
        (libc::M_MMAP_MAX, 0),
        (libc::M_ARENA_MAX, 1),
    ] {
        // SAFETY: the call takes only integers, and holds the allocator's lock while it works.
        unsafe { libc::mallopt(option, value) };
    }
    Ok(())
}

fn ram_bytes() -> u64 {
    // SAFETY: `sysconf` takes only an integer.
    let [pages, page_bytes] =
        [libc::_SC_PHYS_PAGES, libc::_SC_PAGESIZE].map(|name| unsafe { libc::sysconf(name) });
    (pages as u64).saturating_mul(page_bytes as u64)
}

/// Asks the kernel for a locked mapping just over the limit, which costs no memory as it cannot be
/// touched. Our capabilities would not tell: in a user namespace `CAP_IPC_LOCK` does not count.
fn is_enforced(limit_bytes: u64) -> bool {
    let Ok(length) = usize::try_from(limit_bytes + 1) else {
        return true;
    };
    let flags = libc::MAP_PRIVATE | libc::MAP_ANONYMOUS | libc::MAP_NORESERVE | libc::MAP_LOCKED;
    // SAFETY: the kernel chooses a free address, and only that mapping is unmapped again.
    unsafe {
        let mapping = libc::mmap(ptr::null_mut(), length, libc::PROT_NONE, flags, -1, 0);
        if mapping == libc::MAP_FAILED {
            return true;
        }
        libc::munmap(mapping, length);
    }
    false
}
