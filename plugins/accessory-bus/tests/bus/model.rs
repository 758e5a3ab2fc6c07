//! The model on its own, with raw frames: it must be right before it may judge the driver.

use tactus_abi::sdk::*;
use tactus_abi::sim::Simulator;
use tactus_abi::{ClockBox, ModelBox, Port, VirtualClock};
use tactus_accessory_bus::codec::{Command, Status, reply};

use crate::codec::{MAGIC_REPLY, hex};
use crate::rig::{UART, model, table};

struct Probe {
    sim: Simulator,
    clock: ClockBox,
    line: Serial,
}

impl Probe {
    fn booting() -> Self {
        let clock = ClockBox::boxed(VirtualClock::default());
        let model = ModelBox::guarded(Box::new(model(&table(UART, ""))));
        let sim = Simulator::new(model, &[PortSpec::serial("bus", "", 0)], clock.clone());
        let Ok(Port::Serial(line)) = sim.open("bus") else {
            panic!("no serial port");
        };
        let line = Serial(line);
        Self { sim, clock, line }
    }

    fn new() -> Self {
        let mut probe = Self::booting();
        probe.hear(10 * MS);
        probe.ok(0, Command::ClearIrq(None));
        probe
    }

    fn hear(&mut self, time_ns: u64) -> Vec<u8> {
        self.clock.sleep_until(self.clock.now_ns() + time_ns);
        let mut bytes = [0; 256];
        let count = self.line.read(&mut bytes, 0).unwrap();
        bytes[..count].into()
    }

    fn raw(&mut self, bytes: &[u8]) -> Vec<u8> {
        self.line.write(bytes).unwrap();
        self.hear(MS)
    }

    #[track_caller]
    fn expect(&mut self, address: u8, command: Command, status: Status, data: &[u8]) {
        let heard = self.raw(&command.frame(address));
        assert_eq!(heard, reply(status, data), "{command:?}");
    }

    #[track_caller]
    fn ok(&mut self, address: u8, command: Command) {
        self.expect(address, command, Status::OK, &[]);
    }

    #[track_caller]
    fn system(&mut self, address: u8, at: u8, data: &[u8]) {
        let read = Command::ReadSystem(at, Some(data.len() as u32));
        self.expect(address, read, Status::OK, data);
    }
}

fn queue(delta: u32, kind: u8, data: &[u8]) -> Command<'_> {
    Command::Queue { delta, kind, data }
}

#[test]
fn it_answers_the_example_frames() {
    let mut probe = Probe::new();
    assert_eq!(probe.raw(&hex("00 00 00 4B")), hex("00 00 81"));
    assert_eq!(probe.raw(&hex("00 21 02 00 10 B7")), hex(MAGIC_REPLY));
    assert_eq!(
        probe.raw(&hex("01 11 02 16 02 39")),
        reply(Status::OK, &[1])
    );
    assert_eq!(probe.raw(&hex("01 20 03 AC 02 FF FB")), hex("00 00 81"));
    probe.expect(1, Command::Read(300, None), Status::OK, &[0xFF]);
    assert_eq!(probe.raw(&hex("00 00 00 4C")), []);
    assert_eq!(probe.hear(20 * MS), hex("10 00 EF"));
}

#[test]
fn it_boots_with_the_connect_irq_and_repeats_it_until_cleared() {
    let mut probe = Probe::booting();
    assert_eq!(probe.hear(250 * MS), [0; 3]);
    probe.ok(0, Command::Resend);
    probe.system(0, 0, &[0; 16]);
    probe.system(0, 0x14, &hex("00 01 01 01 00 45 64 E4 00 00 00 00 00 00"));
    probe.system(200, 0x14, &hex("00 01 01 00 C8 45 64 E4"));
    probe.ok(0, Command::ClearIrq(Some(0x80)));
    assert_eq!(probe.hear(100 * MS), [0]);
    probe.ok(0, Command::ClearIrq(Some(0x01)));
    assert_eq!(probe.hear(SECOND), []);
}

#[test]
fn it_refuses_with_the_right_status() {
    let mut probe = Probe::new();
    for (address, command, status) in [
        (2, Command::Nop, Status::NO_DEVICE),
        (1, Command::Module(0x03, &[]), Status::UNKNOWN_COMMAND),
        (1, Command::Module(0x81, &[]), Status::UNKNOWN_COMMAND),
        (1, Command::Module(0x00, &[1]), Status::LENGTH),
        (1, Command::Write(32, &[1; 15]), Status::LENGTH),
        (1, Command::ReadSystem(0x80, None), Status::BAD_ADDRESS),
        (1, Command::Read(1020, Some(5)), Status::BAD_ADDRESS),
        (1, Command::Write(0, &[1]), Status::BAD_ADDRESS),
        (0, Command::Write(0x40, &[1]), Status::BAD_ADDRESS),
        (1, Command::WriteSystem(0x19, &[1]), Status::BAD_ADDRESS),
        (1, Command::WriteSystem(0x20, &[1]), Status::BAD_ADDRESS),
        (1, Command::WriteSystem(0x18, &[0]), Status::BAD_VALUE),
        (1, Command::WriteSystem(0x18, &[200]), Status::BAD_VALUE),
        (0, Command::WriteSystem(0x18, &[9]), Status::BAD_VALUE),
        (1, Command::WriteSystem(0x1A, &[1, 1]), Status::BAD_VALUE),
        (1, Command::WriteSystem(0x1C, &[1]), Status::BAD_VALUE),
        (1, queue(0, 0x21, &[0]), Status::BAD_VALUE),
        (1, queue(0, 0x20, &[0, 1]), Status::BAD_ADDRESS),
    ] {
        probe.expect(address, command, status, &[]);
    }
    probe.system(1, 0x14, &hex("00 01 01 00 01 45 64 E4 00 00 00 00 00 00"));
    probe.ok(1, Command::Disable);
    probe.expect(1, Command::Read(0, None), Status::DISABLED, &[]);
}

#[test]
fn a_frame_that_breaks_off_or_overflows_is_answered_after_a_gap() {
    let mut probe = Probe::new();
    for (bytes, status) in [("01 20", Status::TIMEOUT), ("01 20 1D", Status::LENGTH)] {
        assert_eq!(probe.raw(&hex(bytes)), []);
        assert_eq!(probe.hear(20 * MS), reply(status, &[]));
        probe.expect(0, Command::Resend, status, &[]);
    }
}

#[test]
fn text_mode_ignores_all_up_to_a_zero() {
    let mut probe = Probe::new();
    probe.ok(0, Command::TextMode);
    assert_eq!(probe.raw(b"hello\n"), []);
    let binary_mode = [&[0][..], &Command::BinaryMode.frame(0)].concat();
    assert_eq!(probe.raw(&binary_mode), hex("00 00 81"));
    probe.ok(0, Command::Nop);
}

#[test]
fn a_queue_counts_from_the_last_due_time_and_stands_still_in_a_pause() {
    let mut probe = Probe::new();
    let dose = |probe: &Probe| probe.sim.get("dose").unwrap().as_integer();
    probe.ok(200, queue(1000, 0x20, &[8, 1]));
    probe.ok(200, queue(500, 0x20, &[8, 2]));
    probe.system(200, 0x1C, &[2, 0, 0, 0, 2, 0]);
    probe.hear(96 * MS);
    assert_eq!(dose(&probe), 0);
    probe.hear(MS);
    assert_eq!(dose(&probe), 1);
    probe.ok(200, Command::Pause);
    probe.hear(SECOND);
    assert_eq!(dose(&probe), 0);
    probe.ok(200, Command::Resume);
    probe.hear(48 * MS);
    assert_eq!(dose(&probe), 1);
    probe.hear(MS);
    assert_eq!(dose(&probe), 2);
    probe.system(200, 0x17, &[0x04]);
}

#[test]
fn a_full_queue_refuses_and_writing_zero_empties_it() {
    let mut probe = Probe::new();
    for _ in 0..16 {
        probe.ok(200, queue(10_000, 0x00, &[]));
    }
    probe.expect(200, queue(0, 0x00, &[]), Status::QUEUE_FULL, &[]);
    probe.system(200, 0x17, &[0x08]);
    probe.ok(200, Command::WriteSystem(0x1C, &[0; 4]));
    probe.system(200, 0x1C, &[0, 0, 0, 0, 16, 0]);
}

#[test]
fn a_queued_command_that_fails_later_raises_the_module_irq() {
    let mut probe = Probe::new();
    probe.ok(200, queue(100, 0x10, &[0x18, 9]));
    probe.ok(1, Command::WriteSystem(0x18, &[9]));
    probe.hear(10 * MS);
    probe.system(200, 0x17, &[0x84]);
}
