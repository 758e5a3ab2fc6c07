//! Which CPU a thread runs on.

use std::sync::OnceLock;

use core_affinity::CoreId;

/// The most CPUs that an affinity mask holds.
const MAX_CPUS: usize = libc::CPU_SETSIZE as usize;

/// Reads the kernel's list format, such as `0,2-3`. Words among the numbers are skipped.
pub(crate) fn parse_list(text: &str) -> Vec<usize> {
    let range = |item: &str| {
        let (first, last) = item.split_once('-').unwrap_or((item, item));
        Some(first.parse().ok()?..=last.parse::<usize>().ok()?.min(MAX_CPUS - 1))
    };
    text.trim().split(',').filter_map(range).flatten().collect()
}

/// The CPUs to try for the cycle, best first.
///
/// `isolcpus` takes a CPU out of the inherited mask, yet a thread may still ask for it. So an
/// isolated CPU is `allowed` only if someone chose it, with `taskset` say, and then it goes first.
pub(crate) fn by_preference(isolated: &[usize], allowed: &[usize]) -> Vec<usize> {
    let chosen = isolated.iter().rev().filter(|cpu| allowed.contains(cpu));
    chosen
        .chain(isolated.iter().rev())
        .chain(allowed.last())
        .copied()
        .collect()
}

/// This host's [`by_preference`].
pub(crate) fn candidates() -> Vec<usize> {
    let isolated = std::fs::read_to_string("/sys/devices/system/cpu/isolated").unwrap_or_default();
    by_preference(&parse_list(&isolated), allowed_at_start())
}

fn allowed_now() -> Vec<usize> {
    core_affinity::get_core_ids()
        .into_iter()
        .flatten()
        .map(|core| core.id)
        .collect()
}

/// The mask from before this crate narrowed any. Threads inherit masks, so without it a second
/// cycle, started by a thread that avoids the first one's CPU, would land on another.
fn allowed_at_start() -> &'static [usize] {
    static ALLOWED: OnceLock<Vec<usize>> = OnceLock::new();
    ALLOWED.get_or_init(allowed_now)
}

/// Pins the calling thread, and says whether that worked.
pub(crate) fn pin(cpu: usize) -> bool {
    allowed_at_start();
    cpu < MAX_CPUS && core_affinity::set_for_current(CoreId { id: cpu })
}

/// Keeps the calling thread, and those it starts later, off `cpu`.
///
/// Gives false, and changes nothing, if the process has no other CPU.
pub fn avoid_cpu(cpu: usize) -> bool {
    [allowed_at_start().to_vec(), allowed_now()]
        .iter()
        .rev()
        .any(|allowed| {
            // SAFETY: a `cpu_set_t` is an array of integers, and all zeros is the empty set.
            let mut set: libc::cpu_set_t = unsafe { std::mem::zeroed() };
            for &other in allowed.iter().filter(|&&other| other != cpu) {
                // SAFETY: `other` came out of a set of the same size.
                unsafe { libc::CPU_SET(other, &mut set) };
            }
            // SAFETY: `set` is valid for its size. The kernel refuses an empty one.
            unsafe { libc::sched_setaffinity(0, size_of_val(&set), &set) == 0 }
        })
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn cpu_lists_are_read_as_the_kernel_writes_them() {
        assert_eq!(parse_list("0,2-4,7\n"), [0, 2, 3, 4, 7]);
        assert_eq!(parse_list("managed_irq,domain,3"), [3]);
        assert_eq!(parse_list("\n"), [0; 0]);
        assert_eq!(parse_list("(null)\n"), [0; 0]);
        assert_eq!(parse_list("0-99999999999").len(), MAX_CPUS);
    }

    #[test]
    fn an_isolated_cpu_is_preferred_though_it_is_not_in_the_mask() {
        assert_eq!(by_preference(&[1, 2], &[0, 3]), [2, 1, 3]);
    }

    #[test]
    fn an_isolated_cpu_chosen_with_taskset_goes_first() {
        assert_eq!(by_preference(&[2, 3], &[0, 2])[0], 2);
    }

    #[test]
    fn without_isolation_the_last_allowed_cpu_is_taken() {
        assert_eq!(by_preference(&[], &[0, 1, 2]), [2]);
    }
}
