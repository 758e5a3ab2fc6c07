//! What this user may ask of the kernel. The hard limits count, as Tactus raises the soft ones.

use super::{Finding, Host};
use crate::problem::{MEMLOCK_FIX, rtprio_fix};

const LIMITS: &str = "/proc/self/limits";
const CAP_IPC_LOCK: u32 = 14;
const CAP_SYS_NICE: u32 = 23;

pub(super) fn rtprio(host: &Host, priority: u8) -> Finding {
    const CHECK: &str = "rtprio";
    if !(1..=99).contains(&priority) {
        return Finding::fail(
            CHECK,
            format!("there is no real-time priority {priority}"),
            "choose one from 1 to 99",
        );
    }
    if has_capability(host, CAP_SYS_NICE) {
        return Finding::ok(CHECK, format!("CAP_SYS_NICE allows priority {priority}"));
    }
    match hard_limit(host, "Max realtime priority") {
        None => Finding::unreadable(CHECK, LIMITS),
        Some(limit) if limit >= priority.into() => {
            Finding::ok(CHECK, format!("the limit allows priority {priority}"))
        }
        Some(limit) => Finding::fail(
            CHECK,
            format!("the limit is {limit}, and the cycle needs priority {priority}"),
            rtprio_fix(priority),
        ),
    }
}

/// The same rule as [`lock_memory`](crate::lock_memory): the limit must be out of reach.
pub(super) fn memlock(host: &Host) -> Finding {
    const CHECK: &str = "memlock";
    if has_capability(host, CAP_IPC_LOCK) {
        return Finding::ok(CHECK, "CAP_IPC_LOCK allows locking all memory");
    }
    let ram_bytes = host.field("/proc/meminfo", "MemTotal:").and_then(|total| {
        total
            .strip_suffix(" kB")?
            .parse::<u64>()
            .ok()?
            .checked_mul(1024)
    });
    match hard_limit(host, "Max locked memory") {
        None => Finding::unreadable(CHECK, LIMITS),
        Some(limit) if limit >= ram_bytes.unwrap_or(u64::MAX) => {
            Finding::ok(CHECK, "the limit allows locking all memory")
        }
        Some(limit) => Finding::fail(
            CHECK,
            format!(
                "the limit is {} KiB, so memory will not be locked",
                limit / 1024
            ),
            MEMLOCK_FIX,
        ),
    }
}

fn hard_limit(host: &Host, name: &str) -> Option<u64> {
    match host.field(LIMITS, name)?.split_whitespace().nth(1)? {
        "unlimited" => Some(u64::MAX),
        number => number.parse().ok(),
    }
}

/// These capabilities count only in the first user namespace, which maps every user to itself.
fn has_capability(host: &Host, bit: u32) -> bool {
    let first_namespace = host
        .text("/proc/self/uid_map")
        .is_none_or(|map| map.split_whitespace().eq(["0", "0", "4294967295"]));
    let effective = host
        .field("/proc/self/status", "CapEff:")
        .and_then(|hex| u64::from_str_radix(&hex, 16).ok());
    first_namespace && effective.is_some_and(|set| set >> bit & 1 == 1)
}
