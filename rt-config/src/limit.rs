//! This process's resource limits.

/// A limit that real-time work depends on.
#[derive(Clone, Copy)]
pub(crate) enum Limit {
    RealTimePriority,
    LockedBytes,
}

impl Limit {
    /// Raises the soft limit to the hard one, which needs no privilege, and gives it.
    /// Unlimited is the largest number.
    pub(crate) fn raise(self) -> u64 {
        let resource = match self {
            Self::RealTimePriority => libc::RLIMIT_RTPRIO,
            Self::LockedBytes => libc::RLIMIT_MEMLOCK,
        };
        let mut limit = libc::rlimit64 {
            rlim_cur: 0,
            rlim_max: 0,
        };
        // SAFETY: `limit` is valid for writing.
        unsafe { libc::getrlimit64(resource, &mut limit) };
        let raised = libc::rlimit64 {
            rlim_cur: limit.rlim_max,
            ..limit
        };
        // SAFETY: `raised` is valid for reading.
        match unsafe { libc::setrlimit64(resource, &raised) } {
            0 => raised.rlim_cur,
            _ => limit.rlim_cur,
        }
    }
}
