//! Simulated ports: their timing, their limits and their noise.

use std::sync::atomic::AtomicBool;
use std::sync::{Arc, Mutex};

use tactus_abi::sdk::*;
use tactus_abi::sim::{Noise, Simulator};
use tactus_abi::std_types::{RSlice, RSliceMut};
use tactus_abi::{ClockBox, ModelBox, Port, PortResult, SerialBox, VirtualClock};

/// A byte takes 100 µs.
const BAUD: u32 = 100_000;

/// Sends back what it gets, and inverts a pin every millisecond.
#[derive(Default)]
struct Mirror {
    toggles: u64,
    stuck: bool,
}

impl Model for Mirror {
    fn next_event_ns(&self) -> Option<u64> {
        Some((self.toggles + 1) * MS)
    }

    fn advance(&mut self, wires: &mut Wires) {
        if Some(wires.now_ns) >= self.next_event_ns() && !self.stuck {
            self.toggles += 1;
            wires.set_pin("tick", self.toggles % 2 == 1);
        }
    }

    fn serial(&mut self, wires: &mut Wires, port: &str, byte: u8) {
        wires.send(port, &[byte]);
    }

    fn spi(&mut self, _: &mut Wires, _: &str, sent: &[u8], reply: &mut [u8]) {
        assert_ne!(sent, b"boom");
        reply.copy_from_slice(sent);
    }

    fn pin(&mut self, wires: &mut Wires, _: &str, level: bool) {
        wires.echo("line", level.into());
    }
}

struct Rig {
    clock: ClockBox,
    sim: Simulator,
    line: Serial,
    spi: Spi,
    tick: InputPin,
}

fn rig(model: Mirror) -> Rig {
    let clock = ClockBox::boxed(VirtualClock::default());
    let ports = [
        PortSpec::serial("line", "", BAUD),
        PortSpec::spi("spi", "", 0),
        PortSpec::input_pin("tick", "", 0),
        PortSpec::output_pin("out", "", 1).with(PortOption::START_HIGH, true),
        PortSpec::i2c("i2c", ""),
    ];
    let sim = Simulator::new(ModelBox::guarded(Box::new(model)), &ports, clock.clone());
    let opened = ["line", "spi", "tick"].map(|name| sim.open(name).unwrap());
    let [Port::Serial(line), Port::Spi(spi), Port::InputPin(tick)] = opened else {
        panic!("wrong kinds")
    };
    Rig {
        clock,
        sim,
        line: Serial(line),
        spi: Spi(spi),
        tick: InputPin(tick),
    }
}

fn read_all(line: &mut Serial) -> Vec<u8> {
    let (mut all, mut buffer) = (Vec::new(), [0; 64]);
    while let count @ 1.. = line.read(&mut buffer, 50 * MS).unwrap() {
        all.extend(&buffer[..count]);
    }
    all
}

#[test]
fn serial_bytes_take_their_time_each_way() {
    let mut rig = rig(Mirror::default());
    rig.line.write(b"ab").unwrap();
    let mut buffer = [0; 8];
    for (timeout_ns, count, time_ns) in [
        (150 * US, 0, 150 * US),
        (SECOND, 1, 200 * US),
        (SECOND, 1, 300 * US),
    ] {
        assert_eq!(rig.line.read(&mut buffer, timeout_ns), Ok(count));
        assert_eq!(rig.clock.now_ns(), time_ns);
    }
}

#[test]
fn discarding_spares_the_byte_on_the_wire() {
    let mut rig = rig(Mirror::default());
    rig.line.write(b"abcdef").unwrap();
    rig.clock.sleep_until(150 * US);
    rig.line.discard_unsent().unwrap();
    rig.line.write(b"!").unwrap();
    assert_eq!(read_all(&mut rig.line), b"ab!");
}

#[test]
fn edges_are_exact_and_only_sixteen_are_kept() {
    let mut rig = rig(Mirror::default());
    assert_eq!(
        rig.tick.next_edge(SECOND),
        Ok(Some(Edge {
            time_ns: MS,
            level: true
        }))
    );
    assert_eq!(rig.clock.now_ns(), MS);
    rig.clock.sleep_until(41 * MS);
    let edges = std::iter::from_fn(|| rig.tick.next_edge(0).unwrap());
    assert!(edges.map(|edge| edge.time_ns / MS).eq(2..18));
    assert_eq!(rig.tick.level(), Ok(true));
}

#[test]
fn clocked_buses_and_output_pins_reach_the_model() {
    let mut rig = rig(Mirror::default());
    let mut reply = [0; 2];
    rig.spi.transfer(1_000_000, b"hi", &mut reply).unwrap();
    assert_eq!((&reply, rig.clock.now_ns()), (b"hi", 16 * US));
    assert_eq!(
        rig.spi.transfer(1_000_000, b"h", &mut reply),
        Err(PortError::INVALID)
    );

    let [Port::I2c(i2c), Port::OutputPin(out)] =
        ["i2c", "out"].map(|name| rig.sim.open(name).unwrap())
    else {
        panic!("wrong kinds")
    };
    assert_eq!(
        I2c(i2c).transfer(9, b"x", &mut []),
        Err(PortError::NO_DEVICE)
    );
    OutputPin(out).set(false).unwrap();
    assert_eq!(read_all(&mut rig.line), [1, 0]);
}

#[test]
fn each_kind_of_noise_does_its_damage_and_a_seed_repeats_it() {
    let sent: Vec<u8> = (0..=255).collect();
    let through = |noise| {
        let mut rig = rig(Mirror::default());
        rig.sim.set_noise(noise);
        rig.line.write(&sent).unwrap();
        (
            read_all(&mut rig.line),
            rig.sim.noise_hits() as usize,
            rig.clock.now_ns(),
        )
    };
    let quiet = Noise::default();
    let (bytes, hits, quiet_ns) = through(quiet);
    assert_eq!((&bytes, hits), (&sent, 0));
    let (bytes, hits, _) = through(Noise { drop: 0.1, ..quiet });
    assert!(hits > 0 && bytes.len() == 256 - hits);
    let (bytes, hits, _) = through(Noise {
        repeat: 0.1,
        ..quiet
    });
    assert!(hits > 0 && bytes.len() == 256 + hits);
    let (bytes, ..) = through(Noise { flip: 0.1, ..quiet });
    assert!(bytes.len() == 256 && bytes != sent);
    let (bytes, _, end_ns) = through(Noise {
        delay: 0.1,
        max_delay_ns: MS,
        ..quiet
    });
    assert!(bytes == sent && end_ns > quiet_ns);

    let seeded = |seed| through(Noise::uniform(seed, 0.05, MS));
    assert_eq!(seeded(1), seeded(1));
    assert_ne!(seeded(1), seeded(2));
}

#[test]
fn a_pulled_cable_fails_until_it_is_plugged_in() {
    let mut rig = rig(Mirror::default());
    rig.line.write(b"lost").unwrap();
    rig.sim.set_plugged(false);
    assert_eq!(rig.line.write(b"x"), Err(PortError::IO));
    assert!(rig.sim.open("line").is_err());
    rig.sim.set_plugged(true);
    rig.line.write(b"back").unwrap();
    assert_eq!(read_all(&mut rig.line), b"back");
}

#[test]
fn a_broken_model_fails_its_ports_and_says_why() {
    let mut panics = rig(Mirror::default());
    assert_eq!(
        panics.spi.transfer(1_000_000, b"boom", &mut []),
        Err(PortError::IO)
    );
    assert!(
        panics
            .sim
            .fault()
            .unwrap()
            .message
            .starts_with("the model panicked in spi")
    );

    let mut stuck = rig(Mirror {
        stuck: true,
        ..Mirror::default()
    });
    assert_eq!(stuck.tick.next_edge(SECOND), Err(PortError::IO));
    assert!(
        stuck
            .sim
            .fault()
            .unwrap()
            .message
            .contains("never moves on")
    );
}

/// Says `hi` at the first read, and hangs up once it has heard two bytes.
struct Caller {
    clock: ClockBox,
    heard: Arc<Mutex<Vec<u8>>>,
}

impl tactus_abi::Serial for Caller {
    fn write(&mut self, bytes: RSlice<'_, u8>) -> PortResult<()> {
        self.heard.lock().unwrap().extend(bytes);
        Ok(()).into()
    }

    fn read(&mut self, mut buffer: RSliceMut<'_, u8>, timeout_ns: u64) -> PortResult<usize> {
        let now_ns = self.clock.now_ns();
        self.clock.sleep_until(now_ns + timeout_ns);
        buffer[..2].copy_from_slice(b"hi");
        let over = self.heard.lock().unwrap().len() == 2 || now_ns > SECOND;
        if over {
            Err(PortError::IO)
        } else {
            Ok(if now_ns == 0 { 2 } else { 0 })
        }
        .into()
    }

    fn discard_unsent(&mut self) -> PortResult<()> {
        Ok(()).into()
    }
}

#[test]
fn a_model_serves_the_far_end_of_a_line_until_it_hangs_up() {
    let Rig { clock, sim, .. } = rig(Mirror::default());
    let heard = Arc::default();
    let mut line = SerialBox::boxed(Caller {
        clock,
        heard: Arc::clone(&heard),
    });
    assert!(
        sim.serve_serial("line", &mut line, &AtomicBool::new(false))
            .is_err()
    );
    assert_eq!(*heard.lock().unwrap(), b"hi");
}
