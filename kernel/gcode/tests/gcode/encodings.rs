//! The same text, saved in different ways.

use std::io::{self, Read};

use tactus_gcode::{Cause, Error, Program, decode_text};

use crate::rig::*;

const JOB: &str = "G21 G90\n(MSG,Fräser Ø3 – 5€)\n\nG1 X1.5 Y-2 F100\nG2 X3.5 I1\n";

pub fn utf16(text: &str, bytes: fn(u16) -> [u8; 2]) -> Vec<u8> {
    text.encode_utf16().flat_map(bytes).collect()
}

fn saved_forms() -> Vec<Vec<u8>> {
    let mut forms = Vec::new();
    for line_end in ["\n", "\r\n", "\r"] {
        let plain = JOB.replace('\n', line_end);
        for text in [
            format!("\u{feff}{plain}"),
            format!("{plain}\x1a"),
            plain.clone(),
        ] {
            forms.extend([
                utf16(&text, u16::to_le_bytes),
                utf16(&text, u16::to_be_bytes),
                text.into(),
            ]);
        }
        let windows_1252 = |c| match c {
            '–' => 0x96,
            '€' => 0x80,
            _ => c as u8,
        };
        forms.push(plain.chars().map(windows_1252).collect());
    }
    forms
}

#[test]
fn a_job_gives_the_same_events_in_every_encoding() {
    // The last two are on the file's last line, which a Ctrl-Z makes a later one.
    let body = |mut events: Vec<_>| events.drain(..events.len() - 2).collect::<Vec<_>>();
    for form in saved_forms() {
        assert_eq!(
            body(run(&form, mill()).unwrap()),
            body(events(JOB)),
            "{form:?}"
        );
    }
}

#[test]
fn a_small_file_decodes_to_the_same_text_in_every_encoding() {
    for form in saved_forms() {
        assert_eq!(decode_text(&form).unwrap(), JOB, "{form:?}");
    }
    assert_eq!(decode_text(b"").unwrap(), "");
}

#[test]
fn case_spacing_and_the_last_newline_do_not_matter() {
    for job in [
        JOB.to_lowercase(),
        JOB.replace(' ', "\t"),
        JOB.replace(' ', ""),
        JOB.replace(' ', "\u{a0}"),
        JOB.trim().into(),
    ] {
        assert_eq!(moves(&job), moves(JOB));
    }
}

#[test]
fn binary_data_is_refused_by_name() {
    let utf32: Vec<u8> = "\u{feff}G0 X1"
        .chars()
        .flat_map(|c| u32::from(c).to_le_bytes())
        .collect();
    for bytes in [
        b"\x89PNG\r\n\x1a\n\0\0\0\rIHDR".as_slice(),
        b"\x7fELF\x02\x01\x01\0",
        &[1; 99],
        &utf32,
    ] {
        assert_eq!(run(bytes, mill()).unwrap_err().cause, Cause::Binary);
        assert_eq!(decode_text(bytes).unwrap_err().cause, Cause::Binary);
    }
}

#[test]
fn an_endless_file_without_a_newline_is_refused() {
    for (byte, cause) in [(b' ', Cause::LineTooLong), (0, Cause::Binary)] {
        let mut program = Program::new(io::repeat(byte), mill());
        assert_eq!(
            program.find_map(Result::err),
            Some(Error { line: 1, cause })
        );
        assert!(program.bytes_read() <= 64 * 1024);
        assert_eq!(program.next(), None);
    }
}

#[test]
fn a_read_error_is_not_the_end_of_the_job() {
    struct Broken;
    impl Read for Broken {
        fn read(&mut self, _: &mut [u8]) -> io::Result<usize> {
            Err(io::Error::other("unplugged"))
        }
    }
    let job = "G0 X1\n".repeat(500) + "G0 X1";
    let error = Program::new(job.as_bytes().chain(Broken), mill()).find_map(Result::err);
    assert_eq!(
        error,
        Some(Error {
            line: 501,
            cause: Cause::Read("unplugged".into())
        })
    );
}
