//! Background load, from `stress-ng`.

use std::path::Path;
use std::process::{Child, Command, Stdio};
use std::time::Duration;

use tempfile::TempDir;

use crate::bench::Outcome;

/// How long the workers get to reach their stride.
const WARM_UP: Duration = Duration::from_secs(1);

#[derive(Debug, Clone, Copy, PartialEq, Eq, clap::ValueEnum)]
pub enum Load {
    Idle,
    Cpu,
    MemoryDisk,
}

/// A load that runs until this is dropped.
pub struct Running(Option<(Child, TempDir)>);

impl Load {
    pub fn name(self) -> &'static str {
        match self {
            Self::Idle => "Idle",
            Self::Cpu => "CPU load",
            Self::MemoryDisk => "Memory and disk load",
        }
    }

    /// It ends by itself some time after `seconds`, in case this process is killed.
    pub fn start(self, scratch: &Path, seconds: u64) -> Outcome<Running> {
        // 0 workers are one for each CPU.
        let arguments = match self {
            Self::Idle => return Ok(Running(None)),
            Self::Cpu => "--cpu 0",
            Self::MemoryDisk => {
                "--vm 0 --vm-bytes 25% --hdd 1 --hdd-bytes 1G --hdd-opts wr-seq,rd-rnd,fsync"
            }
        };
        let folder = tempfile::tempdir_in(scratch)
            .map_err(|error| format!("cannot write in {}: {error}", scratch.display()))?;
        let child = Command::new("stress-ng")
            .args(arguments.split(' '))
            .args(["--quiet", "--timeout", &(2 * seconds + 60).to_string()])
            .current_dir(folder.path())
            .stdin(Stdio::null())
            .stdout(Stdio::null())
            .spawn()
            .map_err(|error| format!("cannot run stress-ng: {error}; install that package"))?;
        let mut running = Running(Some((child, folder)));
        std::thread::sleep(WARM_UP);
        running.check()?;
        Ok(running)
    }
}

impl Running {
    /// Figures from a load that has died would be those of an idle host.
    pub fn check(&mut self) -> Outcome<()> {
        let Some((child, _)) = &mut self.0 else {
            return Ok(());
        };
        match child.try_wait()? {
            Some(status) => Err(format!("stress-ng has ended early ({status})").into()),
            None => Ok(()),
        }
    }
}

impl Drop for Running {
    fn drop(&mut self) {
        let Some((child, _)) = &mut self.0 else {
            return;
        };
        if let Ok(None) = child.try_wait() {
            // On SIGINT it ends its workers, which SIGKILL would leave running.
            // SAFETY: the call takes only integers, and the id is still that of our unreaped child.
            unsafe { libc::kill(child.id() as libc::pid_t, libc::SIGINT) };
            let _ = child.wait();
        }
    }
}
