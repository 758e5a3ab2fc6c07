//! The driver on a Linux serial port, with the model at the far end of a pseudo-terminal.

use std::os::fd::AsRawFd;
use std::sync::Arc;
use std::sync::atomic::{AtomicBool, Ordering};
use std::thread::JoinHandle;
use std::time::Duration;

use serial2::SerialPort;
use tactus_abi::sdk::{Fault, FaultKind, PortOption, PortSpec, Settings};
use tactus_abi::sim::Simulator;
use tactus_abi::std_types::{RSlice, RSliceMut};
use tactus_abi::testkit::Bench;
use tactus_abi::{ClockBox, Port, PortError, PortResult, Serial, SerialBox};
use tactus_ports::{MonotonicClock, Parity, SerialSettings, open_serial};
use tactus_rs485_stepper::plugin;

use crate::rig::*;

struct FarEnd(SerialPort);

impl Serial for FarEnd {
    fn write(&mut self, bytes: RSlice<'_, u8>) -> PortResult<()> {
        self.0.write_all(&bytes).map_err(PortError::from).into()
    }

    fn read(&mut self, mut buffer: RSliceMut<'_, u8>, timeout_ns: u64) -> PortResult<usize> {
        // serial2 waits in whole milliseconds.
        std::thread::sleep(Duration::from_nanos(timeout_ns));
        match self.0.read(&mut buffer) {
            Err(error) if error.kind() == std::io::ErrorKind::TimedOut => Ok(0).into(),
            count => count.map_err(PortError::from).into(),
        }
    }

    fn discard_unsent(&mut self) -> PortResult<()> {
        self.0
            .discard_output_buffer()
            .map_err(PortError::from)
            .into()
    }
}

/// Plays the boards of `table` at the far end of a line, until `stop` is set.
fn serve(table: &str, mut line: SerialPort, stop: Arc<AtomicBool>) -> (Simulator, JoinHandle<()>) {
    let settings = Settings::new("test.toml", table, &[]);
    let mut instance = plugin().create()(&settings).unwrap();
    let clock = ClockBox::boxed(MonotonicClock);
    let simulator = Simulator::of_instance(&mut instance, &settings, clock).unwrap();
    line.set_read_timeout(Duration::ZERO).unwrap();
    let boards = simulator.clone();
    let thread = std::thread::spawn(move || {
        let mut line = SerialBox::boxed(FarEnd(line));
        boards.serve_serial("bus", &mut line, &stop).unwrap();
    });
    (simulator, thread)
}

fn open_port(spec: &PortSpec) -> Result<Port, Fault> {
    let settings = SerialSettings {
        baud: spec.option(PortOption::BAUD),
        parity: Parity::None,
        rs485: spec.option(PortOption::RS485) != 0,
    };
    let line = open_serial(&spec.path, &settings);
    line.map(Port::Serial)
        .map_err(|error| Fault::new(FaultKind::LINK, error.to_string()))
}

#[test]
fn over_a_pty_boards_move_recover_and_stop() {
    let (far_end, near_end) = SerialPort::pair().unwrap();
    let path = std::fs::read_link(format!("/proc/self/fd/{}", near_end.as_raw_fd())).unwrap();
    // The far end is an ordinary thread, which a busy machine may hold up.
    let table = format!("timeout_ms = 500\nsim.echo = true\n{}", boards(2));
    let table = table.replace("/dev/ttyUSB0", path.to_str().unwrap());
    let stop = Arc::new(AtomicBool::new(false));
    let (boards, thread) = serve(&table, far_end, stop.clone());
    let steps = |name| boards.get(name).unwrap().as_integer();
    let clock = ClockBox::boxed(MonotonicClock);
    let mut bench = Bench::with_ports(plugin(), &table, clock, open_port).unwrap();
    bench.open().unwrap();

    move_to(&mut bench, "p2", 150.0);
    near_end.write_all(&[0]).unwrap();
    move_to(&mut bench, "p3", -40.0);
    assert_eq!(
        [steps("board2.x.steps"), steps("board3.x.steps")],
        [150, -40]
    );
    assert!(logged(&bench, "gives garbled replies"));

    bench.set("p2.speed", 20.0).unwrap();
    bench.set("p2.target", 5000.0).unwrap();
    let started = bench.run_until(30 * tactus_abi::sdk::SECOND, |_| {
        steps("board2.x.steps") > 150
    });
    assert!(started.unwrap());
    bench.safe_state().unwrap();
    assert_eq!(steps("board2.x.target"), steps("board2.x.steps"));
    assert!(steps("board2.x.steps") < 5000);

    stop.store(true, Ordering::Relaxed);
    thread.join().unwrap();
}
