//! The service's socket, its status page, its start and its end.

use std::fs::{self, File, Permissions};
use std::os::unix::fs::PermissionsExt;
use std::os::unix::net::{UnixDatagram, UnixListener};
use std::os::unix::process::CommandExt;

use tactus_runtime::StatusPage;

use super::*;

fn mode(path: impl AsRef<std::path::Path>) -> u32 {
    fs::metadata(path).unwrap().permissions().mode() & 0o777
}

#[test]
fn a_stale_socket_is_replaced_but_never_a_live_one_or_a_file() {
    let folder = Folder::new();
    folder.write("notes", "mine");
    assert!(
        folder
            .failure("serve --sim --socket notes", 1)
            .contains("no socket")
    );
    assert_eq!(folder.read("notes"), "mine");
    let _listener = UnixListener::bind(folder.path("other")).unwrap();
    assert!(
        folder
            .failure("serve --sim --socket other", 1)
            .contains("listening")
    );
    UnixStream::connect(folder.path("other")).unwrap();

    Served::start(&folder, "").kill();
    assert!(folder.path("s").exists());
    let served = Served::start(&folder, "");
    assert_eq!(mode(folder.path("s")), 0o660);
    for second in ["--socket s", "--socket t --state-dir saved"] {
        let message = folder.failure(&format!("serve --sim {second}"), 1);
        assert!(message.contains("another service"), "{message}");
    }
    assert_eq!(served.info()["pid"], served.pid());
}

#[test]
fn the_status_page_is_read_only_and_follows_the_cycle() {
    let folder = Folder::new();
    let served = Served::start(&folder, "");
    let path = PathBuf::from(served.info()["status_page"].as_str().unwrap());
    assert_eq!(mode(&path), 0o444);
    let page = StatusPage::open(&File::open(&path).unwrap()).unwrap();
    served.ctl("jog Y3 --wait");
    assert_eq!(until("a status", || page.read()).position[1], 3.0);
    // The manual gives the layout in words.
    let bytes = fs::read(&path).unwrap();
    assert_eq!(&bytes[..8], b"TACTUSSP");
    assert_eq!(bytes[9 * 8..10 * 8], 3f64.to_ne_bytes());
    served.terminate();
    assert!(!path.exists() && !folder.path("s").exists());
}

#[test]
fn sigterm_brakes_switches_off_and_tells_systemd() {
    let folder = Folder::new();
    let manager = UnixDatagram::bind(folder.path("notify")).unwrap();
    manager.set_read_timeout(Some(PATIENCE)).unwrap();
    let mut messages = std::iter::repeat_with(|| {
        let mut buffer = [0; 64];
        let count = manager.recv(&mut buffer).unwrap();
        String::from_utf8_lossy(&buffer[..count]).trim().to_owned()
    });
    // As with systemd, the variable must hold the service's own process id.
    let mut command = Command::new("sh");
    let line = "WATCHDOG_PID=$$ exec \"$0\" serve --sim --json --socket s --state-dir saved";
    command.args(["-c", line, env!("CARGO_BIN_EXE_tactus")]);
    command
        .env("NOTIFY_SOCKET", folder.path("notify"))
        .env("WATCHDOG_USEC", "800000");
    command.current_dir(folder.path(""));
    command
        .stdout(std::process::Stdio::piped())
        .stderr(std::process::Stdio::piped());
    let served = Served::spawn(&folder, "s", command);
    assert!(messages.any(|message| message == "READY=1"));
    assert_eq!(messages.next().unwrap(), "WATCHDOG=1");

    let page = File::open(served.info()["status_page"].as_str().unwrap()).unwrap();
    let page = StatusPage::open(&page).unwrap();
    let (report, _) = std::thread::scope(|scope| {
        scope.spawn(|| assert!(messages.any(|message| message == "STOPPING=1")));
        served.start_long_job();
        served.terminate()
    });
    let last = page.read().unwrap();
    assert!(last.is_at_rest() && last.position_known() && last.power == 0.0);
    assert!((numbers(&report["final_steps"])[0] - last.position[0] * 80.0).abs() <= 1.0);
    assert_eq!(report["underruns"], 0);
    assert!(folder.read("saved/checkpoint.json").contains("\"line\":2"));
}

#[test]
#[ignore = "needs root, to run the service as another user"]
fn a_job_runs_that_the_services_user_cannot_read() {
    let folder = Folder::new();
    let mut copy = Command::new("cp");
    succeed(
        &copy
            .arg(env!("CARGO_BIN_EXE_tactus"))
            .arg(folder.path("tactus"))
            .output()
            .unwrap(),
    );
    std::os::unix::fs::chown(folder.path(""), Some(65534), None).unwrap();
    folder.write("job.nc", "G0 X2\n");
    fs::set_permissions(folder.path("job.nc"), Permissions::from_mode(0o600)).unwrap();
    let mut command = Command::new(folder.path("tactus"));
    command.args("serve --sim --socket s --state-dir saved".split(' '));
    command.current_dir(folder.path("")).uid(65534).gid(65534);
    command.stderr(std::process::Stdio::piped());
    let served = Served::spawn(&folder, "s", command);
    served.ctl("run job.nc --wait");
    assert_eq!(served.position(), [2.0, 0.0, 0.0]);
}

#[test]
fn off_names_what_it_cannot_reach() {
    let folder = Folder::new();
    let machine = Machine::BUILTIN.replace("/dev/spidev0.0", "absent-spidev");
    succeed(&folder.write("m.toml", machine).run("off --sim -m m.toml"));
    let message = folder.failure("off -m m.toml", 1);
    assert!(
        message.contains("absent-spidev") && message.contains("may still be on"),
        "{message}"
    );
}
