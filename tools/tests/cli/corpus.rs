//! Real jobs, judged against LinuxCNC's interpreter and by an independent checker.

use std::process::Command;

use serde_json::Value;

use crate::support::*;

/// The bench files, and LinuxCNC's time for each with `G64 P0.01 Q0`.
const BENCH: [(&str, f64); 5] = [
    ("surface_chips", 91.68),
    ("relief_part", 94.07),
    ("arc_spiral", 28.02),
    ("vector_snowflake", 23.19),
    ("raster_rows", 34.75),
];

fn with_files(job: &str, machine: &str) -> Folder {
    let folder = Folder::new();
    folder.write("job.nc", std::fs::read(shared(job)).unwrap());
    folder.write("m.toml", std::fs::read(shared(machine)).unwrap());
    folder
}

#[test]
#[ignore = "needs ../shared"]
fn every_corpus_file_matches_the_reference_and_ends_on_the_exact_step() {
    let expected: Value =
        serde_json::from_slice(&std::fs::read(shared("gcode/expected.json")).unwrap()).unwrap();
    assert_eq!(expected.as_object().unwrap().len(), 17);
    for (name, expected) in expected.as_object().unwrap() {
        let folder = with_files(&format!("gcode/{name}"), "machines/bench.toml");
        let plan = folder.json("plan job.nc -m m.toml --json");
        for key in ["final_position_mm", "bbox_min_mm", "bbox_max_mm"] {
            let mut pairs = numbers(&plan[key]).into_iter().zip(numbers(&expected[key]));
            assert!(
                pairs.all(|(ours, theirs)| (ours - theirs).abs() <= 0.005),
                "{name} {key}: {}",
                plan[key]
            );
        }
        for key in ["feed_length_mm", "rapid_length_mm"] {
            let (ours, theirs) = (plan[key].as_f64().unwrap(), expected[key].as_f64().unwrap());
            assert!(
                (ours - theirs).abs() <= 0.01 + 1e-4 * theirs,
                "{name} {key}: {ours}"
            );
        }
        let run = folder.json("run job.nc -m m.toml --sim --fast --json");
        let mut pairs = numbers(&run["final_steps"])
            .into_iter()
            .zip(numbers(&plan["final_position_mm"]));
        assert!(
            pairs.all(|(steps, mm)| (steps - mm * 80.0).abs() <= 0.5001),
            "{name}: {run}"
        );
        assert_eq!(
            (&run["underruns"], &run["job_time_s"]),
            (&0.into(), &plan["job_time_s"]),
            "{name}"
        );
    }
}

/// Each bench file's time over LinuxCNC's, once the checker has passed its trace and its wire log.
fn checked_ratios(machine: &str, jerk: Option<&str>) -> [f64; 5] {
    BENCH.map(|(name, reference)| {
        let folder = with_files(&format!("gcode/bench/{name}.nc"), machine);
        let run =
            folder.json("run job.nc -m m.toml --sim --fast --json --trace trace --wire-log wire");
        for (kind, jerk) in [("trace", jerk), ("wire", None)] {
            // Debian's packages serve this interpreter, whatever else is on the path.
            let mut checker = Command::new("/usr/bin/python3");
            checker
                .arg(shared("tools/check-motion"))
                .arg(kind)
                .args([folder.path("job.nc"), folder.path(kind)]);
            let output = checker.args(jerk).output().unwrap();
            assert!(
                output.status.success(),
                "{name} {kind}: {}{}",
                String::from_utf8_lossy(&output.stdout),
                stderr(&output)
            );
            if kind == "wire" {
                assert_eq!(
                    numbers(&json(&output)["final_steps"]),
                    numbers(&run["final_steps"])
                );
            }
        }
        run["job_time_s"].as_f64().unwrap() / reference
    })
}

fn geometric_mean(ratios: [f64; 5]) -> f64 {
    ratios.iter().product::<f64>().powf(0.2)
}

#[test]
#[ignore = "needs ../shared, python3-numpy and python3-scipy"]
fn the_bench_files_keep_every_limit_and_beat_linuxcnc() {
    let ratios = checked_ratios("machines/bench.toml", None);
    assert!(
        ratios.iter().all(|&ratio| ratio <= 1.0) && geometric_mean(ratios) <= 0.91,
        "{ratios:?}"
    );
}

#[test]
#[ignore = "needs ../shared, python3-numpy and python3-scipy"]
fn they_do_so_with_jerk_limited_too() {
    let ratios = checked_ratios("machines/bench-jerk.toml", Some("200000"));
    assert!(geometric_mean(ratios) <= 0.97, "{ratios:?}");
}
