//! The example against its model, on a virtual clock.

use tactus_abi::sdk::*;
use tactus_abi::testkit::Bench;
use tactus_example::plugin;

const TABLE: &str = "bus = '/dev/i2c-1'\naddress = 0x20\n";

#[test]
fn the_relay_follows_its_output_and_drops_in_the_safe_state() {
    let mut bench = Bench::start(plugin(), TABLE).unwrap();
    bench.set("relay", true).unwrap();
    assert!(bench.delivered());
    assert_eq!(bench.sim().get("relay"), Some(true.into()));
    bench.safe_state().unwrap();
    assert_eq!(bench.sim().get("relay"), Some(false.into()));
}

#[test]
fn an_opened_door_is_seen_at_the_next_poll() {
    let table = format!("{TABLE}sim.events = [{{ at_s = 1, set = 'door_closed', to = false }}]");
    let mut bench = Bench::start(plugin(), &table).unwrap();
    let open = |bench: &mut Bench| bench.input("door_closed") == Some(false.into());
    assert!(bench.run_until(2 * SECOND, open).unwrap());
    assert!((SECOND..SECOND + 11 * MS).contains(&bench.now_ns()));
}

#[test]
fn a_pulled_cable_is_a_fault() {
    let mut bench = Bench::start(plugin(), TABLE).unwrap();
    bench.sim().set_plugged(false);
    assert_eq!(bench.run_for(SECOND).unwrap_err().kind, FaultKind::LINK);
}

#[test]
fn a_wrong_address_is_refused_at_its_line() {
    let error = Bench::new(plugin(), &TABLE.replace("0x20", "0x50"))
        .err()
        .unwrap();
    assert_eq!(
        error.to_string(),
        "test.toml:2: `address`: must be from 0x20 to 0x27"
    );
}
