//! Frames, against the examples in the manual.

use tactus_accessory_bus::codec::{Command, Frame, MAX_NUMBER, Status, checksum, reply};

pub fn hex(text: &str) -> Vec<u8> {
    let byte = |digits| u8::from_str_radix(digits, 16).unwrap();
    text.split_whitespace().map(byte).collect()
}

pub const MAGIC_REPLY: &str = "00 10 53 4D 4F 4F 54 48 49 45 57 41 52 45 4D 49 4E 49 40";

#[test]
fn the_checksum_has_its_check_value() {
    assert_eq!(checksum(b"123456789"), 0xF7);
}

#[test]
fn commands_encode_to_the_example_frames_and_back() {
    let queue = Command::Queue {
        delta: 1000,
        kind: 0x20,
        data: &[5, 1],
    };
    for (address, command, bytes) in [
        (0, Command::Nop, "00 00 00 4B"),
        (0, Command::Read(0, Some(16)), "00 21 02 00 10 B7"),
        (1, Command::ReadSystem(0x16, Some(2)), "01 11 02 16 02 39"),
        (1, Command::Write(300, &[0xFF]), "01 20 03 AC 02 FF FB"),
        (1, queue, "01 22 05 E8 07 20 05 01 1D"),
    ] {
        let bytes = hex(bytes);
        assert_eq!(command.frame(address), bytes);
        let frame = Frame::<2>::parse(&bytes, 28).unwrap().unwrap();
        assert_eq!(Command::decode(frame.head[1], frame.data), Ok(command));
    }
}

#[test]
fn replies_encode_to_the_example_frames_without_trailing_zeros() {
    assert_eq!(reply(Status::OK, &[]), hex("00 00 81"));
    assert_eq!(reply(Status::OK, &[0; 16]), hex("00 00 81"));
    assert_eq!(reply(Status::CHECKSUM, &[]), hex("10 00 EF"));
    assert_eq!(reply(Status::OK, b"SMOOTHIEWAREMINI"), hex(MAGIC_REPLY));
    assert_eq!(reply(Status::OK, &[0, 7, 0, 0])[..4], [0, 2, 0, 7]);
}

#[test]
fn numbers_take_one_to_four_bytes_and_may_be_padded() {
    for (at, bytes) in [(127, "7F"), (128, "80 01"), (MAX_NUMBER, "FF FF FF 7F")] {
        assert_eq!(Command::Read(at, None).data(), hex(bytes));
    }
    let padded = hex("85 80 80 00");
    assert_eq!(Command::decode(0x21, &padded), Ok(Command::Read(5, None)));
    let endless = hex("80 80 80 80 00");
    assert_eq!(Command::decode(0x21, &endless), Err(Status::LENGTH));
}

#[test]
fn a_line_that_is_stuck_low_is_no_reply() {
    assert_eq!(Frame::<1>::parse(&[0; 3], 16), Err(Status::CHECKSUM));
}

#[test]
fn any_bytes_decode_to_a_command_that_survives_encoding_or_to_a_status() {
    let mut random = fastrand::Rng::with_seed(1);
    let mut decoded = 0;
    for _ in 0..100_000 {
        let data: Vec<u8> = (0..random.usize(..20)).map(|_| random.u8(..)).collect();
        let kind = random.u8(..0x24) | [0, 0x80][usize::from(random.u8(..) == 0)];
        if let Ok(command) = Command::decode(kind, &data) {
            let bytes = command.frame(1);
            assert_eq!(Frame::<2>::parse(&bytes[..bytes.len() - 1], 28), Ok(None));
            let frame = Frame::<2>::parse(&bytes, 28).unwrap().unwrap();
            assert_eq!(Command::decode(frame.head[1], frame.data), Ok(command));
            decoded += 1;
        }
    }
    assert!(decoded > 5000);
}
