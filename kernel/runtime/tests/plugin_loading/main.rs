//! Real plugin files, loaded at run time.

mod discovery;
mod versions;

use tactus_abi::sdk::MS;
use tactus_abi::testkit::Bench;
use tactus_runtime::plugin::Plugin;

const TABLE: &str = "bus = '/dev/i2c-1'\naddress = 0x20\n";

/// Drives the example plugin against its model, so that calls cross the interface both ways.
fn assert_example_works(plugin: &Plugin) {
    let mut bench = Bench::start(plugin.root(), TABLE).unwrap();
    bench.set("relay", true).unwrap();
    bench.run_for(20 * MS).unwrap();
    assert_eq!(bench.sim().get("relay"), Some(true.into()));
    assert_eq!(bench.settled_input("door_closed"), Some(true.into()));
}
