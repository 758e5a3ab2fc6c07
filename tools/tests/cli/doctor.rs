//! `tactus doctor`, on whatever host runs the tests.

use std::path::Path;
use std::process::{Command, Output};

use serde_json::Value;
use tactus_runtime::Machine;

fn doctor(arguments: &[&str]) -> Output {
    Command::new(env!("CARGO_BIN_EXE_tactus"))
        .arg("doctor")
        .args(arguments)
        .output()
        .unwrap()
}

fn findings(output: &Output) -> Vec<Value> {
    serde_json::from_slice(&output.stdout).unwrap()
}

/// Writes the built-in machine, with its devices moved into `folder`, and gives the file's path.
fn machine_file(folder: &Path, more: &str) -> String {
    let devices = format!("\"{}/", folder.display());
    let text = Machine::BUILTIN
        .replace("\"/dev/", &devices)
        .replace("\"gpiochip", &format!("{devices}gpiochip"));
    let path = folder.join("machine.toml");
    std::fs::write(&path, format!("{text}\n{more}\n")).unwrap();
    path.to_str().unwrap().to_owned()
}

#[test]
fn every_complaint_has_a_fix_and_the_status_follows_the_failures() {
    let output = doctor(&["--json"]);
    let findings = findings(&output);
    assert_eq!(findings[0]["check"], "preempt_rt");
    for finding in &findings {
        assert_ne!(finding["check"], "device");
        assert_eq!(
            finding["fix"].is_null(),
            finding["level"] == "ok",
            "{finding}"
        );
    }
    let failed = findings.iter().any(|finding| finding["level"] == "fail");
    assert_eq!(output.status.code(), Some(failed.into()));
}

#[test]
fn each_missing_device_and_pin_of_a_machine_fails_by_name() {
    let folder = tempfile::tempdir().unwrap();
    let stop = format!(
        "[io]\nemergency_stop = \"{}/gpiochip7:3\"",
        folder.path().display()
    );
    let output = doctor(&["--json", "-m", &machine_file(folder.path(), &stop)]);
    assert_eq!(output.status.code(), Some(1));
    let mut devices = findings(&output);
    devices.retain(|finding| finding["check"] == "device");
    let names = ["spidev0.0", "gpiochip0:24", "gpiochip0:25", "gpiochip7:3"];
    assert_eq!(devices.len(), names.len(), "{devices:?}");
    for (finding, name) in devices.iter().zip(names) {
        assert_eq!(finding["level"], "fail");
        assert!(
            finding["found"].as_str().unwrap().contains(name),
            "{finding}"
        );
    }
}

#[test]
fn the_report_uses_the_machines_cpu_and_priority_and_shows_the_fixes() {
    let folder = tempfile::tempdir().unwrap();
    let output = doctor(&[
        "-m",
        &machine_file(folder.path(), "[realtime]\ncpu = 1023\npriority = 63"),
    ]);
    let text = String::from_utf8(output.stdout).unwrap();
    assert!(text.contains("priority 63"), "{text}");
    let mut lines = text
        .lines()
        .skip_while(|line| !line.contains("isolated_cpu"));
    assert_eq!(
        lines.next(),
        Some("fail  isolated_cpu   CPU 1023 is absent or offline")
    );
    assert!(
        lines
            .next()
            .unwrap()
            .trim_start()
            .starts_with("fix: choose a CPU")
    );
}

#[test]
fn a_bad_machine_file_is_bad_input_and_nothing_is_checked() {
    let folder = tempfile::tempdir().unwrap();
    let output = doctor(&[
        "--json",
        "-m",
        &machine_file(folder.path(), "[realtime]\nprioriti = 63"),
    ]);
    assert_eq!((output.status.code(), output.stdout.len()), (Some(2), 0));
    assert!(
        String::from_utf8(output.stderr)
            .unwrap()
            .contains("prioriti")
    );
}
