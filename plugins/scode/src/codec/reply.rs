//! Bytes from the firmware.

use super::report::{LINES, Report};

/// Far more than any line has. The rest of a longer one is dropped.
const MAX_LINE: usize = 300;
const REPORT_START: &[u8] = b"E o=";

#[derive(Debug, Clone, PartialEq, Eq)]
pub enum Message {
    /// The low four bits of a credit.
    Credit(u8),
    /// The firmware has started, and says when it was built.
    Banner(String),
    /// It follows the banner, and answers `S`.
    Ready,
    /// The other answer to `S`.
    ButtonEngaged,
    /// The first line of a report, which has the lid and the stop button. The rest is as it was.
    ReportBegun(Report),
    Report(Report),
    /// The line that was refused.
    ParseError(String),
    /// The name of an action.
    NotImplemented(String),
    Assertion(String),
    Unknown(String),
}

/// Sorts out credits, which land anywhere, and reports, which land anywhere but in a report.
#[derive(Debug, Default)]
pub struct Decoder {
    line: Vec<u8>,
    /// The start of a line that a report broke into.
    interrupted: Vec<u8>,
    /// How many lines of a report have come, the `---` included.
    report_lines: usize,
    report: Report,
}

impl Decoder {
    pub fn push(&mut self, byte: u8) -> Option<Message> {
        match byte {
            0xF0.. => return Some(Message::Credit(byte & 0x0F)),
            b'\n' => return self.end_line(),
            b'\r' => {}
            _ if self.line.len() < MAX_LINE => self.line.push(byte),
            _ => {}
        }
        if self.report_lines == 0 && self.line.ends_with(REPORT_START) {
            let start = self.line.len() - REPORT_START.len();
            self.interrupted = self.line.drain(..start).collect();
        }
        None
    }

    fn end_line(&mut self) -> Option<Message> {
        let line = std::mem::take(&mut self.line);
        let index = self.report_lines;
        self.report_lines += 1;
        match index.checked_sub(LINES.len()) {
            None if self.report.read(index, &line) => {
                return (index == 0).then_some(Message::ReportBegun(self.report));
            }
            Some(0) if line == b"---" => return Some(Message::Report(self.report)),
            Some(1) if line.is_empty() => {
                self.report_lines = 0;
                self.line = std::mem::take(&mut self.interrupted);
                return None;
            }
            _ => {}
        }
        self.report_lines = 0;
        self.interrupted.clear();
        (!line.is_empty()).then(|| classify(&line))
    }
}

fn classify(line: &[u8]) -> Message {
    // The text goes on into messages, so it must not be able to steer a terminal.
    let shown = |&byte: &u8| {
        if matches!(byte, b' '..=b'~') {
            byte as char
        } else {
            '?'
        }
    };
    let text: String = line.iter().map(shown).collect();
    if let Some((_, built)) = text.split_once("Kerfburn Back End, built ") {
        Message::Banner(built.into())
    } else if text == "Ready" {
        Message::Ready
    } else if text == "E-Stop button engaged" {
        Message::ButtonEngaged
    } else if let Some(rest) = text.strip_prefix("Parse error") {
        Message::ParseError(
            rest.split_once(" at ")
                .map_or(rest, |(_, line)| line)
                .into(),
        )
    } else if let Some(rest) = text.strip_prefix("ACTION: ") {
        Message::NotImplemented(rest.trim_end_matches(" not implemented").into())
    } else if text.contains("Assertion failed") || text.starts_with("a = ") {
        Message::Assertion(text)
    } else {
        Message::Unknown(text)
    }
}

#[cfg(test)]
mod tests {
    use super::super::{FAULTS, FLAGS};
    use super::*;

    const REPORT: &[u8] = b"E o=y b=n l=n v=y m=y\r\nF LO SU\r\nL x=y_ y=n_ z=__\r\n\
        M x=e+ y=d- z=e+\r\nP le=y lr=y he=n ae=y we=n\r\n---\r\n\r\n";

    fn decode(bytes: &[u8]) -> Vec<Message> {
        let mut decoder = Decoder::default();
        bytes
            .iter()
            .filter_map(|&byte| decoder.push(byte))
            .collect()
    }

    #[test]
    fn a_report_sets_the_flags_that_it_names() {
        let [_, Message::Report(report)] = decode(REPORT)[..] else {
            panic!("no report");
        };
        let flags = FLAGS.iter().zip(report.flags).filter(|(_, on)| *on);
        assert_eq!(
            flags
                .map(|(flag, _)| flag.name)
                .collect::<Vec<_>>()
                .join(" "),
            "lid_open low_voltage_ready visible_allowed motion_allowed x_min x_enabled z_enabled \
             low_voltage_on air_on"
        );
        let faults = FAULTS.iter().zip(report.faults).filter(|(_, on)| *on);
        assert!(faults.map(|(fault, _)| fault.code).eq(["LO", "SU"]));
    }

    #[test]
    fn reports_and_credits_may_land_anywhere_in_a_message() {
        let line = b"Parse error 223 at \"dt=5\"\r\n";
        let mut expected = decode(REPORT);
        expected.push(Message::ParseError("\"dt=5\"".into()));
        for cut in 0..line.len() {
            let bytes = [&line[..cut], REPORT, &line[cut..]].concat();
            let with_credits: Vec<u8> = bytes.iter().flat_map(|&byte| [byte, 0xF3]).collect();
            let mut messages = decode(&with_credits);
            messages.retain(|message| *message != Message::Credit(3));
            assert_eq!(messages, expected, "cut at {cut}");
        }
    }

    #[test]
    fn a_parse_error_needs_no_number() {
        let messages = decode(b"Parse error at \"ma=+5\"\r\n");
        assert_eq!(messages, [Message::ParseError("\"ma=+5\"".into())]);
    }
}
