//! The driver on a Linux serial port, with the model at the far end of a pseudo-terminal.
//!
//! The bytes go through Linux, and the clock is virtual: each end waits until it has all that the
//! other has written, so a busy machine changes nothing.

use std::os::fd::AsRawFd;
use std::time::Duration;

use serial2::SerialPort;
use tactus_abi::sdk::{Fault, FaultKind, PortOption, PortSpec, SECOND, Settings};
use tactus_abi::sim::Simulator;
use tactus_abi::std_types::{RSlice, RSliceMut};
use tactus_abi::testkit::Bench;
use tactus_abi::{ClockBox, Port, PortResult, Serial, SerialBox, VirtualClock};
use tactus_ports::{Parity, SerialSettings, open_serial};
use tactus_scode::plugin;

use crate::rig::*;

struct Cable {
    near_end: SerialBox,
    far_end: SerialPort,
    board: SerialBox,
}

impl Serial for Cable {
    fn write(&mut self, bytes: RSlice<'_, u8>) -> PortResult<()> {
        self.near_end.write(bytes).unwrap();
        let mut arrived = vec![0; bytes.len()];
        self.far_end.read_exact(&mut arrived).unwrap();
        self.board.write(arrived.as_slice().into())
    }

    fn read(&mut self, mut buffer: RSliceMut<'_, u8>, timeout_ns: u64) -> PortResult<usize> {
        let mut said = vec![0; buffer.len()];
        let count = self
            .board
            .read(said.as_mut_slice().into(), timeout_ns)
            .unwrap();
        self.far_end.write_all(&said[..count]).unwrap();
        let mut read = 0;
        while read < count {
            let more = self
                .near_end
                .read((&mut buffer[read..]).into(), 60 * SECOND)
                .unwrap();
            assert!(more > 0, "the pseudo-terminal has swallowed bytes");
            read += more;
        }
        Ok(read).into()
    }

    fn discard_unsent(&mut self) -> PortResult<()> {
        self.near_end.discard_unsent()
    }
}

#[test]
fn over_a_pty_a_job_is_aborted_and_the_next_arrives_exactly() {
    let (mut far_end, near_end) = SerialPort::pair().unwrap();
    far_end.set_read_timeout(Duration::from_secs(60)).unwrap();
    let path = std::fs::read_link(format!("/proc/self/fd/{}", near_end.as_raw_fd())).unwrap();
    let table = format!("port = {path:?}");
    let settings = Settings::new("test.toml", &table, &[]);
    let clock = ClockBox::boxed(VirtualClock::default());
    let mut instance = plugin().create()(&settings).unwrap();
    let board = Simulator::of_instance(&mut instance, &settings, clock.clone()).unwrap();
    let far_board = board.clone();
    let open_port = move |spec: &PortSpec| {
        let line = SerialSettings {
            baud: spec.option(PortOption::BAUD),
            parity: Parity::None,
            rs485: false,
        };
        let near_end = open_serial(&spec.path, &line)
            .map_err(|error| Fault::new(FaultKind::LINK, error.to_string()))?;
        // A pseudo-terminal has no DTR, so opening the model's port stands in for it.
        let Port::Serial(board) = far_board.open(&spec.name)? else {
            panic!("not serial")
        };
        let far_end = far_end.try_clone().unwrap();
        Ok(Port::Serial(SerialBox::boxed(Cable {
            near_end,
            far_end,
            board,
        })))
    };
    let mut bench = Bench::with_ports(plugin(), &table, clock, open_port).unwrap();
    bench.open().unwrap();
    let get = |name| board.get(name).unwrap().as_integer();

    begin(&mut bench).unwrap();
    Job::new("M3 S1000\nG1 X50 F600")
        .run_for(&mut bench, SECOND)
        .unwrap();
    assert_eq!(get("beam"), 1);
    bench.drive().halt().unwrap();
    assert_eq!(get("beam"), 0);

    bench.drive().connect().unwrap();
    home(&mut bench).unwrap();
    let mut job = Job::new(scribble(7, 40));
    job.run(&mut bench).unwrap();
    assert_eq!(["steps.0", "steps.1", "steps.2"].map(get), job.steps());
    assert_eq!(["parse_errors", "overruns", "underflows"].map(get), [0; 3]);
}
