//! The driver on a Linux serial port, with the model at the far end of a pseudo-terminal.

use std::os::fd::AsRawFd;
use std::sync::Arc;
use std::sync::atomic::{AtomicBool, Ordering};
use std::time::Duration;

use serial2::SerialPort;
use tactus_abi::sdk::{ControllerState, Fault, FaultKind, PortSpec, Settings};
use tactus_abi::sim::Simulator;
use tactus_abi::std_types::{RSlice, RSliceMut};
use tactus_abi::testkit::Bench;
use tactus_abi::{ClockBox, Port, PortError, PortResult, Serial, SerialBox};
use tactus_ports::{MonotonicClock, Parity, SerialSettings, open_serial};
use tactus_rrf_link::plugin;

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

fn open_port(spec: &PortSpec) -> Result<Port, Fault> {
    let settings = SerialSettings {
        baud: 115_200,
        parity: Parity::None,
        rs485: false,
    };
    let line = open_serial(&spec.path, &settings)
        .map_err(|error| Fault::new(FaultKind::LINK, error.to_string()));
    line.map(Port::Serial)
}

#[test]
fn over_a_pty_a_board_boots_runs_a_job_with_a_pause_and_is_missed() {
    let (mut far_end, near_end) = SerialPort::pair().unwrap();
    far_end.set_read_timeout(Duration::ZERO).unwrap();
    let path = std::fs::read_link(format!("/proc/self/fd/{}", near_end.as_raw_fd())).unwrap();
    let card = folder(&[("sys/config.g", "while iterations < 2\n  echo iterations")]);
    let table = table(&card, &format!("usb = {path:?}"));

    let (settings, clock) = (
        Settings::new("test.toml", &table, &[]),
        ClockBox::boxed(MonotonicClock),
    );
    let mut instance = plugin().create()(&settings).unwrap();
    let board = Simulator::of_instance(&mut instance, &settings, clock.clone()).unwrap();
    let stop = Arc::new(AtomicBool::new(false));
    let thread = std::thread::spawn({
        let (board, stop) = (board.clone(), stop.clone());
        move || {
            board
                .serve_serial("usb", &mut SerialBox::boxed(FarEnd(far_end)), &stop)
                .unwrap()
        }
    });

    let mut rig = Rig::of(
        Bench::with_ports(plugin(), &table, clock, open_port).unwrap(),
        card,
    );
    rig.open().unwrap();
    assert_eq!(rig.log(), "0\n1\n");
    let request = rig.begin_job(&format!("M226\n{}", raster_job(500)));
    rig.reach(ControllerState::HOLD);
    rig.bench.controller().resume().unwrap();
    rig.try_answer(request).unwrap().unwrap();
    let counts = ["moves", "violations"].map(|name| board.get(name).unwrap().as_integer());
    assert_eq!((counts, rig.status().position_mm[0]), ([500, 0], 50.0));

    stop.store(true, Ordering::Relaxed);
    thread.join().unwrap();
    let fault = rig.bench.run_for(PATIENCE_NS).unwrap_err();
    assert!(fault.message.contains("USB port is gone"), "{fault}");
}
