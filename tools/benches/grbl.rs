//! The Grbl front against its targets: job time, lines a second, and the wait for a report.
//!
//! `cargo bench -p tactus --bench grbl -- JOB`, with `raster_rows_power.nc` for the job.

use std::collections::VecDeque;
use std::io::{BufRead, BufReader, Write};
use std::net::TcpStream;
use std::path::Path;
use std::process::{Child, Command, ExitCode, Stdio};
use std::sync::mpsc;
use std::time::{Duration, Instant};

use tempfile::TempDir;

const MACHINE: &str = include_str!("../../rt-config/machines/rapcores.toml");
/// The buffer that senders assume unless they are told of more.
const WINDOW: usize = 128;
const CHECKED_LINES: usize = 200_000;
/// Far more often than senders ask, and in step with none of the service's periods.
const ASK_EVERY: Duration = Duration::from_micros(7300);

/// A simulated machine at zero.
struct Service {
    child: Child,
    folder: TempDir,
    address: String,
}

impl Service {
    fn start() -> Self {
        let folder = tempfile::tempdir().expect("a folder");
        std::fs::write(folder.path().join("m.toml"), MACHINE).expect("room for a file");
        let arguments = "serve --sim -m m.toml --socket s --state-dir saved --grbl-tcp 0";
        let mut command = tactus(folder.path(), arguments);
        let mut child = command
            .stderr(Stdio::piped())
            .spawn()
            .expect("tactus starts");
        let log = BufReader::new(child.stderr.take().expect("it is piped"));
        let mut log = log.lines().map_while(Result::ok);
        let address = log.find_map(|line| Some(line.strip_prefix("speaking Grbl on ")?.to_owned()));
        log.find(|line| line.contains("listening on"))
            .expect("the service starts");
        std::thread::spawn(|| {
            log.filter(|line| line.contains("alarm"))
                .for_each(|line| eprintln!("{line}"))
        });
        let address = address.expect("it names its port");
        Self {
            child,
            folder,
            address,
        }
    }

    fn connect(&self) -> BufReader<TcpStream> {
        let stream = TcpStream::connect(&self.address).expect("it listens");
        stream.set_nodelay(true).expect("it is TCP");
        let mut port = BufReader::new(stream);
        while !read(&mut port).starts_with("Grbl") {}
        port
    }
}

impl Drop for Service {
    fn drop(&mut self) {
        let _ = self.child.kill();
        let _ = self.child.wait();
    }
}

fn tactus(folder: &Path, arguments: &str) -> Command {
    let mut command = Command::new(env!("CARGO_BIN_EXE_tactus"));
    command.args(arguments.split(' ')).current_dir(folder);
    command
}

fn read(port: &mut BufReader<TcpStream>) -> String {
    let mut line = String::new();
    assert_ne!(
        port.read_line(&mut line).expect("text"),
        0,
        "it has hung up"
    );
    assert!(
        !line.starts_with("error") && !line.starts_with("ALARM"),
        "{line}"
    );
    line
}

/// Counts characters. Gives the seconds to the last answer, and when each report came.
fn stream(port: &mut BufReader<TcpStream>, lines: &[String]) -> (f64, Vec<Instant>) {
    let (start, mut reports) = (Instant::now(), Vec::new());
    let (mut lines, mut sent, mut used) = (lines.iter().peekable(), VecDeque::new(), 0);
    while lines.peek().is_some() || !sent.is_empty() {
        while let Some(line) = lines.next_if(|line| used == 0 || used + line.len() <= WINDOW) {
            port.get_mut().write_all(line.as_bytes()).expect("it reads");
            sent.push_back(line.len());
            used += line.len();
        }
        match read(port).as_bytes() {
            b"ok\r\n" => used -= sent.pop_front().expect("one answer a line"),
            [b'<', ..] => reports.push(Instant::now()),
            _ => {}
        }
    }
    (start.elapsed().as_secs_f64(), reports)
}

/// The seconds from the start of the job to its end. The check before it is left out.
fn from_file(job: &str) -> f64 {
    let service = Service::start();
    let folder = service.folder.path();
    std::fs::write(folder.join("job.nc"), job).expect("room for a file");
    let ctl = |request: &str| {
        let output = tactus(folder, &format!("ctl --socket s {request}")).output();
        let output = output.expect("tactus starts");
        assert!(
            output.status.success(),
            "{}",
            String::from_utf8_lossy(&output.stderr)
        );
        (
            Instant::now(),
            String::from_utf8_lossy(&output.stdout).into_owned(),
        )
    };
    let ((start, _), (end, _)) = (ctl("run job.nc"), ctl("wait"));
    assert!(
        ctl("--json status").1.contains(r#""outcome":"done""#),
        "the job has failed"
    );
    (end - start).as_secs_f64()
}

/// The seconds of the job, and the milliseconds that each report took, in rising order.
fn streamed(lines: &[String]) -> (f64, Vec<f64>) {
    let service = Service::start();
    let mut port = service.connect();
    let mut asker = port.get_ref().try_clone().expect("a descriptor");
    let (running, ended) = mpsc::channel::<()>();
    let asking = std::thread::spawn(move || {
        let mut asked = Vec::new();
        while ended.recv_timeout(ASK_EVERY) == Err(mpsc::RecvTimeoutError::Timeout) {
            asked.push(Instant::now());
            asker.write_all(b"?").expect("it reads");
        }
        asked
    });
    let (seconds, reports) = stream(&mut port, &[lines, &["G4 P0\n".to_owned()]].concat());
    drop(running);
    let asked = asking.join().expect("it does not panic");
    let pairs = asked.into_iter().zip(reports);
    let mut waits: Vec<_> = pairs
        .map(|(from, to)| (to - from).as_secs_f64() * 1e3)
        .collect();
    waits.sort_by(f64::total_cmp);
    (seconds, waits)
}

fn lines_a_second(lines: &[String]) -> f64 {
    let service = Service::start();
    let mut port = service.connect();
    stream(&mut port, &["$C\n".to_owned()]);
    let many: Vec<_> = lines.iter().cycle().take(CHECKED_LINES).cloned().collect();
    CHECKED_LINES as f64 / stream(&mut port, &many).0
}

fn main() -> ExitCode {
    let Some(path) = std::env::args().skip(1).find(|it| !it.starts_with("--")) else {
        eprintln!("usage: cargo bench -p tactus --bench grbl -- JOB");
        return ExitCode::from(2);
    };
    // Cargo runs a benchmark in its package's folder.
    let path = Path::new(env!("CARGO_MANIFEST_DIR")).join("..").join(path);
    let job = std::fs::read_to_string(&path)
        .unwrap_or_else(|error| panic!("{}: {error}", path.display()));
    let lines: Vec<_> = job.lines().map(|line| format!("{line}\n")).collect();

    let (rate, file_s, (stream_s, waits)) =
        (lines_a_second(&lines), from_file(&job), streamed(&lines));
    let longer = (stream_s / file_s - 1.0) * 100.0;
    let [p50, p99, max] =
        [0.5, 0.99, 1.0].map(|share| waits[((waits.len() - 1) as f64 * share) as usize]);
    let count = waits.len();
    let results = [
        (
            longer <= 2.0,
            format!(
                "streamed {stream_s:.3} s, from a file {file_s:.3} s: {longer:+.2}% (at most +2%)"
            ),
        ),
        (
            rate >= 20_000.0,
            format!("check mode: {rate:.0} lines/s (at least 20000)"),
        ),
        (
            p99 <= 5.0,
            format!(
                "{count} reports: p50 {p50:.3} ms, max {max:.3} ms, p99 {p99:.3} ms (at most 5)"
            ),
        ),
    ];
    for (met, text) in &results {
        println!("{} {text}", if *met { "met   " } else { "MISSED" });
    }
    ExitCode::from(u8::from(results.iter().any(|(met, _)| !met)))
}
