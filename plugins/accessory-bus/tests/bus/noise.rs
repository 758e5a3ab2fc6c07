//! Seeded exchanges with dropped, flipped, repeated and delayed bytes.
//!
//! The bench fails a call that panics or outlasts the plugin's own limit. Polls are off, so only
//! an IRQ that was served can show a changed input.

use std::collections::HashSet;

use tactus_abi::sdk::*;
use tactus_abi::sim::Noise;
use tactus_abi::testkit::Bench;

use crate::rig::*;

const EXCHANGES: i64 = 100_000;
const PATIENCE_NS: u64 = 20 * SECOND;

#[derive(Debug, Default)]
struct Tally {
    irqs: u32,
    queued: u32,
    faults: u32,
    /// Commands that ran with other bytes than were sent: their damage passed the checksum.
    garbled: u32,
}

/// A number that damage does not turn into another one of its kind.
fn token(count: u32) -> u32 {
    count.wrapping_mul(0x9E37_79B1)
}

struct Soak {
    rig: Rig,
    random: fastrand::Rng,
    tally: Tally,
    delivered: Vec<u32>,
    ran: HashSet<u32>,
}

impl Soak {
    /// Queues a command, raises an IRQ, and waits for both.
    fn round(&mut self) -> Result<(), Fault> {
        let (rig, tally) = (&mut self.rig, &mut self.tally);
        tally.queued += 1;
        rig.bench.set("dose", i64::from(token(tally.queued)))?;
        rig.bench.run_for(self.random.u64(..5 * MS))?;

        tally.irqs += 1;
        let level = Value::from(i64::from(token(tally.irqs)));
        rig.force("level", level);
        if self.random.bool() {
            rig.bench.set("flood", self.random.bool())?;
        }
        let done = |bench: &mut Bench| {
            bench.input("level") == Some(level) && bench.settled_input("queued") == Some(0.into())
        };
        assert!(rig.bench.run_until(PATIENCE_NS, done)?, "an IRQ was lost");
        self.delivered.push(token(tally.queued));
        Ok(())
    }

    fn check_what_ran(&mut self) {
        let newest = self.tally.queued;
        for executed in self.rig.executed().iter().filter(|one| one.queued) {
            let sent = |dose: &u32| (newest.saturating_sub(20)..=newest).any(|n| token(n) == *dose);
            match dose(executed).filter(sent) {
                Some(dose) => assert!(self.ran.insert(dose), "a queued command ran twice"),
                None => self.tally.garbled += 1,
            }
        }
    }
}

fn soak(bus: &str, tries: u32, chance: f64, seed: u64) -> Tally {
    let keys = format!("{NO_POLLS}\ntries = {tries}");
    let table = table(bus, &keys).replace("delay_ms = 20", "delay_ms = 2");
    let mut soak = Soak {
        rig: Rig::between(&table, &table).unwrap(),
        random: fastrand::Rng::with_seed(seed),
        tally: Tally::default(),
        delivered: Vec::new(),
        ran: HashSet::new(),
    };
    // Delays run past the gap within a frame, and past the timeout of a reply.
    let noise = Noise::uniform(seed, chance, 150 * MS);
    soak.rig.bench.sim().set_noise(noise);
    while soak.rig.number("manager:received") < EXCHANGES {
        if soak.round().is_err() {
            soak.tally.faults += 1;
            // As after any fault: safe if the link allows, then a reset.
            soak.rig.bench.safe_state().ok();
            assert!((0..1000).any(|_| soak.rig.bench.open().is_ok()));
        }
        soak.check_what_ran();
    }
    assert!(soak.rig.bench.now_ns() < 86_400 * SECOND, "a poll came");
    let hits = soak.rig.bench.sim().noise_hits();
    let (tally, delivered) = (soak.tally, soak.delivered);
    let missing = delivered.iter().filter(|dose| !soak.ran.contains(dose));
    assert!(missing.count() <= tally.garbled as usize, "{tally:?}");
    println!("{} {tries} tries: {hits} bytes hit, {tally:?}", &bus[..4]);
    assert!(hits > 4000 && tally.irqs > 1000, "{hits} {tally:?}");
    tally
}

#[test]
fn on_a_uart_no_irq_is_lost_and_no_queued_command_runs_twice() {
    assert_eq!(soak(UART, 10, 0.001, 4).faults, 0);
}

#[test]
fn on_spi_no_irq_is_lost_and_no_queued_command_runs_twice() {
    assert_eq!(soak(SPI, 10, 0.001, 4).faults, 0);
}

#[test]
fn on_i2c_no_irq_is_lost_and_no_queued_command_runs_twice() {
    assert_eq!(soak(I2C, 10, 0.001, 4).faults, 0);
}

#[test]
fn noise_that_exhausts_the_tries_gives_faults_and_still_runs_nothing_twice() {
    for bus in BUSES {
        assert!(soak(bus, 3, 0.002, 5).faults > 0);
    }
}
