//! What `plan` says and draws about a job's speed.

use std::fmt::Write;

use crate::support::*;

#[test]
fn the_report_names_what_limits_the_job() {
    let circle = "G2 I0.5 P200 F6000\n";
    let shuttle = "G91 F6000\n".to_owned() + &"G1 X4\nG1 X-4\n".repeat(50);
    for (job, limit, setting) in [
        ("G1 X100 F600\n", "feed", "F words"),
        ("G0 X1000\n", "axis speed", "max_velocity"),
        (&shuttle, "acceleration", "max_acceleration"),
        (circle, "corners", "tolerance"),
        ("G0 X1\nG4 P5\n", "standstill", "dwells"),
    ] {
        let folder = Folder::new();
        let output = folder
            .write("m.toml", MACHINE)
            .write("job.nc", job)
            .run("plan job.nc -m m.toml");
        let report = String::from_utf8(output.stdout).unwrap();
        assert!(
            report.contains(&format!("Limited by  {limit} ")) && report.contains(setting),
            "{report}"
        );
        let plan = folder.json("plan job.nc -m m.toml --json");
        let total: f64 = plan["limited_by_s"]
            .as_object()
            .unwrap()
            .values()
            .map(|s| s.as_f64().unwrap())
            .sum();
        assert!((total - plan["job_time_s"].as_f64().unwrap()).abs() < 1e-5);
    }
}

#[test]
fn the_report_says_how_much_a_shaper_rounds_a_corner() {
    let folder = Folder::new();
    let shaper = "max_acceleration = 1000\nshaper = { type = \"mzv\", frequency = 30 }";
    folder.write("m.toml", MACHINE.replace("max_acceleration = 1000", shaper));
    folder.write("job.nc", "G1 X20 F6000\nG1 Y20\n");
    let reported = folder.json("plan job.nc -m m.toml --json --trace t.csv")["shaper_error_mm"]
        .as_f64()
        .unwrap();
    let off_path = |line: &str| {
        let row: Vec<f64> = line
            .split(',')
            .map(|field| field.parse().unwrap())
            .collect();
        (20.0 - row[1]).abs().min(row[2].abs())
    };
    let measured = folder
        .read("t.csv")
        .lines()
        .skip(1)
        .map(off_path)
        .fold(0.0, f64::max);
    assert!(
        measured > 0.02 && (measured - reported).abs() <= 0.01,
        "{measured} {reported}"
    );

    folder.write(
        "slow.toml",
        folder
            .read("m.toml")
            .replace("cycle_us = 1000", "cycle_us = 5000"),
    );
    assert!(
        folder
            .failure("plan job.nc -m slow.toml", 2)
            .contains("`cycle_us` of at most 4166")
    );
}

#[test]
fn the_plot_of_half_a_million_lines_is_small_and_its_title_stays_text() {
    let mut job = "G91 M4 F6000\n".to_owned();
    for row in 0..700_u32 {
        for column in 0..715_u32 {
            let step = if row % 2 == 0 { "0.1" } else { "-0.1" };
            writeln!(job, "G1X{step}S{}", (row * row + column * 37) % 1000).unwrap();
        }
        job += "G1Y0.1S0\n";
    }
    let folder = Folder::new();
    folder
        .write("<b>&.nc", job)
        .json("plan <b>&.nc --json --plot p.svg --colour power");
    let svg = folder.read("p.svg");
    assert!(svg.len() < 600_000, "{}", svg.len());
    assert!(
        svg.contains("&lt;b&gt;&amp;.nc")
            && svg.contains("data:image/png")
            && svg.contains("% power")
    );
}

#[test]
fn a_job_without_motion_still_has_a_plot_and_a_warning() {
    let folder = Folder::new();
    let output = folder
        .write("job.nc", "(nothing)\n")
        .run("plan job.nc --plot p.svg");
    assert!(output.status.success() && stderr(&output).contains("has no motion"));
    assert!(folder.read("p.svg").trim_end().ends_with("</svg>"));
}
