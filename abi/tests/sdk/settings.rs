//! Every complaint about settings points at its line.

use std::path::Path;

use serde::Deserialize;
use tactus_abi::sdk::*;

const FILE: &str = "\
[machine]
name = 'mill'

[device.bus]
plugin = 'test'
baud = 57600

[[device.bus.board]]
address = 2

[[device.bus.board]]
address = 3
limits = { max = 9 }

[device.bus.sim]
baud = 1
events = []
";

#[derive(Debug, PartialEq, Deserialize)]
struct Config {
    baud: u32,
    #[serde(default)]
    board: Vec<Board>,
}

#[derive(Debug, PartialEq, Deserialize)]
struct Board {
    address: u8,
    limits: Option<Limits>,
}

#[derive(Debug, PartialEq, Deserialize)]
struct Limits {
    max: i32,
}

fn settings(text: &str) -> Settings {
    Settings::new("machines/mill.toml", text, &["device", "bus"])
}

#[test]
fn a_plugin_sees_only_its_own_keys() {
    let config: Config = settings(FILE).parse().unwrap();
    assert_eq!((config.baud, config.board.len()), (57600, 2));
    assert_eq!(config.board[1].limits, Some(Limits { max: 9 }));
    assert_eq!(settings(FILE).sim().parse::<Config>().unwrap().baud, 1);
    let text = FILE.replace("baud = 57600", "baud = 57600\ncpu = 1");
    assert_eq!(settings(&text).hiding("cpu").parse(), Ok(config));
}

#[test]
fn each_mistake_is_reported_at_its_line() {
    for (good, bad, line, cause) in [
        ("baud = 57600", "baud = 'fast'", 6, "expected u32"),
        ("baud = 57600", "", 4, "missing field `baud`"),
        ("baud = 57600", "buad = 57600", 6, "`buad`: unknown key"),
        ("address = 3", "address = 300", 12, "expected u8"),
        ("address = 3", "", 11, "missing field `address`"),
        (
            "max = 9",
            "max = 9, min = 1",
            13,
            "`board.1.limits.min`: unknown key",
        ),
        ("address = 2", "address = ", 9, ""),
    ] {
        let error = settings(&FILE.replace(good, bad))
            .parse::<Config>()
            .unwrap_err();
        assert_eq!(error.line, line, "{error}");
        assert!(error.message.contains(cause), "{error}");
    }
}

#[test]
fn a_later_complaint_points_at_its_key_or_else_at_its_table() {
    let error = settings(FILE).error("board.1.address", "is taken");
    assert_eq!(
        error.to_string(),
        "machines/mill.toml:12: [device.bus] `board.1.address`: is taken"
    );
    assert_eq!(settings(FILE).error("board.0.limits", "is needed").line, 8);
    assert_eq!(settings(FILE).error("", "is odd").line, 4);
}

#[test]
fn relative_paths_start_at_the_machine_file() {
    assert_eq!(settings(FILE).resolve("sd"), Path::new("machines/sd"));
    assert_eq!(settings(FILE).resolve("/sd"), Path::new("/sd"));
}
