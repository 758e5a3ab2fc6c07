use std::hint::black_box;
use std::thread;

use tactus_rt_config::{
    Problem, Request, avoid_cpu, enter_realtime, lock_memory, thread_page_faults,
};

use crate::process::{in_own_process, unprivileged};

const ANY_CPU: Request = Request {
    priority: 80,
    cpu: None,
};

fn allowed_cpus() -> Vec<usize> {
    core_affinity::get_core_ids()
        .unwrap()
        .iter()
        .map(|core| core.id)
        .collect()
}

/// The calling thread's policy and priority, as the kernel has them.
fn scheduling() -> (i32, i32) {
    let mut parameters = libc::sched_param { sched_priority: 0 };
    // SAFETY: `parameters` is valid for writing.
    unsafe {
        assert_eq!(libc::sched_getparam(0, &mut parameters), 0);
        (libc::sched_getscheduler(0), parameters.sched_priority)
    }
}

fn locked_kib() -> u64 {
    let status = std::fs::read_to_string("/proc/self/status").unwrap();
    let line = status
        .lines()
        .find(|line| line.starts_with("VmLck:"))
        .unwrap();
    line.split_whitespace().nth(1).unwrap().parse().unwrap()
}

fn faults_during(work: impl FnOnce()) -> u64 {
    let before = thread_page_faults();
    work();
    thread_page_faults() - before
}

#[inline(never)]
fn use_stack() {
    black_box(&mut [1_u8; 200 * 1024]);
}

#[test]
fn without_privilege_the_thread_runs_on_unpinned_and_is_told_the_fix() {
    unprivileged(0, || {
        let before = allowed_cpus();
        let granted = enter_realtime(&ANY_CPU);
        assert_eq!((granted.fifo, granted.cpu), (false, None));
        assert_eq!(
            granted.problems,
            [Problem::PriorityLimit {
                priority: 80,
                limit: 0
            }]
        );
        assert!(
            granted.problems[0]
                .to_string()
                .contains("@tactus - rtprio 95")
        );
        assert_eq!(
            (allowed_cpus(), scheduling()),
            (before, (libc::SCHED_OTHER, 0))
        );
        // SAFETY: `PR_GET_TIMERSLACK` takes no argument.
        assert_eq!(unsafe { libc::prctl(libc::PR_GET_TIMERSLACK) }, 1);
    });
}

#[test]
fn the_fix_for_a_priority_above_the_shipped_limit_reaches_it() {
    let text = Problem::PriorityLimit {
        priority: 98,
        limit: 95,
    }
    .to_string();
    assert!(
        text.contains("rtprio 98") && text.contains("LimitRTPRIO=98"),
        "{text}"
    );
}

#[test]
fn a_named_cpu_is_taken_even_without_privilege() {
    unprivileged(0, || {
        let cpu = allowed_cpus()[0];
        assert_eq!(
            enter_realtime(&Request {
                cpu: Some(cpu),
                ..ANY_CPU
            })
            .cpu,
            Some(cpu)
        );
        assert_eq!(allowed_cpus(), [cpu]);
    });
}

#[test]
fn an_impossible_priority_or_cpu_is_a_problem_and_changes_nothing() {
    in_own_process(|| {
        let before = allowed_cpus();
        for (priority, cpu) in [(0, 1023), (100, usize::MAX)] {
            let granted = enter_realtime(&Request {
                priority,
                cpu: Some(cpu),
            });
            assert_eq!(
                granted.problems,
                [
                    Problem::NoSuchPriority { priority },
                    Problem::CpuUnavailable { cpu }
                ]
            );
            assert_eq!(
                (granted.fifo, granted.cpu, &allowed_cpus()),
                (false, None, &before)
            );
        }
    });
}

#[test]
fn the_stack_is_faulted_in_beforehand() {
    unprivileged(0, || {
        // Both threads exist at once, so that neither gets the other's used stack.
        let untouched = thread::spawn(|| {
            let prepared = thread::spawn(|| {
                enter_realtime(&ANY_CPU);
                thread::spawn(use_stack).join().unwrap();
                faults_during(use_stack)
            });
            assert_eq!(prepared.join().unwrap(), 0);
            faults_during(use_stack)
        });
        assert!(untouched.join().unwrap() > 0);
    });
}

#[test]
fn a_small_stack_is_reported_and_not_overrun() {
    unprivileged(0, || {
        let small = thread::Builder::new().stack_size(128 * 1024);
        let granted = small
            .spawn(|| enter_realtime(&ANY_CPU))
            .unwrap()
            .join()
            .unwrap();
        assert!(
            matches!(granted.problems[..], [_, Problem::SmallStack { .. }]),
            "{granted:?}"
        );
    });
}

#[test]
fn a_thread_leaves_the_cycles_cpu_if_there_is_another() {
    in_own_process(|| {
        let all = allowed_cpus();
        // The second round starts from a mask that the first has narrowed.
        for cpu in [all[0], all[all.len() - 1]] {
            assert_eq!(avoid_cpu(cpu), all.len() > 1);
            assert_eq!(allowed_cpus().contains(&cpu), all.len() == 1);
        }
    });
}

#[test]
fn a_thread_stays_on_the_only_cpu() {
    in_own_process(|| {
        let id = allowed_cpus()[0];
        assert!(core_affinity::set_for_current(core_affinity::CoreId { id }));
        assert!(!avoid_cpu(id));
        assert_eq!(allowed_cpus(), [id]);
    });
}

fn locking_fails_and_leaves_the_process_free() {
    let problem = lock_memory().unwrap_err();
    assert!(
        problem.to_string().contains("@tactus - memlock unlimited"),
        "{problem}"
    );
    thread::spawn(|| black_box(vec![1_u8; 64 << 20]))
        .join()
        .unwrap();
    assert_eq!(locked_kib(), 0);
}

#[test]
fn under_a_small_memlock_limit_nothing_is_locked() {
    unprivileged(8 << 20, locking_fails_and_leaves_the_process_free);
}

#[test]
fn under_a_memlock_limit_of_zero_nothing_is_locked() {
    unprivileged(0, locking_fails_and_leaves_the_process_free);
}

#[test]
#[ignore = "needs root, for SCHED_FIFO"]
fn with_privilege_the_thread_is_fifo_and_pinned_to_the_same_cpu_each_time() {
    in_own_process(|| {
        let cycle = || {
            let granted = enter_realtime(&ANY_CPU);
            assert_eq!((granted.fifo, granted.problems), (true, vec![]));
            assert_eq!(scheduling(), (libc::SCHED_FIFO, 80));
            assert_eq!(allowed_cpus(), [granted.cpu.unwrap()]);
            granted.cpu.unwrap()
        };
        let first = thread::spawn(cycle).join().unwrap();
        avoid_cpu(first);
        assert_eq!(thread::spawn(cycle).join().unwrap(), first);
    });
}

#[test]
#[ignore = "needs root, to lock memory"]
fn with_privilege_new_stacks_and_reused_heap_never_fault() {
    in_own_process(|| {
        lock_memory().unwrap();
        let before_kib = locked_kib();
        let use_heap = || drop(black_box(vec![1_u8; 48 << 20]));
        let faults = thread::spawn(move || {
            use_heap();
            faults_during(use_stack) + faults_during(use_heap)
        });
        assert_eq!(faults.join().unwrap(), 0);
        assert!(locked_kib() >= before_kib + 48 * 1024);
    });
}
