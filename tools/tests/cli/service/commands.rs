//! What an operator does with `ctl`.

use std::process::Stdio;

use super::*;

#[test]
fn a_held_job_goes_dark_comes_back_from_a_jog_and_ends_on_its_step() {
    let folder = Folder::new();
    folder.write("job.nc", "M3 S500\nG1 X5 F600\nM0\nG1 Y5\n");
    let served = Served::start(&folder, "");
    let status: Value = serde_json::from_str(&served.ctl("--json status")).unwrap();
    let fixed = json!({"state": "idle", "position_mm": [0.0, 0.0, 0.0], "position_known": true, "power": 0.0, "line": 0});
    for (key, value) in fixed.as_object().unwrap() {
        assert_eq!(&status[key], value, "{key}");
    }
    served.ctl("run job.nc");
    served.ctl("hold");
    let is_held = |status: &Value| status["state"] == "hold" && status["at_rest"] == true;
    assert_eq!(served.until("the hold", is_held)["power"], 0.0);
    assert!(served.refusal("run job.nc", 1).contains("held"));
    served.ctl("jog Z2 --wait");
    assert_eq!(served.position()[2], 2.0);
    until("the end", || {
        let status = served.status();
        if is_held(&status) {
            served.ctl("resume");
        }
        (status["last_job"]["outcome"] == "done").then_some(())
    });
    assert_eq!(served.terminate().0["final_steps"], json!([400, 400, 0]));
}

#[test]
fn a_stop_keeps_the_position_and_an_emergency_stop_loses_it() {
    let folder = Folder::new();
    let served = Served::start(&folder, "");
    served.start_long_job();
    served.ctl("stop");
    served.ctl("wait");
    let status = served.status();
    assert!(status["position_known"] == true && status["power"] == 0.0);
    assert_eq!(status["last_job"]["outcome"], "stopped");

    let waiter = served.command("continue --wait").spawn().unwrap();
    served.until("the beam", |status| status["power"] == 0.5);
    served.ctl("estop");
    let status = served.status();
    assert!(
        status["state"] == "alarm" && status["position_known"] == false && status["power"] == 0.0
    );
    let output = waiter.wait_with_output().unwrap();
    assert!(output.status.code() == Some(1) && stderr(&output).contains("emergency stop"));
    assert!(served.refusal("send G0 X1", 1).contains("reset"));
    served.ctl("reset");
    for command in ["run long.nc", "continue", "jog --absolute X1"] {
        assert!(
            served.refusal(command, 1).contains("not known"),
            "{command}"
        );
    }
    served.ctl("position X7 Y8 Z-9");
    assert!(
        (served.position()[0] - 7.0).abs() < 0.0125 && served.status()["position_known"] == true
    );
}

#[test]
fn bad_input_has_status_2_and_moves_nothing() {
    let folder = Folder::new();
    folder.write("m.toml", machine_with_switches());
    folder
        .write("bad.nc", "G0 X5\nG999\n")
        .write("far.nc", "G0 X5\n\nX1001\n");
    let served = Served::start(&folder, "-m m.toml");
    for (command, words) in [
        ("run bad.nc", "bad.nc:2: G999"),
        ("run far.nc", "far.nc:3: "),
        ("run absent.nc", "absent.nc: No such file"),
        ("run .", ".: Is a directory"),
        ("send G999", "G999"),
        ("send G90\nG91", "one line"),
        ("jog Q1", "no axis `Q`"),
        ("jog X1 x2", "twice"),
        ("jog Xinf", "a number"),
        ("home W", "no axis `W`"),
        ("override --feed 900", "200%"),
        ("override", "required"),
        ("get \x1b[2J", "`\\u{1b}[2J`"),
        ("set nothing 1", "nothing"),
    ] {
        let message = served.refusal(command, 2);
        assert!(message.contains(words), "{command}: {message}");
    }
    assert_eq!(served.terminate().0["final_steps"], json!([0, 0, 0]));
}

#[test]
fn run_homes_first_and_takes_a_job_from_a_pipe() {
    let folder = Folder::new();
    let served = Served::start(folder.write("m.toml", machine_with_switches()), "-m m.toml");
    assert_eq!(served.status()["position_known"], false);
    let mut run = served.command("run /dev/stdin --wait");
    let mut run = run.stdin(Stdio::piped()).spawn().unwrap();
    let job = b"G91 G0 X3 Y2\n(MSG, half way)\nG0 Z1\n";
    run.stdin.take().unwrap().write_all(job).unwrap();
    let output = run.wait_with_output().unwrap();
    succeed(&output);
    assert!(stderr(&output).contains("half way"));
    assert_eq!(served.position(), [3.0, 2.0, 1.0]);

    folder.write("job.nc", "G0 X900\nG0 X4 Y1 Z0\nG91 G0 Y1\n");
    served.ctl("run job.nc --from-line 3 --wait");
    assert_eq!(served.position(), [4.0, 2.0, 0.0]);
}

#[test]
fn lines_jogs_overrides_and_signals_follow_each_other_without_pauses() {
    let folder = Folder::new();
    let served = Served::start(folder.write("m.toml", machine_with_switches()), "-m m.toml");
    served.ctl("home");
    served.ctl("send G0 X3");
    served.ctl("send G10 L20 P1 X1");
    served.ctl("send G0 X2 --wait");
    assert_eq!(served.position(), [4.0, 0.0, 0.0]);
    served.ctl("jog X-1 Y2");
    served.ctl("jog --absolute Z1 --speed 50 --wait");
    assert_eq!(served.position(), [3.0, 2.0, 1.0]);
    served.ctl("jog X900 --speed 1");
    assert_eq!(served.status()["state"], "jog");
    served.ctl("jog-cancel");
    served.ctl("wait");
    assert!(served.position()[0] < 100.0);

    served.ctl("override --feed 150");
    served.ctl("override --power 50");
    assert_eq!(
        served.status()["overrides"],
        json!({"feed": 1.5, "rapid": 1.0, "power": 0.5})
    );
    assert_eq!(served.ctl("get flood"), "0\n");
    served.ctl("set flood on");
    assert_eq!(served.ctl("get flood"), "1\n");
    served.ctl("set lid 1");
    assert!(served.ctl("status").contains("interlock   open"));
    assert!(served.ctl("get").contains("home_x"));
}

#[test]
fn watch_shows_changes_and_ends_with_the_service() {
    let folder = Folder::new();
    let served = Served::start(&folder, "");
    let mut watch = served.command("watch --interval 10").spawn().unwrap();
    let mut lines = BufReader::new(watch.stdout.take().unwrap())
        .lines()
        .map(Result::unwrap);
    assert_eq!(lines.next().unwrap(), "state       idle");
    served.ctl("estop");
    assert!(lines.any(|line| line == "state       alarm"));
    served.terminate();
    assert_eq!(watch.wait().unwrap().code(), Some(1));
    assert!(
        folder
            .failure("ctl --socket s status", 1)
            .contains("tactus serve")
    );
}
