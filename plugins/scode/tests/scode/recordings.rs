//! The model must do what the real firmware did in a simulated ATmega2560.

use std::collections::VecDeque;

use serde_json::{Value as Json, json};
use tactus_abi::WireChange;
use tactus_abi::sdk::{MS, Model, Wires};
use tactus_scode::model::{Firmware, Kerfburn, Motion, Options};

const BYTE_NS: u64 = 85_000;
const IDLE_NS: u64 = 15 * MS;

/// A host that obeys the credits, and nothing more.
struct Player {
    model: Kerfburn,
    wires: Wires,
    unsent: VecDeque<u8>,
    sent: usize,
    acked: usize,
}

impl Player {
    /// Gives the text, the credits and the motion of one step.
    fn play(&mut self, step: &Json) -> (String, String, Option<Motion>) {
        for (key, name) in [("lid_open", "lid_open"), ("button_down", "stop_button")] {
            if let Some(on) = step["inputs"][key].as_bool() {
                assert!(self.model.set(&mut self.wires, name, on.into()));
            }
        }
        for byte in step["send_now"].as_str().unwrap_or("").bytes() {
            self.model.serial(&mut self.wires, "link", byte);
        }
        self.unsent
            .extend(step["send"].as_str().unwrap_or("").bytes());
        let wait_ns = step["wait_ms"].as_u64().map(|ms| ms * MS);
        let (start_ns, mut busy_ns) = (self.wires.now_ns, self.wires.now_ns);
        let (mut text, mut credits) = (String::new(), Vec::new());
        while self.wires.now_ns < wait_ns.map_or(busy_ns + IDLE_NS, |wait| start_ns + wait) {
            self.wires.now_ns += BYTE_NS;
            self.model.advance(&mut self.wires);
            if let Some(byte) = self.unsent.pop_front_if(|_| self.sent - self.acked < 255) {
                self.sent += 1;
                self.model.serial(&mut self.wires, "link", byte);
                busy_ns = self.wires.now_ns;
            }
            if !self.model.is_idle() {
                busy_ns = self.wires.now_ns;
            }
            for change in self.wires.changes.drain(..) {
                let WireChange::Send(_, bytes) = change else {
                    panic!("{change:?}")
                };
                for byte in bytes {
                    if byte < 0xF0 {
                        text.push(byte.into());
                    } else {
                        self.acked += (usize::from(byte & 15) * 16).wrapping_sub(self.acked) % 256;
                        credits.push(format!("{byte:02x}"));
                    }
                }
            }
        }
        (text, credits.join(" "), self.model.take_motion())
    }
}

fn as_json(motion: &Motion) -> Json {
    let mut all = json!({"starts": motion.starts, "run_ticks": motion.run_ticks});
    for (name, s) in ["x", "y", "z"].into_iter().zip(motion.axes) {
        if s.plus + s.minus > 0 {
            all[name] = json!({"plus": s.plus, "minus": s.minus, "first": s.first, "last": s.last,
                "min_gap": s.min_gap, "max_gap": s.max_gap});
        }
    }
    for (name, p) in ["main", "visible"].into_iter().zip(motion.lasers) {
        if p.pulses > 0 {
            all[name] = json!({"pulses": p.pulses, "first_on": p.first_on, "last_off": p.last_off,
                "on_ticks": p.on_ticks, "min_width": p.min_width, "max_width": p.max_width});
        }
    }
    all
}

/// Counts must be exact, and times within 0.1 % and 1000 ticks.
fn agrees(key: &str, ours: &Json, recorded: &Json) -> bool {
    match (ours, recorded) {
        (Json::Object(ours), Json::Object(recorded)) => {
            ours.keys().eq(recorded.keys())
                && ours
                    .iter()
                    .all(|(key, value)| agrees(key, value, &recorded[key]))
        }
        (Json::Number(ours), Json::Number(recorded))
            if !["starts", "plus", "minus", "pulses"].contains(&key) =>
        {
            let [ours, recorded] = [ours, recorded].map(|number| number.as_u64().unwrap());
            ours.abs_diff(recorded) <= recorded / 1000 + 1000
        }
        _ => ours == recorded,
    }
}

fn shape(text: &str) -> String {
    text.chars().filter(|c| !c.is_ascii_digit()).collect()
}

fn play(recording: &Json) -> Vec<(String, String, Option<Motion>)> {
    let mut options = Options::default();
    options.lid_open = recording["lid_open"] == true;
    options.firmware =
        (recording["firmware"] == "kbob/kerfburn@f0de4d1").then_some(Firmware::Older);
    options.steps_from_switches = [0, 1].map(|axis| {
        recording["steps_from_switches"][axis]
            .as_i64()
            .unwrap_or(1_000_000)
    });
    let mut player = Player {
        model: Kerfburn::new(options),
        wires: Wires::default(),
        unsent: VecDeque::new(),
        sent: 0,
        acked: 0,
    };
    let steps = recording["steps"].as_array().unwrap();
    steps.iter().map(|step| player.play(step)).collect()
}

#[test]
fn the_model_reproduces_every_recording() {
    let folder = concat!(env!("CARGO_MANIFEST_DIR"), "/tests/scode/vectors");
    let paths: Vec<_> = std::fs::read_dir(folder)
        .unwrap()
        .map(|entry| entry.unwrap().path())
        .collect();
    assert_eq!(paths.len(), 14);
    for path in paths {
        let recording: Json = serde_json::from_slice(&std::fs::read(&path).unwrap()).unwrap();
        let steps = recording["steps"].as_array().unwrap();
        let played = play(&recording);
        for (index, (step, (text, credits, motion))) in steps.iter().zip(played).enumerate() {
            let place = format!("{} step {index}", recording["name"]);
            let recorded = step["text"].as_str().unwrap();
            if step["match"] == "shape" {
                assert_eq!(shape(&text), shape(recorded), "{place}");
            } else {
                assert_eq!(text, recorded, "{place}");
            }
            assert_eq!(credits, step["credits"], "{place}");
            let motion = motion.as_ref().map_or(Json::Null, as_json);
            assert!(
                agrees("", &motion, &step["motion"]),
                "{place}:\n{motion}\n{}",
                step["motion"]
            );
        }
    }
}

/// What the model says after these lines, sent to a firmware that has just started.
fn after(lines: &str) -> (Kerfburn, String) {
    let mut player = Player {
        model: Kerfburn::new(Options::default()),
        wires: Wires::default(),
        unsent: VecDeque::new(),
        sent: 0,
        acked: 0,
    };
    player.play(&json!({}));
    let (text, ..) = player.play(&json!({"send": lines.replace(' ', "\n")}));
    (player.model, text)
}

#[test]
fn the_model_notices_what_the_driver_must_not_do() {
    let long_run = format!("xd=+79 mt=160528 {}W R ", "Qm ".repeat(3500));
    for (lines, count) in [
        (long_run.as_str(), "underflows"),
        ("xd=+100 mt=100000 Qm ", "broken_limits"),
        ("ls=m pm=t pi=8000 pw=0 mt=16000 Qd ", "broken_limits"),
        (
            "ls=m pm=t pi=8000 pw=2000 mt=800000 Qd ",
            "laser_queue_full",
        ),
        ("xd=+79 mt=160528 Qm ", "fastest_stop"),
        ("dt=5 ", "parse_errors"),
    ] {
        let (model, text) = after(lines);
        assert!(model.get(count).unwrap().as_integer() > 0, "{count}");
        assert_eq!(text.contains("F SU"), count == "underflows");
    }
}
