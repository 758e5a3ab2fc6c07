//! Job times, CPU time and memory of `tactus plan`, against their targets.
//!
//! `cargo bench -p tactus --bench jobs -- FOLDER`, with the files of `docs/performance.md` in it.

use std::fmt::Write as _;
use std::io::{Read, Write};
use std::path::{Path, PathBuf};
use std::process::{Command, ExitCode, Stdio};

const MACHINE: &str = include_str!("../../rt-config/machines/rapcores.toml");
/// LinuxCNC 2.9's seconds for each file, with `G64 P0.01 Q0`.
const LINUXCNC: [(&str, f64); 5] = [
    ("surface_chips.nc", 91.68),
    ("relief_part.nc", 94.07),
    ("arc_spiral.nc", 28.02),
    ("vector_snowflake.nc", 23.19),
    ("raster_rows.nc", 34.75),
];
const RUNS: usize = 11;
const MAX_MIB: f64 = 16.0;

#[derive(Clone, Copy)]
struct Cost {
    job_s: f64,
    cpu_s: f64,
    mib: f64,
}

/// One run of the whole process, start-up included.
#[expect(
    clippy::zombie_processes,
    reason = "wait4 reaps it, and gives its usage"
)]
fn plan(job: &Path, machine: &Path) -> Cost {
    let mut command = Command::new(env!("CARGO_BIN_EXE_tactus"));
    command
        .args(["plan", "--json", "-m"])
        .args([machine, job])
        .stdout(Stdio::piped());
    let mut child = command.spawn().expect("tactus starts");
    let mut json = String::new();
    child
        .stdout
        .take()
        .expect("it is piped")
        .read_to_string(&mut json)
        .expect("it prints text");
    let mut status = 0;
    // SAFETY: zeros are a valid `rusage`, both pointers are to locals, and the child is ours.
    let usage = unsafe {
        let mut usage: libc::rusage = std::mem::zeroed();
        libc::wait4(child.id() as i32, &mut status, 0, &mut usage);
        usage
    };
    assert_eq!(status, 0, "planning {} failed", job.display());
    let result: serde_json::Value = serde_json::from_str(&json).expect("it prints JSON");
    let seconds = |time: libc::timeval| time.tv_sec as f64 + time.tv_usec as f64 / 1e6;
    Cost {
        job_s: result["job_time_s"]
            .as_f64()
            .expect("it gives the job's time"),
        cpu_s: seconds(usage.ru_utime) + seconds(usage.ru_stime),
        mib: usage.ru_maxrss as f64 / 1024.0,
    }
}

/// The run with the median CPU time, and the most memory of any.
fn median(job: &Path, machine: &Path) -> Cost {
    let mut runs = [(); RUNS].map(|()| plan(job, machine));
    runs.sort_by(|a, b| a.cpu_s.total_cmp(&b.cpu_s));
    Cost {
        mib: runs.iter().map(|run| run.mib).fold(0.0, f64::max),
        ..runs[RUNS / 2]
    }
}

/// A circle of 40 mm radius in 10 µm moves, rounded to a micrometre as a post-processor would.
fn tiny_moves() -> String {
    let mut job = "G1 F6000\n".to_owned();
    for step in 1..=25_132 {
        let (sin, cos) = (f64::from(step) * 0.01 / 40.0).sin_cos();
        let _ = writeln!(job, "X{:.3} Y{:.3}", 40.0 * sin, 40.0 - 40.0 * cos);
    }
    job
}

fn main() -> ExitCode {
    let Some(folder) = std::env::args()
        .skip(1)
        .find(|argument| !argument.starts_with("--"))
    else {
        eprintln!(
            "name the folder with the job files: cargo bench -p tactus --bench jobs -- FOLDER"
        );
        return ExitCode::from(2);
    };
    // Cargo runs a benchmark in its package's folder, and the shell says where the user was.
    let folder = PathBuf::from(std::env::var_os("PWD").unwrap_or_default()).join(folder);
    let scratch = tempfile::tempdir().expect("there is a temporary folder");
    let write = |name: &str, text: String| {
        let path = scratch.path().join(name);
        std::fs::write(&path, text).expect("the temporary folder has room");
        path
    };
    let plain = write("plain.toml", MACHINE.to_owned());
    let jerk = write(
        "jerk.toml",
        MACHINE.replace("travel =", "max_jerk = 200_000\ntravel ="),
    );
    let mut missed = Vec::new();
    let mut require = |what: &str, value: f64, bound: f64| {
        if value > bound {
            missed.push(format!("{what}: {value:.3} is over {bound}"));
        }
    };

    println!(
        "| File | LinuxCNC, s | Tactus, s | Ratio | With jerk limit, s | Ratio |\n|---|---|---|---|---|---|"
    );
    let mut means = [1.0; 2];
    for (name, theirs) in LINUXCNC {
        let [a, b] = [&plain, &jerk].map(|machine| plan(&folder.join(name), machine).job_s);
        println!(
            "| `{name}` | {theirs} | {a:.2} | {:.3} | {b:.2} | {:.3} |",
            a / theirs,
            b / theirs
        );
        require(name, a / theirs, 1.0);
        means = [
            means[0] * (a / theirs).powf(0.2),
            means[1] * (b / theirs).powf(0.2),
        ];
    }
    println!(
        "| Geometric mean | | | **{:.3}** | | **{:.3}** |\n",
        means[0], means[1]
    );
    require("the mean", means[0], 0.91);
    require("the mean with a jerk limit", means[1], 0.97);

    let raster = std::fs::read_to_string(folder.join("raster_full.nc"))
        .expect("raster_full.nc is in the folder");
    // A child's peak memory starts from its parent's, so this one never holds the whole.
    let tenfold = write("tenfold.nc", String::new());
    let mut file = std::fs::File::create(&tenfold).expect("it was just made");
    let once = raster.replace("M2\n", "");
    (0..10)
        .try_for_each(|_| file.write_all(once.as_bytes()))
        .expect("the temporary folder has room");
    println!(
        "| File | Job, s | CPU, s | With jerk limit | Peak memory, MiB |\n|---|---|---|---|---|"
    );
    for (name, path, most_cpu_s) in [
        ("`surface_chips.nc`", folder.join("surface_chips.nc"), 0.06),
        ("`raster_full.nc`", folder.join("raster_full.nc"), 0.15),
        ("`raster_full.nc` ten times", tenfold, 1.5),
        (
            "251 mm in 10 µm moves",
            write("tiny.nc", tiny_moves()),
            0.15,
        ),
    ] {
        let [a, b] = [&plain, &jerk].map(|machine| median(&path, machine));
        println!(
            "| {name} | {:.2} | {:.3} | {:.3} | {:.1} |",
            a.job_s,
            a.cpu_s,
            b.cpu_s,
            a.mib.max(b.mib)
        );
        require(name, a.cpu_s, most_cpu_s);
        require(name, a.mib.max(b.mib), MAX_MIB);
    }
    missed.iter().for_each(|miss| eprintln!("missed: {miss}"));
    ExitCode::from(u8::from(!missed.is_empty()))
}
