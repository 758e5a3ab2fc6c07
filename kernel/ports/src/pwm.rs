//! A PWM channel, through `/sys/class/pwm`.

use std::fs::{self, File};
use std::io::{self, Write};
use std::os::unix::fs::FileExt;
use std::path::Path;
use std::time::Duration;

use tactus_abi::PortError;

/// An enabled PWM channel. Linux keeps it running after the process ends, so dropping it sets it
/// to its idle duty, and a service must do the same after a crash.
#[derive(Debug)]
pub struct Pwm {
    duty_cycle: File,
    period_ns: u32,
    idle: f64,
}

impl Pwm {
    /// Opens `channel` of the chip whose folder is `chip`, at the duty `idle`.
    pub fn open(chip: &Path, channel: u32, period_ns: u32, idle: f64) -> io::Result<Self> {
        let folder = chip.join(format!("pwm{channel}"));
        let open = || File::options().write(true).open(folder.join("duty_cycle"));
        let mut duty_cycle = open();
        if !folder.exists() {
            File::options()
                .write(true)
                .open(chip.join("export"))?
                .write_all(channel.to_string().as_bytes())?;
            // udev needs a moment to hand the new files to their group.
            for _ in 0..100 {
                duty_cycle = open();
                if duty_cycle.is_ok() {
                    break;
                }
                std::thread::sleep(Duration::from_millis(10));
            }
        }
        let duty_cycle = duty_cycle?;
        duty_cycle
            .try_lock()
            .map_err(|_| io::Error::other("another process is using it"))?;
        let mut pwm = Self {
            duty_cycle,
            period_ns,
            idle,
        };
        // The duty may never exceed the period, so either may have to be set first.
        let period = || fs::write(folder.join("period"), period_ns.to_string());
        let _ = pwm.set(idle);
        period()?;
        pwm.set(idle)
            .map_err(|error| io::Error::from_raw_os_error(error.0))?;
        fs::write(folder.join("enable"), "1")?;
        Ok(pwm)
    }

    /// Sets the share of each period, from 0 to 1, in which the pin is high. It allocates nothing.
    pub fn set(&mut self, duty: f64) -> Result<(), PortError> {
        let mut nanoseconds = (duty.clamp(0.0, 1.0) * f64::from(self.period_ns)).round() as u32;
        let mut text = [b'\n'; 11];
        let mut start = text.len() - 1;
        while start == text.len() - 1 || nanoseconds > 0 {
            start -= 1;
            text[start] = b'0' + (nanoseconds % 10) as u8;
            nanoseconds /= 10;
        }
        self.duty_cycle.write_at(&text[start..], 0)?;
        Ok(())
    }
}

impl Drop for Pwm {
    fn drop(&mut self) {
        let _ = self.set(self.idle);
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn it_starts_and_ends_idle_and_has_one_owner() {
        let chip = tempfile::tempdir().unwrap();
        let file = |name: &str| chip.path().join("pwm1").join(name);
        let line = |name: &str| {
            fs::read_to_string(file(name))
                .unwrap()
                .lines()
                .next()
                .unwrap()
                .to_owned()
        };
        fs::create_dir(chip.path().join("pwm1")).unwrap();
        fs::write(file("duty_cycle"), "150000\n").unwrap();

        let mut pwm = Pwm::open(chip.path(), 1, 200_000, 0.0).unwrap();
        assert_eq!(
            [line("duty_cycle"), line("period"), line("enable")],
            ["0", "200000", "1"]
        );
        pwm.set(0.25).unwrap();
        assert_eq!(line("duty_cycle"), "50000");
        assert!(Pwm::open(chip.path(), 1, 200_000, 0.0).is_err());
        assert_eq!(line("duty_cycle"), "50000");
        drop(pwm);
        assert_eq!(line("duty_cycle"), "0");
        assert!(Pwm::open(&chip.path().join("absent"), 0, 200_000, 0.0).is_err());
    }
}
