//! Interrupts a thread's system calls.

use std::os::unix::thread::JoinHandleExt;
use std::thread;
use std::time::Duration;

/// Runs `work` on a thread that gets a signal every millisecond.
pub fn while_interrupted<T: Send + 'static>(work: impl FnOnce() -> T + Send + 'static) -> T {
    extern "C" fn do_nothing(_: libc::c_int) {}
    // SAFETY: the handler does nothing, which is safe at any moment.
    unsafe { libc::signal(libc::SIGUSR1, do_nothing as *const () as libc::sighandler_t) };
    let worker = thread::spawn(work);
    while !worker.is_finished() {
        // SAFETY: the thread has not been joined, so its handle is valid.
        unsafe { libc::pthread_kill(worker.as_pthread_t(), libc::SIGUSR1) };
        thread::sleep(Duration::from_millis(1));
    }
    worker.join().unwrap()
}
