//! Finding the accessory and its modules.

use std::fmt::Write;

use tactus_abi::sdk::*;
use tactus_accessory_bus::codec::{Status, reply};

use crate::rig::*;

fn one_module(bus: &str, keys: &str) -> String {
    format!("{bus}\n[module.m]\n{keys}\noutputs.relay = {{ at = 0 }}\n")
}

#[test]
fn a_module_is_found_by_its_id_wherever_it_is() {
    for (bus, address) in BUSES.into_iter().zip([1, 128, 255]) {
        let driver = one_module(bus, &format!("id = '{ID}'"));
        let model = one_module(bus, &format!("id = '{ID}'\naddress = {address}"));
        let mut rig = Rig::between(&driver, &(model + "[module.other]\naddress = 77")).unwrap();
        rig.bench.set("relay", true).unwrap();
        assert!(rig.is("relay"));
        assert_eq!(rig.logged(&format!("{ID} is at {address}")), 1);
        assert_eq!(rig.logged("is at 77"), 1);
    }
}

#[test]
fn named_addresses_skip_the_scan() {
    assert!(Rig::new(SPI, NO_POLLS).number("manager:received") < 100);
}

#[test]
fn all_255_modules_are_served() {
    for bus in BUSES {
        let mut table = format!("{bus}\n");
        for n in 1..=255 {
            let signals = format!("inputs.i{n} = {{ at = 0 }}\noutputs.o{n} = {{ at = 1 }}");
            writeln!(table, "[module.m{n}]\naddress = {n}\n{signals}").unwrap();
        }
        let mut rig = Rig::between(&table, &table).unwrap();
        rig.bench.set("o255", true).unwrap();
        rig.force("i99", true);
        assert!(rig.sees("i99", true, SECOND));
        assert!(rig.is("o255") && !rig.is("o254"));
        rig.bench.run_for(8 * SECOND).unwrap();
        assert_eq!(rig.bench.stale_inputs(), [""; 0]);
    }
}

#[test]
fn an_accessory_that_differs_from_the_machine_file_is_refused() {
    let twins =
        format!("[module.a]\naddress = 1\nid = '{ID}'\n[module.b]\naddress = 2\nid = '{ID}'");
    let plain = "[module.a]\naddress = 1\n[module.b]\naddress = 2";
    for (driver, model, text) in [
        (format!("serial = '{ID}'"), "", "`serial` is"),
        (
            "module.m.address = 3".into(),
            plain,
            "nothing has address 3",
        ),
        (
            format!("module.m.id = '{ID}'"),
            plain,
            "none of the accessory's 2",
        ),
        (
            format!("module.m.id = '{ID}'"),
            &twins,
            "could be at 1 or at 2",
        ),
        (
            format!("module.m = {{ address = 1, id = '{ID}' }}"),
            plain,
            "should be",
        ),
        (
            "module.m = { address = 1, move_to = 2 }".into(),
            plain,
            "in use",
        ),
        (
            "module.m = { address = 1, inputs.x.at = 5000 }".into(),
            plain,
            "refuses signal `x`",
        ),
        (
            "module.m = { address = 1, outputs.y.at = 5000 }".into(),
            plain,
            "refuses signal `y`",
        ),
    ] {
        let outcome = Rig::between(&format!("{SPI}\n{driver}"), &format!("{SPI}\n{model}"));
        assert_fault(outcome, FaultKind::MISMATCH, text);
    }
}

#[test]
fn a_wrong_magic_is_refused_and_shown_as_text() {
    let other = reply(Status::OK, b"\x1b[2JOTHER").leak();
    let (mut rig, mishaps) = Unlucky::rig(&table(UART, ""));
    for _ in 0..2 {
        mishaps.plan(&[0, 0x21, 2, 0, 16], Mishap::ReplaceReply(other));
    }
    assert_fault(rig.bench.open(), FaultKind::MISMATCH, "\\x1b[2JOTHER");
}

#[test]
fn a_module_moves_and_is_found_again_there_or_after_a_reboot() {
    for bus in BUSES {
        for keys in ["address = 1".into(), format!("id = '{ID}'")] {
            let table = one_module(bus, &format!("{keys}\nmove_to = 9"));
            let mut rig = Rig::between(&table, &table).unwrap();
            assert_eq!(rig.number("m:address"), 9);
            rig.bench.open().unwrap();
            rig.force("manager:reboot", true);
            assert_ne!(rig.number("m:address"), 9);
            rig.bench.run_for(SECOND).unwrap();
            rig.bench.set("relay", true).unwrap();
            assert!(rig.is("relay") && rig.number("m:address") == 9);
        }
    }
}

#[test]
fn a_move_survives_a_lost_command_or_reply() {
    for mishap in [Mishap::LoseCommand, Mishap::LoseReply] {
        let (mut rig, mishaps) = Unlucky::rig(&one_module(UART, "address = 1\nmove_to = 9"));
        mishaps.plan(&[1, 0x10, 2, 0x18], mishap);
        rig.bench.open().unwrap();
        assert!(mishaps.all_happened());
        assert_eq!(rig.number("m:address"), 9);
    }
}

#[test]
fn an_accessory_that_was_left_in_text_mode_is_brought_back() {
    for bus in BUSES {
        let mut rig = Rig::new(bus, "");
        rig.force("manager:text_mode", true);
        rig.bench.open().unwrap();
        assert!(!rig.is("manager:text_mode"));
    }
}

#[test]
fn opening_waits_for_a_slow_boot_but_not_for_ever() {
    for bus in BUSES {
        assert!(Rig::new(bus, "sim.boot_ms = 1500").is("fan"));
        let table = table(bus, "sim.boot_ms = 5000");
        assert_fault(
            Rig::between(&table, &table),
            FaultKind::SILENT,
            "does not answer",
        );
    }
}
