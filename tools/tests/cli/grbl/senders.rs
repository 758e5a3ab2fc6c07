//! Whole jobs from senders that others wrote. `tools/tests/senders` installs and drives them.

use std::process::Command;

use super::*;
use crate::support::{root, shared, stderr};

/// The steps that the model has counted after `sender` has streamed `job`.
fn stream(sender: &str, job: &str) -> Vec<f64> {
    let scripts = root().join("tools/tests/senders");
    let installed = Command::new(scripts.join("install")).output().unwrap();
    assert!(installed.status.success(), "{}", stderr(&installed));
    let served = Served::start(Machine::BUILTIN);
    let output = Command::new(root().join("target/senders/bin/python"))
        .arg(scripts.join("drive.py"))
        .arg(sender)
        .args([served.folder.path("tty"), shared(job)])
        .env("HOME", served.folder.path(""))
        .output()
        .unwrap();
    let told = String::from_utf8_lossy(&output.stdout);
    assert!(output.status.success(), "{told}{}", stderr(&output));
    assert_has(&told, &["held\n", "resumed\n", "done\n"]);
    served.steps()
}

#[test]
#[ignore = "needs ../shared, and installs grbl-streamer"]
fn grbl_streamer_ends_a_vector_job_on_the_exact_step() {
    // X34.55 Y11.018, at 80 steps/mm.
    let steps = stream("grbl-streamer", "gcode/lasergrbl_vector_snowflake.nc");
    assert_eq!(steps, [2764.0, 881.0, 0.0]);
}

#[test]
#[ignore = "needs ../shared and Tk, and installs bCNC"]
fn bcnc_ends_a_raster_job_on_the_exact_step() {
    let job = "gcode/bench/raster_rows_power.nc";
    let plan = Folder::new().json(&format!("plan --json {}", shared(job).display()));
    let end = numbers(&plan["final_position_mm"]);
    let expected: Vec<_> = end.iter().map(|mm| (mm * 80.0).round()).collect();
    assert_eq!(stream("bcnc", job), expected);
}
