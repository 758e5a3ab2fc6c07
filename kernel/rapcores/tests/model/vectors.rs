//! Recordings of the upstream RTL in simulation, replayed.

use std::{fs, path::Path};

use serde_json::{Value, json};
use tactus_rapcores::model::{Build, Core, Pin, Probe, Revision};

use crate::support::Recording;

fn vectors(prefix: &str) -> Vec<Value> {
    let folder = Path::new(env!("CARGO_MANIFEST_DIR")).join("tests/vectors");
    let mut paths: Vec<_> = fs::read_dir(folder)
        .unwrap()
        .map(|entry| entry.unwrap().path())
        .collect();
    paths.retain(|path| {
        path.file_name()
            .unwrap()
            .to_str()
            .unwrap()
            .starts_with(prefix)
    });
    paths.sort();
    paths
        .iter()
        .map(|path| serde_json::from_slice(&fs::read(path).unwrap()).unwrap())
        .collect()
}

fn build_of(vector: &Value) -> Build {
    let build = &vector["build"];
    let number = |key: &str, default| build[key].as_u64().unwrap_or(default) as usize;
    Build {
        revision: match vector["dialect"].as_str().unwrap() {
            "0.2" => Revision::V02,
            "0.1" => Revision::V01,
            "spec-snapshot" => Revision::SpecSnapshot,
            "main" => Revision::Main,
            other => panic!("unknown dialect {other}"),
        },
        motors: number("motors", 0),
        encoders: number("encoders", 0),
        count_bits: number("count_bits", 32) as u32,
        depth: number("depth", 2),
        step_counters: build["step_counters"] == true,
    }
}

fn bytes(hex: &str) -> Vec<u8> {
    (0..hex.len())
        .step_by(2)
        .map(|i| u8::from_str_radix(&hex[i..i + 2], 16).unwrap())
        .collect()
}

/// Gives the vector's inputs to a core, and checks every MISO byte that was recorded.
fn replay<P: Probe>(vector: &Value, probe: P) -> Core<P> {
    let mut core = Core::with_probe(build_of(vector), probe);
    for op in vector["ops"].as_array().unwrap() {
        let number = |key: &str| op[key].as_u64().unwrap();
        let at = number("at");
        if let Some(mosi) = op["mosi"].as_str().map(bytes) {
            let mut miso = vec![0xaa; mosi.len()];
            core.transfer(at, number("half") as f64, &mosi, &mut miso);
            if let Some(recorded) = op["miso"].as_str() {
                assert_eq!(miso, bytes(recorded), "{}: MISO at {at}", vector["name"]);
            }
        } else if op["enc_a"].is_u64() {
            core.set_encoder_pins(at, number("enc_a") as u8, number("enc_b") as u8);
        } else {
            // The gateware does nothing with its HALT pin, so the model has none.
            assert!(op["halt"].is_u64(), "unknown input {op}");
        }
    }
    core.run_until(vector["end"].as_u64().unwrap());
    core
}

#[test]
fn every_recorded_byte_and_edge_is_reproduced() {
    let vectors = vectors("v02_");
    assert_eq!(vectors.len(), 29);
    for vector in &vectors {
        let name = &vector["name"];
        let mut core = replay(vector, Recording::default());
        let pins = core.probe();
        for m in 0..build_of(vector).motors {
            for (key, pin) in [
                ("step", Pin::Step(m)),
                ("dir", Pin::Dir(m)),
                ("en", Pin::Enable(m)),
            ] {
                assert_eq!(json!(pins.of(pin)), vector[key][m], "{name}: {pin:?}");
            }
        }
        for (key, pin) in [("done", Pin::MoveDone), ("dtr", Pin::BufferDtr)] {
            assert_eq!(json!(pins.of(pin)), vector[key], "{name}: {pin:?}");
        }
    }
}

#[test]
fn net_steps_match_with_no_probe_attached() {
    for vector in &vectors("v02_") {
        let steps = replay(vector, ()).steps();
        let motors = build_of(vector).motors;
        assert_eq!(
            json!(steps[..motors]),
            vector["net_steps"],
            "{}",
            vector["name"]
        );
    }
}

#[test]
fn refused_revisions_identify_themselves_as_recorded() {
    let vectors = vectors("other_");
    assert_eq!(vectors.len(), 3);
    for vector in &vectors {
        replay(vector, ());
    }
}
