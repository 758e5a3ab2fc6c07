//! The model against recordings of the firmware's binary in simavr.

use serde::Deserialize;
use tactus_abi::sdk::*;
use tactus_abi::testkit::Bench;
use tactus_rs485_stepper::plugin;

use crate::rig::{ONE_BOARD, open_line};

const BYTE_NS: u64 = 10 * SECOND / 57_600;

#[derive(Deserialize)]
struct Transcript {
    name: String,
    steps: Vec<Step>,
}

#[derive(Deserialize)]
struct Step {
    send: String,
    listen_ms: u64,
    reply: String,
    #[serde(rename = "match")]
    rule: String,
    turnaround_us: Option<u64>,
    position: Option<[i32; 2]>,
    reply_bytes: Option<usize>,
}

fn bytes(hex: &str) -> Vec<u8> {
    let byte = |digits| u8::from_str_radix(digits, 16).unwrap();
    hex.split_whitespace().map(byte).collect()
}

fn replay(transcript: &Transcript) {
    let bench = Bench::new(plugin(), ONE_BOARD).unwrap();
    let mut line = open_line(&bench);
    bench.clock().sleep_until(2 * MS);
    for (number, step) in transcript.steps.iter().enumerate() {
        let place = format!("{}, step {number}", transcript.name);
        let sent = bytes(&step.send);
        line.write(&sent).unwrap();
        let sent_ns = bench.now_ns() + sent.len() as u64 * BYTE_NS;
        let end_ns = sent_ns + step.listen_ms * MS;
        let (mut heard, mut first_ns) = (Vec::new(), None);
        let mut byte = [0];
        while line.read(&mut byte, end_ns - bench.now_ns()).unwrap() == 1 {
            heard.push(byte[0]);
            first_ns.get_or_insert(bench.now_ns() - BYTE_NS);
        }
        check(step, &heard, &place);
        // The turnaround of a query that is followed by more bytes is counted from its own end.
        if let (Some(recorded_us), 3) = (step.turnaround_us, sent.len()) {
            let turnaround_us = (first_ns.unwrap() - sent_ns) / US;
            assert!(
                turnaround_us.abs_diff(recorded_us) <= 20,
                "{place}: {turnaround_us} µs"
            );
        }
    }
}

fn check(step: &Step, heard: &[u8], place: &str) {
    let recorded = bytes(&step.reply);
    match step.rule.as_str() {
        "exact" => assert_eq!(heard, recorded, "{place}"),
        "prefix" => {
            assert!(heard.starts_with(&recorded), "{place}: {heard:02x?}");
            assert_eq!(Some(heard.len()), step.reply_bytes, "{place}");
        }
        "moving" => {
            assert_eq!((heard.len(), &heard[..2]), (10, &recorded[..2]), "{place}");
            for (&field, recorded) in heard[2..].as_chunks().0.iter().zip(step.position.unwrap()) {
                let word = u32::from_le_bytes(field);
                let counts = f64::from(word << 1 >> 1) * if word >> 31 == 0 { 1.0 } else { -1.0 };
                let recorded = f64::from(recorded);
                let tolerance = 2.0 + 0.05 * recorded.abs();
                assert!((counts - recorded).abs() <= tolerance, "{place}: {counts}");
            }
        }
        rule => panic!("{place}: unknown rule {rule}"),
    }
}

#[test]
fn the_model_reproduces_every_recorded_transcript() {
    let folder = concat!(env!("CARGO_MANIFEST_DIR"), "/tests/rs485/vectors");
    let files: Vec<_> = std::fs::read_dir(folder).unwrap().collect();
    assert_eq!(files.len(), 11);
    for file in files {
        let text = std::fs::read_to_string(file.unwrap().path()).unwrap();
        replay(&serde_json::from_str(&text).unwrap());
    }
}
