//! How many codes a second the driver and the model get through together, and in how much memory.
//!
//! The clock is virtual, so the bus and the moves take no time. The job is made up as it is read,
//! so that it takes no memory.

use std::process::ExitCode;
use std::time::Instant;

use tactus_abi::sdk::{ControllerState, RequestId, SECOND};
use tactus_abi::std_types::{RSliceMut, RStr};
use tactus_abi::testkit::Bench;
use tactus_abi::{JobText, JobTextBox, PortResult};
use tactus_rrf_link::plugin;

const CODES: u64 = 1_000_000;
const MIN_CODES_PER_S: f64 = 10_000.0;
/// Between a tenth of the job and its end. One byte for each code would be 879 KiB.
const MAX_GROWTH_KIB: u64 = 256;
const LINE_BYTES: u64 = 28;

struct Raster;

impl JobText for Raster {
    fn name(&self) -> RStr<'_> {
        "raster.nc".into()
    }

    fn size(&self) -> u64 {
        CODES * LINE_BYTES
    }

    fn read_at(&mut self, offset: u64, mut buffer: RSliceMut<'_, u8>) -> PortResult<usize> {
        let lines = (offset / LINE_BYTES..CODES).flat_map(|index| {
            let x = (index % 2000).abs_diff(1000) as f64 / 10.0;
            format!("G1 X{x:07.3} Y1.5 F6000 S{:03}\n", index % 1000).into_bytes()
        });
        let bytes = lines.skip((offset % LINE_BYTES) as usize);
        Ok(buffer
            .iter_mut()
            .zip(bytes)
            .map(|(slot, byte)| *slot = byte)
            .count())
        .into()
    }
}

fn resident_kib() -> u64 {
    let status = std::fs::read_to_string("/proc/self/status").unwrap();
    let line = status
        .lines()
        .find_map(|line| line.strip_prefix("RssAnon:"))
        .unwrap();
    line.trim().trim_end_matches(" kB").parse().unwrap()
}

/// Gives whether the targets are met.
fn measure(name: &str, link: &str) -> bool {
    let folder = concat!(env!("CARGO_MANIFEST_DIR"), "/../../rt-config/machines/duet");
    let mut bench = Bench::start(plugin(), &format!("folder = {folder:?}\n{link}")).unwrap();
    let status = |bench: &mut Bench| bench.controller().status().unwrap();
    assert!(
        bench
            .run_until(60 * SECOND, |bench| status(bench).state
                == ControllerState::IDLE)
            .unwrap()
    );

    let start = Instant::now();
    bench
        .controller()
        .run(RequestId(1), JobTextBox::boxed(Raster))
        .unwrap();
    assert!(
        bench
            .run_until(3600 * SECOND, |bench| status(bench).line >= CODES / 10)
            .unwrap()
    );
    let early_kib = resident_kib();
    assert!(
        bench
            .run_until(3600 * SECOND, |bench| status(bench).line == CODES)
            .unwrap()
    );
    let late_kib = resident_kib();
    assert!(
        bench
            .run_until(60 * SECOND, |bench| !bench.record().answers.is_empty())
            .unwrap()
    );
    let rate = CODES as f64 / start.elapsed().as_secs_f64();

    assert_eq!(bench.record().answers[0].1, Ok(String::new()));
    assert_eq!(bench.sim().get("moves"), Some((CODES as i64).into()));
    println!(
        "{name}: {rate:.0} codes/s; {early_kib} KiB after {} codes, {late_kib} KiB after {CODES}",
        CODES / 10
    );
    rate >= MIN_CODES_PER_S && late_kib <= early_kib + MAX_GROWTH_KIB
}

fn main() -> ExitCode {
    let spi = measure("SPI", "spi = '/dev/spidev0.0'\nready_pin = 'gpiochip0:25'");
    if measure("USB", "usb = '/dev/ttyACM1'") && spi {
        return ExitCode::SUCCESS;
    }
    eprintln!(
        "missed: at least {MIN_CODES_PER_S} codes/s, growing by at most {MAX_GROWTH_KIB} KiB"
    );
    ExitCode::FAILURE
}
