//! The device's table.

use tactus_abi::PortOption;
use tactus_abi::sdk::Settings;
use tactus_abi::testkit::Bench;
use tactus_rs485_stepper::plugin;

use crate::rig::*;

fn refusal(table: &str) -> String {
    Bench::new(plugin(), table).err().unwrap().to_string()
}

#[test]
fn a_bad_value_is_refused_at_its_line() {
    for (old, new, expected) in [
        (
            "speed = 10",
            "speed = 10.1",
            "6: `positioner.focus.speed`: must be from 0.001 to 10.08",
        ),
        ("speed = 10", "speed = nan", "6: `positioner.focus.speed`"),
        (
            "speed = 10",
            "sped = 10",
            "6: `positioner.focus.sped`: unknown key",
        ),
        (
            "speed = 10",
            "address = 1",
            "6: `positioner.focus.address`: must be from 2 to 254",
        ),
        (
            "speed = 10",
            "address = 255",
            "6: `positioner.focus.address`",
        ),
        ("= 100", "= 0", "4: `positioner.focus.counts_per_unit`"),
        ("[-5, 25]", "[25, -5]", "5: `positioner.focus.travel`"),
        ("[-5, 25]", "[-5, 25, 30]", "5: `positioner.focus.travel`"),
        ("[-5, 25]", "[-5, inf]", "5: `positioner.focus.travel`"),
        (
            "[-5, 25]",
            "[5, 25]",
            "2: `positioner.focus.power_on_position`",
        ),
        (
            "'y'",
            "'x'",
            "8: `positioner.index.channel`: `focus` has this channel of board 2",
        ),
        ("'y'", "'z'", "8: unknown variant `z`"),
        ("port", "timeout_ms = 0\nport", "1: `timeout_ms`"),
        ("port", "poll_ms = 1001\nport", "1: `poll_ms`"),
        (
            ".focus",
            ".'a.b'",
            "2: `positioner`: \"a.b\" cannot be a name",
        ),
    ] {
        let refusal = refusal(&ONE_BOARD.replacen(old, new, 1));
        assert!(
            refusal.starts_with(&format!("test.toml:{expected}")),
            "{refusal}"
        );
    }
}

#[test]
fn a_bus_has_from_1_to_31_boards() {
    assert!(refusal(&boards(0)).contains("at least one"));
    assert!(refusal(&boards(32)).contains("at most 31 boards"));
}

#[test]
fn the_port_asks_for_direction_control() {
    let bench = Bench::new(plugin(), ONE_BOARD).unwrap();
    let port = &bench.instance().ports()[0];
    assert_eq!(port.option(PortOption::RS485), 1);
    assert_eq!(port.option(PortOption::BAUD), 57_600);
}

#[test]
fn the_example_machine_moves_its_focus() {
    let text = include_str!("../../../../rt-config/machines/rs485-stepper.toml");
    let settings = Settings::new("rs485-stepper.toml", text, &["device", "aux"]);
    let mut bench = Bench::with_settings(plugin(), &settings).unwrap();
    bench.open().unwrap();
    let start_ns = bench.now_ns();
    move_to(&mut bench, "focus", 12.5);
    assert!(bench.now_ns() - start_ns < 10 * tactus_abi::sdk::SECOND);
    assert_eq!(model(&bench, "board2.x.steps"), 2500);
}
