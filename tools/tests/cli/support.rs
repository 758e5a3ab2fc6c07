//! Runs the `tactus` binary in a folder of its own.

use std::path::{Path, PathBuf};
use std::process::{Command, Output, Stdio};
use std::time::{Duration, Instant};

use serde_json::Value;
use tempfile::TempDir;

/// A three-axis laser with 80 steps/mm, a 1 ms cycle and no switches.
pub const MACHINE: &str = include_str!("../../../rt-config/machines/rapcores.toml");

/// Only a test that has failed waits this long.
pub const PATIENCE: Duration = Duration::from_secs(60);

/// The repository's root.
pub fn root() -> &'static Path {
    Path::new(env!("CARGO_MANIFEST_DIR")).parent().unwrap()
}

/// A path under the reference material beside the checkout.
pub fn shared(path: &str) -> PathBuf {
    root().join("../shared").join(path)
}

pub struct Folder(TempDir);

impl Folder {
    pub fn new() -> Self {
        Self(tempfile::tempdir().unwrap())
    }

    pub fn path(&self, name: &str) -> PathBuf {
        self.0.path().join(name)
    }

    pub fn write(&self, name: &str, content: impl AsRef<[u8]>) -> &Self {
        std::fs::write(self.path(name), content).unwrap();
        self
    }

    pub fn read(&self, name: &str) -> String {
        std::fs::read_to_string(self.path(name)).unwrap()
    }

    /// Puts a plugin into the folder `into`. Cargo builds it beside this test, as a dependency.
    pub fn add_plugin(&self, name: &str, into: &str) {
        let file = format!("libtactus_{name}.so");
        let built = std::env::current_exe().unwrap().with_file_name(&file);
        std::fs::create_dir_all(self.path(into)).unwrap();
        std::fs::copy(built, self.path(into).join(file)).unwrap();
    }

    /// Puts a copy of the binary at `name`. Another process writes it: a file that this one wrote
    /// could still be open in a child that another test has forked, and would refuse to run.
    pub fn add_binary(&self, name: &str) -> PathBuf {
        let mut install = Command::new("install");
        install
            .args(["-D", env!("CARGO_BIN_EXE_tactus")])
            .arg(self.path(name));
        assert!(install.status().unwrap().success());
        self.path(name)
    }

    /// The binary with these arguments, which are split at spaces, in this folder.
    pub fn command(&self, arguments: &str) -> Command {
        let mut command = Command::new(env!("CARGO_BIN_EXE_tactus"));
        command
            .args(arguments.split(' '))
            .current_dir(self.0.path());
        command.env("XDG_STATE_HOME", self.path("state"));
        command
            .stdin(Stdio::null())
            .stdout(Stdio::piped())
            .stderr(Stdio::piped());
        command
    }

    pub fn run(&self, arguments: &str) -> Output {
        self.command(arguments).output().unwrap()
    }

    /// The JSON that a command prints, which must succeed.
    pub fn json(&self, arguments: &str) -> Value {
        let output = self.run(arguments);
        assert!(output.status.success(), "{arguments}: {}", stderr(&output));
        json(&output)
    }

    /// The message of a command that must fail with this exit status.
    pub fn failure(&self, arguments: &str, status: i32) -> String {
        let output = self.run(arguments);
        assert_eq!(
            output.status.code(),
            Some(status),
            "{arguments}: {}",
            stderr(&output)
        );
        stderr(&output)
    }
}

pub fn json(output: &Output) -> Value {
    serde_json::from_slice(&output.stdout).unwrap()
}

pub fn stderr(output: &Output) -> String {
    String::from_utf8_lossy(&output.stderr).into_owned()
}

pub fn numbers(list: &Value) -> Vec<f64> {
    list.as_array()
        .unwrap()
        .iter()
        .map(|x| x.as_f64().unwrap())
        .collect()
}

/// Looks again and again, until something is found.
pub fn until<T>(what: &str, mut look: impl FnMut() -> Option<T>) -> T {
    let start = Instant::now();
    loop {
        if let Some(found) = look() {
            return found;
        }
        assert!(start.elapsed() < PATIENCE, "waited in vain for {what}");
        std::thread::sleep(Duration::from_millis(5));
    }
}
