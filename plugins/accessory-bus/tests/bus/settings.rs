//! The device's table: what is refused, and the tables that are shipped.

use tactus_abi::sdk::*;
use tactus_abi::testkit::Bench;
use tactus_accessory_bus::plugin;

use crate::rig::{ID, SPI, UART};

/// The fault is on the table's last line.
#[track_caller]
fn assert_refused(table: &str, text: &str) {
    let error = Bench::new(plugin(), table).err().expect(table);
    assert!(error.message.contains(text), "{error}");
    assert_eq!(error.line, table.lines().count(), "{error}");
}

#[test]
fn a_bad_bus_is_refused_at_its_line() {
    assert_refused("tries = 2", "exactly one of `uart`");
    assert_refused("i2c = '/dev/i2c-1'", "needs an `i2c_address`");
    assert_refused("i2c = '/dev/i2c-1'\ni2c_address = 0x80", "0x08 to 0x77");
    assert_refused("spi = '/dev/spidev0.1'\nirq = '23'", "a chip and a line");
    for (key, text) in [
        ("baud = 0", "must be from 1200"),
        ("irq = 'gpiochip0:1'", "does not apply"),
        ("spi_hz = 100_000", "does not apply"),
        ("tries = 0", "from 1 to 10"),
        ("stale_ms = 60", "from 100"),
        ("serial = 'abc'", "UUID"),
        ("on_reboot = 'ignore'", "unknown variant"),
        ("bauds = 9600", "unknown key"),
        ("sim.inputs.lid = true", "must be an input"),
    ] {
        assert_refused(&format!("{UART}\n{key}"), text);
    }
}

#[test]
fn a_bad_module_is_refused_at_its_line() {
    for (key, text) in [
        ("b = {}", "needs an `id`"),
        ("b.address = 0", "from 1 to 255"),
        ("b.address = 1", "module `a` has it too"),
        ("b = { address = 2, move_to = 1 }", "module `a` has it too"),
        (&format!("b.id = '{ID}'"), "both need an `address`"),
        ("b = { address = 2, tick_hz = 257 }", "times one"),
        ("manager.address = 2", "virtual device 0"),
    ] {
        let first = format!("a = {{ address = 1, id = '{ID}' }}");
        assert_refused(&format!("{SPI}\n[module]\n{first}\n{key}"), text);
    }
}

#[test]
fn a_bad_signal_is_refused_at_its_line() {
    for (keys, text) in [
        ("", "exactly one of `at` and `command`"),
        ("at = 1", "overlaps output `a`"),
        ("at = 1, bit = 2", "overlaps output `a`"),
        ("at = 0, type = 'u16'", "overlaps output `a`"),
        ("at = 0x0FFFFFFF, type = 'u16'", "must be from 0 to"),
        ("at = 4, bit = 8", "from 0 to 7"),
        ("at = 4, type = 'u8', bit = 0", "does not apply"),
        ("at = 4, type = 'u8', scale = nan", "must be from 1e-12"),
        ("at = 4, type = 'u8', max = 256", "from 0 to 255"),
        ("at = 4, type = 'u8', min = 1", "0 does not fit"),
        ("at = 4, safe = 2", "2 does not fit"),
        ("at = 4, delay_ms = -1", "must be from 0"),
        ("at = 4, bit = 0, delay_ms = 1", "excludes `bit`"),
        ("command = 0x14", "from 0x80"),
        ("command = 0x80, safe = true", "does not apply"),
    ] {
        let module = "[module.m]\naddress = 1\noutputs.a = { at = 1, bit = 2 }";
        assert_refused(&format!("{SPI}\n{module}\noutputs.b = {{ {keys} }}"), text);
    }
    let module = format!("{SPI}\n[module.m]\naddress = 1\ninputs.a.at = 0");
    assert_refused(&format!("{module}\noutputs.a.at = 1"), "another signal");
    assert_refused(&format!("{module}\ninputs.b = {{}}"), "`at` and `count`");
}

fn run_device(file: &str, text: &str) -> Bench {
    let settings = Settings::new(file, text, &["device", "panel"]);
    let mut bench = Bench::with_settings(plugin(), &settings).unwrap();
    bench.open().unwrap();
    bench.run_for(SECOND).unwrap();
    assert_eq!(bench.stale_inputs(), [""; 0]);
    bench
}

#[test]
fn the_example_machine_runs_and_binds_only_signals_that_exist() {
    let text = include_str!("../../../../rt-config/machines/accessory-bus.toml");
    let bench = run_device("accessory-bus.toml", text);
    let bindings = text.lines().filter(|line| !line.starts_with(['#', '[']));
    let bound: Vec<_> = bindings
        .filter_map(|line| line.split_once("panel.")?.1.split('"').next())
        .collect();
    assert!(bound.len() >= 8);
    for signal in bound {
        assert!(bench.sim().get(signal).is_some(), "{signal}");
    }
}

#[test]
fn the_example_in_the_manual_runs() {
    let page = include_str!("../../../../docs/accessory-bus.md");
    let blocks = page.split("```toml").skip(1);
    let text: String = blocks.filter_map(|rest| rest.split("```").next()).collect();
    let mut bench = run_device("accessory-bus.md", &text);
    let open = |bench: &mut Bench| bench.input("lid_open") == Some(true.into());
    assert!(bench.run_until(5 * SECOND, open).unwrap());
}
