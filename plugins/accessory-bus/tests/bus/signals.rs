//! Memory as signals, and the safe state.

use tactus_abi::sdk::*;
use tactus_abi::testkit::Bench;
use tactus_accessory_bus::plugin;

use crate::rig::*;

#[test]
fn outputs_start_safe_and_bits_share_a_byte() {
    for bus in BUSES {
        let mut rig = Rig::new(bus, "");
        assert!(!rig.is("flood") && rig.is("fan") && !rig.is("io:paused"));
        rig.bench.set("flood", true).unwrap();
        rig.bench.set("power", 1.0).unwrap();
        assert!(rig.bench.delivered());
        let written: Vec<_> = rig.executed().into_iter().map(|one| one.data).collect();
        assert_eq!(written, [&[16, 0b1001][..], &[0xAC, 0x02, 0xFF, 0xFF]]);
        rig.bench.run_for(5 * SECOND).unwrap();
        assert_eq!(rig.bench.stale_inputs(), [""; 0]);
    }
}

#[test]
fn every_type_has_its_bytes_and_reads_back_through_truncated_replies() {
    let cases: [(&str, Value, &[u8]); 9] = [
        ("type = 'bool'", true.into(), &[1]),
        ("type = 'u8'", 200.into(), &[200]),
        ("type = 'i8'", (-2).into(), &[0xFE]),
        ("type = 'u16'", 7.into(), &[7, 0]),
        ("type = 'i16', scale = 0.5", (-1.5).into(), &[0xFD, 0xFF]),
        ("type = 'u8', full_scale = 10", 2.0.into(), &[51]),
        ("type = 'u32'", 0xFFFF_0000.into(), &[0, 0, 0xFF, 0xFF]),
        ("type = 'i32'", (-256).into(), &[0, 0xFF, 0xFF, 0xFF]),
        ("type = 'f32'", 1.5.into(), &[0, 0, 0xC0, 0x3F]),
    ];
    for (bus, (keys, value, bytes)) in BUSES.into_iter().flat_map(|bus| cases.map(|c| (bus, c))) {
        let field = format!("{{ at = 0xFFFFFFC, {keys} }}");
        let table =
            format!("{bus}\n[module.m]\naddress = 1\ninputs.i = {field}\noutputs.o = {field}");
        let mut rig = Rig::between(&table, &table).unwrap();
        rig.bench.set("o", value).unwrap();
        assert_eq!(rig.executed()[0].data[4..], *bytes, "{keys}");
        assert!(rig.sees("i", value, 200 * MS), "{keys}");
    }
}

#[test]
fn the_safe_state_pauses_empties_and_disables_and_the_driver_can_go_on() {
    for bus in BUSES {
        let mut rig = Rig::new(bus, "");
        rig.bench.set("flood", true).unwrap();
        rig.bench.set("fan", false).unwrap();
        for dose in 1..=40 {
            rig.bench.set("dose", dose).unwrap();
        }
        for _ in 0..2 {
            rig.bench.safe_state().unwrap();
            assert!(rig.is("io:paused") && rig.is("io:disabled") && rig.is("feeder:paused"));
            assert_eq!(rig.number("feeder:queued"), 0);
        }
        rig.executed();
        rig.force("lid", true);
        assert!(rig.sees("lid", true, 100 * MS));
        rig.bench.run_for(SECOND).unwrap();
        assert!(!rig.is("io:paused") && !rig.is("flood") && rig.is("fan"));
        assert_eq!(rig.number("dose"), 0);
        assert!(rig.executed().iter().all(|one| !one.queued));
        rig.bench.set("flood", true).unwrap();
        assert!(rig.is("flood"));
    }
}

#[test]
fn opening_undoes_what_a_crashed_run_left_on() {
    for bus in BUSES {
        let mut rig = Rig::new(bus, "");
        rig.bench.set("flood", true).unwrap();
        for dose in 1..=16 {
            rig.bench.set("dose", dose).unwrap();
        }
        rig.bench.open().unwrap();
        assert!(!rig.is("flood"));
        assert_eq!((rig.number("dose"), rig.number("feeder:queued")), (0, 0));
    }
}

#[test]
fn text_mode_works_as_binary_does() {
    for bus in BUSES {
        let mut rig = Rig::new(bus, "text_mode = true");
        rig.bench.set("flood", true).unwrap();
        rig.force("level", 9);
        assert!(rig.sees("level", 9, 100 * MS));
        assert!(rig.is("manager:text_mode") && rig.is("flood"));
    }
}

#[test]
fn a_modules_own_command_is_sent_once_for_each_change() {
    for bus in BUSES {
        let mut rig = Rig::new(bus, "");
        rig.bench.set("beep", 3).unwrap();
        rig.bench.set("beep", 3).unwrap();
        assert!(rig.bench.delivered());
        assert_eq!(rig.number("beep"), 3);
        assert_eq!(rig.number("manager:received_0x81"), 2);
    }
}

/// Its input is another number at each exchange.
struct Restless(tactus_accessory_bus::model::Accessory, i64);

impl Model for Restless {
    fn advance(&mut self, wires: &mut Wires) {
        self.0.advance(wires);
    }

    fn spi(&mut self, wires: &mut Wires, port: &str, sent: &[u8], reply: &mut [u8]) {
        self.1 += 1;
        self.0.set(wires, "level", self.1.into());
        self.0.spi(wires, port, sent, reply);
    }

    fn get(&self, name: &str) -> Option<Value> {
        self.0.get(name)
    }
}

#[test]
fn an_input_that_never_holds_still_is_confirmed_by_resend_and_starves_no_other() {
    let table = table(SPI, "");
    let mut bench = Bench::with_model(plugin(), &table, Restless(model(&table), 0)).unwrap();
    bench.open().unwrap();
    bench.run_for(3 * SECOND).unwrap();
    assert!(bench.input("level").unwrap().as_integer() > 1000);
    assert!(bench.sim().get("manager:received_0x01").unwrap().as_bool());
    assert_eq!(bench.stale_inputs(), [""; 0]);
}
