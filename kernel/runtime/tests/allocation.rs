//! The cycle's thread never calls the allocator.
//!
//! A `#[global_allocator]` would not see what a plugin or libc allocates, so this binary replaces
//! glibc's entry points themselves.
#![cfg(target_env = "gnu")]

use std::cell::Cell;
use std::ffi::{c_int, c_void};
use std::hint::black_box;
use std::sync::Arc;
use std::sync::atomic::{AtomicU64, Ordering};
use std::time::Duration;

use tactus_runtime::*;

thread_local! {
    static CALLS: Cell<u64> = const { Cell::new(0) };
}

macro_rules! hook {
    ($name:ident, $glibc:ident, ($($argument:ident: $type:ty),*) $(-> $result:ty)?) => {
        #[unsafe(no_mangle)]
        unsafe extern "C" fn $name($($argument: $type),*) $(-> $result)? {
            unsafe extern "C" {
                fn $glibc($($argument: $type),*) $(-> $result)?;
            }
            CALLS.set(CALLS.get() + 1);
            // SAFETY: the caller keeps the contract of this function, which is glibc's own.
            unsafe { $glibc($($argument),*) }
        }
    };
}

hook!(malloc, __libc_malloc, (size: usize) -> *mut c_void);
hook!(calloc, __libc_calloc, (count: usize, size: usize) -> *mut c_void);
hook!(realloc, __libc_realloc, (block: *mut c_void, size: usize) -> *mut c_void);
hook!(memalign, __libc_memalign, (alignment: usize, size: usize) -> *mut c_void);
hook!(free, __libc_free, (block: *mut c_void));

#[unsafe(no_mangle)]
unsafe extern "C" fn posix_memalign(
    block: *mut *mut c_void,
    alignment: usize,
    size: usize,
) -> c_int {
    // SAFETY: the caller gives a valid alignment, and a place for the pointer.
    unsafe {
        *block = memalign(alignment, size);
        if (*block).is_null() { libc::ENOMEM } else { 0 }
    }
}

const WIRING: &str = "
[axis.x.home]
switch = 'gpiochip0:1'
direction = 'min'
position = -2
latch_speed = 10
[device.box]
plugin = 'example'
bus = '/dev/i2c-1'
address = 0x20
[io]
emergency_stop = 'gpiochip0:2'
tool_enable = 'gpiochip0:3'
tool_power = 'pwmchip0:0'
heartbeat = 'gpiochip0:4'
flood = 'box.relay'
[io.interlocks]
door = '!box.door_closed'
";

const JOB: &str = "M4 S500\nG1 X5 F3000\nM8\nG3 X5 Y10 J5\nG4 P0.01\nM0\nG0 X0\nG1 X4000\n";

/// Homes, cuts, pauses, jogs away, returns and ends in an emergency stop, in real time, with a
/// trace and a wire log. Gives the allocator calls of the cycle's thread, `planted` included.
fn calls_in_a_session(planted: fn(u64)) -> u64 {
    let folder = tempfile::tempdir().unwrap();
    let plugin = "libtactus_example.so";
    std::fs::copy(
        std::env::current_exe().unwrap().with_file_name(plugin),
        folder.path().join(plugin),
    )
    .unwrap();
    let axes = Machine::BUILTIN.replace("[axis.y]", "[axis.y]\nbacklash = 0.05\nmax_jerk = 200000");
    let text = format!("{axes}{WIRING}[plugins]\nfolders = [{:?}]\n", folder.path());
    let machine = Arc::new(Machine::parse("machine.toml", &text).unwrap());

    let calls = Arc::new(AtomicU64::new(0));
    let mut options = Options::new(Mode::Simulated);
    options.trace = Some(Box::new(std::io::sink()));
    options.wire_log = Some(Box::new(std::io::sink()));
    let total = calls.clone();
    options.hook = Some(Box::new(move |cycle| {
        // The first cycle runs as part of the start.
        if cycle <= 1 {
            CALLS.set(0);
        }
        planted(cycle);
        total.store(CALLS.get(), Ordering::Relaxed);
    }));
    let mut kernel = Kernel::start(machine.clone(), options).unwrap();
    let handle = kernel.handle().clone();
    let mut until = |done: &dyn Fn(Status) -> bool| {
        while !done(handle.status()) {
            assert_eq!(handle.details().alarm, None);
            kernel.poll(Duration::from_millis(2));
        }
    };

    until(&|status| status.has(Status::READY));
    handle.home(&[]).unwrap();
    until(&|status| status.state() == State::Idle && status.position_known());
    handle
        .run(Job::check("job", JOB.as_bytes(), &machine, handle.setup()).unwrap())
        .unwrap();
    handle
        .set_overrides(Overrides {
            feed: 1.5,
            ..Overrides::default()
        })
        .unwrap();
    until(&|status| status.state() == State::Hold);
    handle
        .jog(&Jog {
            axes: [Some(1.0), None, None, None, None, None],
            relative: true,
            speed: None,
        })
        .unwrap();
    until(&|status| status.state() == State::Hold);
    handle.resume().unwrap();
    until(&|status| status.line == 8 && status.power > 0.0);
    handle.emergency_stop();
    let stopped = handle.status().cycles;
    while handle.status().cycles < stopped + 3 {
        std::thread::sleep(Duration::from_millis(2));
    }
    assert_eq!(handle.status().state(), State::Alarm);
    calls.load(Ordering::Relaxed)
}

#[test]
fn the_cycle_never_calls_the_allocator() {
    assert_eq!(calls_in_a_session(|_| {}), 0);
}

#[test]
fn each_kind_of_call_would_be_caught() {
    #[repr(align(256))]
    struct Aligned(#[expect(dead_code)] u8);
    let planted = |cycle| {
        if cycle == 100 {
            let mut zeroed = black_box(vec![0_u8; 64]);
            zeroed.reserve(1000);
            black_box((zeroed, Box::new(1_u8), Box::new(Aligned(1))));
        }
    };
    // calloc, realloc, malloc, posix_memalign, and three times free.
    assert_eq!(calls_in_a_session(planted), 7);
}
