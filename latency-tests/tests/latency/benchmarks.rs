//! The `tactus-latency` command runs through. Whether it meets its targets is not for a test.

use std::process::Command;

/// Its standard output. Every load must have cleared its files away.
fn run(arguments: &str, files: &[(&str, &str)]) -> (String, tempfile::TempDir) {
    let (folder, scratch) = (tempfile::tempdir().unwrap(), tempfile::tempdir().unwrap());
    for (name, text) in files {
        std::fs::write(folder.path().join(name), text).unwrap();
    }
    let mut command = Command::new(env!("CARGO_BIN_EXE_tactus-latency"));
    command
        .args(arguments.split(' '))
        .arg("--scratch")
        .arg(scratch.path());
    let output = command.current_dir(&folder).output().unwrap();
    let said = String::from_utf8_lossy(&output.stderr);
    assert!(matches!(output.status.code(), Some(0 | 1)), "{said}");
    assert_eq!(scratch.path().read_dir().unwrap().count(), 0);
    let text = String::from_utf8(output.stdout).unwrap();
    assert_eq!(
        output.status.success(),
        !text.contains("**missed**"),
        "{text}"
    );
    (text, folder)
}

#[test]
#[ignore = "needs root, rt-tests and stress-ng"]
fn the_comparison_prints_ratios_and_draws_both_sides() {
    let arguments = "compare --rounds 1 --turn-seconds 1 --loads idle,cpu --plot both.svg";
    let (text, folder) = run(arguments, &[]);
    assert_eq!(text.matches("| cyclictest |").count(), 2, "{text}");
    assert_eq!(text.matches("| 0.25: ").count(), 2, "{text}");
    let svg = std::fs::read_to_string(folder.path().join("both.svg")).unwrap();
    assert!(svg.contains("cyclictest") && svg.contains("Tactus, no spin"));
}

#[test]
#[ignore = "needs root"]
fn the_cycle_has_no_page_fault_in_a_job() {
    let job = [("square.nc", "M4 S500\nG1 X5 F3000\nY5\nX0\nY0\n")];
    let (text, _) = run("work square.nc --job-seconds 1", &job);
    let row = text
        .lines()
        .find(|line| line.contains("square.nc"))
        .unwrap();
    assert_eq!(row.split(" | ").nth(7), Some("0"), "{text}");
}

#[test]
#[ignore = "needs root and stress-ng"]
fn the_soak_reports_its_underruns() {
    let (text, _) = run("soak --seconds 1", &[]);
    assert!(
        text.contains(" underruns") && text.contains("a queue of 64"),
        "{text}"
    );
}
