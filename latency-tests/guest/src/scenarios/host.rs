//! What the kernel grants.

use std::fs;
use std::os::unix::process::CommandExt;

use crate::rig::laser::{LONG_CUT, Laser};
use crate::tactus::{MACHINE_FILE, Tactus, command, job_command};

const NOBODY: u32 = 65_534;

pub fn the_kernel_is_preempt_rt_and_doctor_says_so() {
    assert_eq!(fs::read_to_string("/sys/kernel/realtime").unwrap(), "1\n");
    let laser = Laser::power_on();
    let mut doctor = command(&format!("doctor -m {MACHINE_FILE} --json"));
    let findings = Tactus::start(&mut doctor).wait().done();
    let levels = |check: &str| -> Vec<_> {
        let findings = findings.as_array().unwrap().iter();
        let about = findings.filter(|finding| finding["check"] == check);
        about.map(|finding| &finding["level"]).collect()
    };
    assert_eq!(levels("preempt_rt"), ["ok"], "{findings}");
    assert_eq!(levels("device"), ["ok"; 2], "{findings}");
    laser.assert_untouched();
}

pub fn an_ordinary_user_is_told_how_to_get_real_time() {
    let laser = Laser::power_on();
    let tactus = Tactus::start(job_command(LONG_CUT).uid(NOBODY).gid(NOBODY));
    let advice = ["needs real time", "rtprio 95", "memlock unlimited"];
    tactus.wait().fault(&advice);
    laser.assert_untouched();
}
