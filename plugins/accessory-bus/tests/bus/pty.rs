//! The driver on a Linux serial port, with the model in real time at the far end of a pty.

use std::io::ErrorKind;
use std::os::fd::AsRawFd;
use std::sync::atomic::{AtomicBool, Ordering};
use std::time::Duration;

use serial2::SerialPort;
use tactus_abi::sdk::*;
use tactus_abi::sim::Simulator;
use tactus_abi::testkit::Bench;
use tactus_abi::{ClockBox, ModelBox, Port};
use tactus_accessory_bus::plugin;
use tactus_ports::{MonotonicClock, Parity, SerialSettings, open_serial};

use crate::rig::{MODULES, NO_POLLS, model};

const PATIENCE_NS: u64 = 60 * SECOND;

fn play_accessory(sim: &Simulator, line: &SerialPort, stop: &AtomicBool) {
    let Ok(Port::Serial(port)) = sim.open("bus") else {
        panic!("the model has no serial port");
    };
    let (mut port, mut bytes) = (Serial(port), [0; 256]);
    while !stop.load(Ordering::Relaxed) {
        match line.read(&mut bytes) {
            Ok(count) => port.write(&bytes[..count]).unwrap(),
            Err(error) => assert_eq!(error.kind(), ErrorKind::TimedOut),
        }
        let count = port.read(&mut bytes, 0).unwrap();
        line.write_all(&bytes[..count]).unwrap();
    }
}

/// Ends the accessory's thread even if the test fails.
struct StopOnDrop<'a>(&'a AtomicBool);

impl Drop for StopOnDrop<'_> {
    fn drop(&mut self) {
        self.0.store(true, Ordering::Relaxed);
    }
}

#[test]
fn outputs_irqs_queues_and_a_reboot_work_over_a_pty() {
    let (mut far_end, near_end) = SerialPort::pair().unwrap();
    far_end.set_read_timeout(Duration::from_millis(1)).unwrap();
    let path = std::fs::read_link(format!("/proc/self/fd/{}", near_end.as_raw_fd())).unwrap();
    let mut raw = near_end.get_configuration().unwrap();
    raw.set_raw();
    near_end.set_configuration(&raw).unwrap();
    // The long timeout is for a host that is busy with other things.
    let table = format!("uart = {path:?}\ntimeout_ms = 2000\n{NO_POLLS}\n{MODULES}");

    let clock = ClockBox::boxed(MonotonicClock);
    let accessory = ModelBox::guarded(Box::new(model(&format!("sim.boot_ms = 0\n{table}"))));
    let sim = Simulator::new(accessory, &[PortSpec::serial("bus", "", 0)], clock.clone());
    let open_port = |spec: &PortSpec| {
        let settings = SerialSettings {
            baud: spec.option(PortOption::BAUD),
            parity: Parity::None,
            rs485: false,
        };
        Ok(Port::Serial(open_serial(&spec.path, &settings).unwrap()))
    };
    let mut bench = Bench::with_ports(plugin(), &table, clock, open_port).unwrap();
    let sees = |bench: &mut Bench, input: &str, value: Value| {
        let seen = |bench: &mut Bench| bench.settled_input(input) == Some(value);
        assert!(bench.run_until(PATIENCE_NS, seen).unwrap(), "{input}");
    };

    let stop = AtomicBool::new(false);
    std::thread::scope(|scope| {
        let _stop = StopOnDrop(&stop);
        scope.spawn(|| play_accessory(&sim, &far_end, &stop));
        bench.open().unwrap();
        sees(&mut bench, "lid", false.into());

        sim.set("manager:reboot", true).unwrap();
        let set_up = |_: &mut Bench| sim.get("fan") == Some(true.into());
        assert!(bench.run_until(PATIENCE_NS, set_up).unwrap());

        bench.set("flood", true).unwrap();
        assert_eq!(sim.get("flood"), Some(true.into()));
        // Line ends and flow control bytes must pass unchanged.
        for level in [0x0D0A_1113, 0xFF00_0304, 0] {
            sim.set("level", level).unwrap();
            sees(&mut bench, "level", level.into());
        }
        bench.set("dose", 77).unwrap();
        sees(&mut bench, "queued", 0.into());
        assert_eq!(sim.get("dose"), Some(77.into()));

        bench.safe_state().unwrap();
        assert_eq!(sim.get("flood"), Some(false.into()));
    });
}
