//! The protocol, and clients that do not keep to it.

use std::net::Shutdown;

use super::*;

fn kind(reply: &Value) -> &str {
    reply["error"]["kind"].as_str().unwrap_or("none")
}

#[test]
fn each_bad_line_gets_an_error_and_the_connection_goes_on() {
    let folder = Folder::new();
    let served = Served::start(folder.write("secret.nc", "hidden words\n"), "");
    let mut client = served.connect();
    let (long, deep) = ("x".repeat(200_000), "[".repeat(30_000));
    for (line, expected) in [
        (&b"\xff\x00\xfe"[..], "protocol"),
        (b"[1]", "protocol"),
        (b"{\"request\":\"dance\"}", "protocol"),
        (
            b"{\"request\":\"jog\",\"by\":{\"X\":1},\"sped\":1}",
            "protocol",
        ),
        (b"{\"request\":\"jog\",\"by\":{\"X\":1e999}}", "protocol"),
        (b"{\"request\":\"status\",\"id\":{}}", "protocol"),
        (b"{\"request\":\"status\",\"v\":2}", "version"),
        (b"{\"request\":\"jog\"}", "input"),
        (deep.as_bytes(), "protocol"),
        (long.as_bytes(), "limit"),
    ] {
        assert!(client.write([line, b"\n"].concat()));
        assert_eq!(kind(&client.read()), expected);
    }
    let reply = client.ask(json!({"request": "run", "name": folder.path("secret.nc")}));
    assert!(kind(&reply) == "input" && !reply.to_string().contains("hidden"));
    let reply = client.ask(json!({"request": "run", "name": "j", "text": "G0 X1\nG999"}));
    assert_eq!(reply["error"]["line"], 2);

    assert!(client.write(r#"{"v":1,"id":"last","request":"status"}"#));
    client.0.get_ref().shutdown(Shutdown::Write).unwrap();
    let reply = client.read();
    assert!(reply["v"] == 1 && reply["id"] == "last" && reply["ok"]["state"] == "idle");
    assert!(client.read().is_null());
}

#[test]
fn a_stop_overtakes_and_cancels_the_requests_before_it() {
    let folder = Folder::new();
    let served = Served::start(&folder, "");
    let mut client = served.connect();
    client.send(json!({"id": 1, "request": "send", "code": "G1 X900 F60", "wait": true}));
    client.send(json!({"id": 2, "request": "send", "code": "G0 Y5"}));
    served.until("the move", |status| status["state"] == "run");
    client.send(json!({"id": 3, "request": "stop", "why": "a stop takes any key"}));
    let mut replies = [client.read(), client.read(), client.read()];
    replies.sort_by_key(|reply| reply["id"].as_u64());
    assert_eq!(
        replies.each_ref().map(kind),
        ["cancelled", "cancelled", "none"]
    );
    served.ctl("wait");
    assert_eq!(served.position()[1], 0.0);
}

#[test]
fn a_job_that_is_being_checked_holds_nothing_up_and_never_starts_after_a_stop() {
    let folder = Folder::new();
    let served = Served::start(folder.write("huge.nc", "G0 X1\nX2\n".repeat(8_000_000)), "");
    let run = served.command("run huge.nc").spawn().unwrap();
    let mut client = served.connect();
    until("the job's copy", || {
        let mut entries = folder.path("saved").read_dir().unwrap().flatten();
        entries.find(|entry| entry.file_name().to_string_lossy().starts_with('.'))
    });
    let second = client.ask(json!({"request": "run", "name": "j", "text": "G0 X1"}));
    assert_eq!(second["error"]["message"], "another job is being started");
    assert_eq!(served.status()["state"], "idle");
    served.ctl("stop");
    let output = run.wait_with_output().unwrap();
    assert!(output.status.code() == Some(1) && stderr(&output).contains("a stop has cancelled"));
    assert_eq!(served.terminate().0["final_steps"], json!([0, 0, 0]));
}

#[test]
fn stops_are_heard_when_the_table_of_clients_is_full() {
    let folder = Folder::new();
    let served = Served::start(&folder, "");
    served.start_long_job();
    let mut first = served.connect();
    let _idlers: Vec<_> = (0..200).map(|_| served.connect()).collect();
    assert!(served.refusal("status", 1).contains("too many clients"));
    for (command, state) in [("hold", "hold"), ("estop", "alarm")] {
        served.ctl(command);
        assert_eq!(
            first.ask(json!({"request": "status"}))["ok"]["state"],
            state
        );
    }
}

#[test]
fn a_stop_counts_even_if_its_client_hangs_up_at_once() {
    let folder = Folder::new();
    let served = Served::start(&folder, "");
    let queries = "{\"request\":\"status\"}\n".repeat(300);
    assert!(served.connect().write(queries + r#"{"request":"estop"}"#));
    served.until("the alarm", |status| status["state"] == "alarm");
}

#[test]
fn a_client_that_reads_no_events_is_dropped_and_another_gets_them_all() {
    let folder = Folder::new();
    let served = Served::start(&folder, "");
    let [mut slow, mut quick] = [served.connect(), served.connect()];
    for client in [&mut slow, &mut quick] {
        assert_eq!(kind(&client.ask(json!({"request": "events"}))), "none");
    }
    let mut sender = served.connect();
    for number in 0..400 {
        let message = format!("{number:02000}");
        sender.ask(json!({"request": "send", "code": format!("(MSG,{message})")}));
        let mut events = std::iter::repeat_with(|| quick.read());
        let event = events.find(|event| event["event"] != "warning").unwrap();
        assert_eq!(event["message"], message);
    }
    let got = std::iter::repeat_with(|| slow.read()).take_while(Value::is_object);
    assert!(got.count() < 400);
}

/// Fifty clients at once, ten of each bad habit.
fn storm(socket: &std::path::Path) {
    let client = |habit: u32| {
        for _ in 0..4 {
            let mut client = Raw::connect(socket.to_owned());
            match habit {
                0 => while client.write(b"\x00{{\xff\n".repeat(50)) {},
                1 => assert!(client.write(vec![b'x'; 1 << 20])),
                2 => while client.write("{\"request\":\"status\"}\n".repeat(20)) {},
                3 => assert!(
                    client.write("{\"request\":\"events\"}\n{\"request\":\"wait\"}\n{\"req")
                ),
                _ => {
                    for byte in b"{\"request\":\"status\"}\n" {
                        assert!(client.write([*byte]));
                        std::thread::sleep(Duration::from_millis(1));
                    }
                    let reply = client.read();
                    assert!(
                        reply["ok"]["state"] == "run" || kind(&reply) == "limit",
                        "{reply}"
                    );
                }
            }
        }
    };
    std::thread::scope(|scope| {
        for number in 0..50 {
            scope.spawn(move || client(number % 5));
        }
    });
}

#[test]
fn storms_of_unruly_clients_cause_no_late_segment_and_no_growth() {
    let folder = Folder::new();
    let served = Served::start(&folder, "");
    served.start_long_job();
    let count = |what: &str| {
        let path = format!("/proc/{}/{what}", served.pid());
        std::fs::read_dir(path).unwrap().count()
    };
    let resident_kib = || {
        let text = std::fs::read_to_string(format!("/proc/{}/status", served.pid())).unwrap();
        let line = text
            .lines()
            .find(|line| line.starts_with("RssAnon"))
            .unwrap();
        line.split_whitespace()
            .nth(1)
            .unwrap()
            .parse::<u64>()
            .unwrap()
    };
    let (descriptors, threads, before) = (count("fd"), count("task"), resident_kib());
    let sizes = [3, 12].map(|storms| {
        for _ in 0..storms {
            storm(&folder.path("s"));
            // A file that is being saved may be open at either count.
            until("the clients to go", || {
                (count("fd") <= descriptors).then_some(())
            });
        }
        resident_kib()
    });
    println!("resident: {before} KiB at first, then {sizes:?}");
    // The heap keeps the most that clients have needed at once, which varies a little by storm.
    assert!(sizes[1] <= sizes[0] + 1024, "{sizes:?} KiB");
    assert_eq!(
        (count("task"), &served.status()["state"]),
        (threads, &json!("run"))
    );
    let (report, _) = served.terminate();
    println!("{report}");
    assert!(
        report["underruns"] == 0 && report["starved_stops"] == 0,
        "{report}"
    );
}
