//! The installed `tactus`, started as a user starts it.

use std::fs::{self, File};
use std::io::{self, Write};
use std::os::unix::process::CommandExt;
use std::process::{Child, Command, ExitStatus, Stdio};

use serde_json::Value;

use crate::time::wait_until;

pub const MACHINE_FILE: &str = "/tmp/machine.toml";
const JOB_FILE: &str = "/tmp/job.nc";
const STDOUT_FILE: &str = "/tmp/stdout";
const STDERR_FILE: &str = "/tmp/stderr";

pub struct Tactus(Child);

/// What a run left behind.
pub struct Ended {
    pub status: ExitStatus,
    /// Null if it printed none.
    pub json: Value,
    pub messages: String,
}

/// Sends a signal to a process, or for a negative id to a group. Gives whether there was one.
pub fn signal(id: i32, signal: i32) -> bool {
    // SAFETY: the call takes no pointer.
    unsafe { libc::kill(id, signal) == 0 }
}

/// `tactus ARGUMENTS`.
pub fn command(arguments: &str) -> Command {
    ordinary("/usr/bin/tactus", arguments)
}

/// A program that does not inherit our priority.
pub fn ordinary(program: &str, arguments: &str) -> Command {
    let mut command = Command::new(program);
    command
        .args(arguments.split_whitespace())
        .env("HOME", "/tmp");
    let ordinary = libc::sched_param { sched_priority: 0 };
    // SAFETY: between fork and exec this makes one system call, on a value that it owns.
    unsafe {
        command.pre_exec(
            move || match libc::sched_setscheduler(0, libc::SCHED_OTHER, &ordinary) {
                0 => Ok(()),
                _ => Err(io::Error::last_os_error()),
            },
        );
    }
    command
}

/// `tactus run` with this G-code, on the machine in [`MACHINE_FILE`].
pub fn job_command(gcode: &str) -> Command {
    fs::write(JOB_FILE, gcode).unwrap();
    command(&format!("run {JOB_FILE} -m {MACHINE_FILE} --json"))
}

impl Tactus {
    pub fn start(command: &mut Command) -> Self {
        let child = command
            .stdin(Stdio::piped())
            .stdout(File::create(STDOUT_FILE).unwrap())
            .stderr(File::create(STDERR_FILE).unwrap())
            .spawn();
        Self(child.expect("/usr/bin/tactus starts"))
    }

    pub fn start_job(gcode: &str) -> Self {
        Self::start(&mut job_command(gcode))
    }

    pub fn signal(&self, number: i32) {
        assert!(signal(self.0.id().cast_signed(), number));
    }

    pub fn press_enter(&mut self) {
        self.0.stdin.as_mut().unwrap().write_all(b"\n").unwrap();
    }

    /// Waits for something that must happen while it runs.
    #[track_caller]
    pub fn run_until(&mut self, what: &str, mut condition: impl FnMut() -> bool) {
        wait_until(what, || {
            let ended = self.0.try_wait().unwrap();
            assert!(ended.is_none(), "it ended before {what}: {}", messages());
            condition()
        });
    }

    #[track_caller]
    pub fn wait(mut self) -> Ended {
        wait_until("tactus ends", || self.0.try_wait().unwrap().is_some());
        let messages = messages();
        messages.lines().for_each(|line| println!("  | {line}"));
        Ended {
            status: self.0.wait().unwrap(),
            json: serde_json::from_slice(&fs::read(STDOUT_FILE).unwrap()).unwrap_or_default(),
            messages,
        }
    }
}

fn messages() -> String {
    fs::read_to_string(STDERR_FILE).unwrap()
}

impl Ended {
    /// It ended well. Gives what it printed.
    #[track_caller]
    pub fn done(self) -> Value {
        assert_eq!(self.status.code(), Some(0), "{}", self.json);
        self.json
    }

    /// It ended with the status of a fault, and said each of `phrases`. Gives what it printed.
    #[track_caller]
    pub fn fault(self, phrases: &[&str]) -> Value {
        assert_eq!(self.status.code(), Some(1), "{}", self.json);
        for phrase in phrases {
            assert!(self.messages.contains(phrase), "it did not say {phrase:?}");
        }
        self.json
    }
}
