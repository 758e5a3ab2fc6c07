//! Limits and locked memory belong to a whole process, so each such test gets its own.

use std::process::Command;

const IN_CHILD: &str = "TACTUS_TEST_IN_CHILD";
const NOBODY: libc::uid_t = 65534;

/// Runs the calling test again in a new process, and `test` only there.
pub fn in_own_process(test: impl FnOnce()) {
    if std::env::var_os(IN_CHILD).is_some() {
        return test();
    }
    let output = Command::new(std::env::current_exe().unwrap())
        .args([
            "--exact",
            "--include-ignored",
            std::thread::current().name().unwrap(),
        ])
        .env(IN_CHILD, "1")
        .output()
        .unwrap();
    let text = String::from_utf8_lossy(&output.stdout);
    assert!(
        output.status.success() && text.contains("1 passed"),
        "{text}"
    );
}

/// Runs `test` as an ordinary user, with no real-time priority and a memlock limit of at most
/// `memlock_bytes`.
pub fn unprivileged(memlock_bytes: libc::rlim_t, test: impl FnOnce()) {
    in_own_process(|| {
        for (resource, most) in [
            (libc::RLIMIT_RTPRIO, 0),
            (libc::RLIMIT_MEMLOCK, memlock_bytes),
        ] {
            let mut limit = libc::rlimit {
                rlim_cur: 0,
                rlim_max: 0,
            };
            // SAFETY: `limit` is valid for reading and writing.
            unsafe {
                assert_eq!(libc::getrlimit(resource, &mut limit), 0);
                limit.rlim_max = limit.rlim_max.min(most);
                limit.rlim_cur = 0;
                assert_eq!(libc::setrlimit(resource, &limit), 0);
            }
        }
        // SAFETY: the calls take only integers.
        assert!(unsafe {
            libc::geteuid() != 0 || libc::setgid(NOBODY) == 0 && libc::setuid(NOBODY) == 0
        });
        test();
    });
}
