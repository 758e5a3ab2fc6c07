//! Files as people save them, and files that are wrong.

use crate::support::*;

const JOB: &str = "(Fräser Ø3)\nG21 G90\nG0 X10 Y5\nG1 X30.5 F3000\nG3 X30.5 Y25 J10\n";

fn forms(text: &str) -> Vec<Vec<u8>> {
    let utf16 = |bytes: fn(u16) -> [u8; 2]| {
        format!("\u{feff}{text}")
            .encode_utf16()
            .flat_map(bytes)
            .collect()
    };
    vec![
        format!("\u{feff}{text}").into(),
        utf16(u16::to_le_bytes),
        utf16(u16::to_be_bytes),
        text.chars().map(|c| c as u8).collect(),
        text.replace('\n', "\r").into(),
        text.replace('\n', "\r\n").into(),
        text.to_lowercase().into(),
        text.replace(' ', "\t").into(),
        text.replace(' ', "").into(),
        text.trim_end().into(),
    ]
}

#[test]
fn every_common_form_of_a_job_or_a_machine_file_gives_the_same_result() {
    let folder = Folder::new();
    let machine = format!("# Fräse\n{MACHINE}");
    let plan = |job: &[u8], machine: &[u8]| {
        folder
            .write("job.nc", job)
            .write("m.toml", machine)
            .json("plan job.nc -m m.toml --json")
    };
    let plain = plan(JOB.as_bytes(), machine.as_bytes());
    for (job, machine) in forms(JOB).iter().zip(&forms(&machine)) {
        assert_eq!(plan(job, machine), plain);
    }
}

#[test]
fn a_bad_line_is_named_before_anything_moves_or_is_overwritten() {
    let (long, deep) = (
        format!("G0 X1 ({})", "a".repeat(100_000)),
        format!("G0 X{}1{}", "[".repeat(200), "]".repeat(200)),
    );
    for (line, cause) in [
        ("G0 X1,5", "comma"),
        ("G1 X5", "feed"),
        ("G2 X50 Y0 R1 F100", "radius"),
        ("G0 X99999999999999999999", "large"),
        ("G0 X2000.1", "outside its travel"),
        ("G2 I1500 F100", "outside its travel"),
        ("G41 D1", "G41"),
        ("G0 A5", "no A axis"),
        ("G1 X1999 F0.001", "hours"),
        ("\0\u{1}\u{2}", "binary"),
        (&long, "long"),
        (&deep, "deep"),
    ] {
        let folder = Folder::new();
        folder.write("m.toml", MACHINE).write("old", "kept");
        folder.write(
            "job.nc",
            format!("{}{line}\nG0 X0\n", "G0 X1\nG0 X0\n".repeat(45_000)),
        );
        for command in [
            "plan job.nc -m m.toml --trace old",
            "run job.nc -m m.toml --sim --wire-log old",
            "run job.nc -m m.toml",
        ] {
            let message = folder.failure(command, 2);
            assert!(
                message.contains("job.nc:90001: ") && message.contains(cause),
                "{message}"
            );
            assert_eq!(folder.read("old"), "kept");
        }
    }
}

#[test]
fn a_mistyped_machine_key_or_a_missing_or_endless_file_is_bad_input() {
    let folder = Folder::new();
    folder
        .write("job.nc", JOB)
        .write("m.toml", MACHINE.replace("max_s", "max_z"));
    for (command, cause) in [
        ("plan job.nc -m m.toml", "m.toml:30: unknown key `max_z`"),
        ("plan absent.nc", "absent.nc: No such file"),
        ("plan job.nc -m absent.toml", "absent.toml: No such file"),
        ("plan /dev/zero", "/dev/zero:1: "),
        ("plan job.nc -m /dev/zero", "at most 1 MiB"),
        ("plan .", "directory"),
        ("run job.nc", "-m FILE"),
    ] {
        let message = folder.failure(command, 2);
        assert!(message.contains(cause), "{message}");
    }
}

#[test]
fn an_output_never_overwrites_an_input() {
    let folder = Folder::new();
    folder.write("job.nc", JOB).write("m.toml", MACHINE);
    for command in [
        "plan job.nc --trace ./job.nc",
        "run job.nc -m m.toml --sim --fast --wire-log m.toml",
    ] {
        assert!(folder.failure(command, 2).contains("would be overwritten"));
    }
    assert_eq!(
        (folder.read("job.nc"), folder.read("m.toml")),
        (JOB.to_owned(), MACHINE.to_owned())
    );
}

#[test]
fn text_from_a_job_cannot_control_the_terminal() {
    let folder = Folder::new();
    let output = folder
        .write("job.nc", "G0 X1\n(MSG, \u{1b}[2Jhello)\nG0 X2\n")
        .run("run job.nc --sim --fast");
    assert!(
        stderr(&output).contains("hello") && !output.stderr.contains(&0x1b),
        "{}",
        stderr(&output)
    );
}
