//! What holds for any input.

use std::f64::consts::TAU;
use std::io::{self, Read};

use proptest::prelude::*;
use proptest::sample::select;
use proptest::test_runner::RngSeed;
use tactus_gcode::{Interpreter, Program, decode_text, limits};
use tactus_motion::Feed;

use crate::encodings::utf16;
use crate::rig::*;

/// Lines that are often valid, and often fail late.
fn line() -> impl Strategy<Value = String> {
    const PIECES: &str = "G0|G1|G2 I1|G3 R9|G4|G10 L20 P1|G18|G17|G20|G21|G28|G28.1|G43|G43.1|G53|G55|G64|G80|\
        G81 R1 Z-1|G83 R1 Z-2 Q1|G90|G91|G92|G92.2|G93|G94|M2|M3|M6|M8|F60|F60|#1=2|#<a>=#1|Y#1|(MSG,a)|%|[";
    let word = ("[XXYYZAFSPL]", -3..9).prop_map(|(letter, value)| format!("{letter}{value}"));
    let piece = prop_oneof![
        select(PIECES.split('|').collect::<Vec<_>>()).prop_map(String::from),
        word
    ];
    prop::collection::vec(piece, 1..5).prop_map(|pieces| pieces.join(" "))
}

/// Gives at most this many bytes a read.
struct Trickle<'a>(&'a [u8], usize);

impl Read for Trickle<'_> {
    fn read(&mut self, buffer: &mut [u8]) -> io::Result<usize> {
        let length = buffer.len().min(self.1);
        self.0.read(&mut buffer[..length])
    }
}

proptest! {
    #![proptest_config(ProptestConfig {
        rng_seed: RngSeed::Fixed(274),
        failure_persistence: None,
        ..ProptestConfig::default()
    })]

    #[test]
    fn a_refused_line_leaves_no_trace(lines in prop::collection::vec(line(), 60)) {
        let [mut given_all, mut given_good] = [(); 2].map(|()| Interpreter::new(mill()));
        let (mut all, mut good) = (Vec::new(), Vec::new());
        for line in &lines {
            if given_all.execute(1, line, &mut all).is_ok() {
                prop_assert_eq!(given_good.execute(1, line, &mut good), Ok(()));
            }
            prop_assert_eq!(given_all.modal(), given_good.modal());
            prop_assert_eq!(given_all.offsets(), given_good.offsets());
            prop_assert_eq!(given_all.position(), given_good.position());
        }
        prop_assert_eq!(all, good);
    }

    #[test]
    fn every_move_is_fit_for_the_planner(lines in prop::collection::vec(line(), 60)) {
        let (mut interpreter, mut events) = (Interpreter::new(mill()), Vec::new());
        for line in &lines {
            let _ = interpreter.execute(1, line, &mut events);
        }
        let mut at = [0.0; 6];
        for step in moves_in(&events) {
            prop_assert!(step.to.iter().all(|value| value.abs() <= limits::NUMBER));
            if let Feed::Speed(value) | Feed::Duration(value) = step.feed {
                prop_assert!(value > 0.0 && value.is_finite());
            }
            if let Some(arc) = step.arc {
                let end = arc.curve(at, step.to)(1.0);
                prop_assert!((0..6).all(|axis| (end[axis] - step.to[axis]).abs() < 1e-6));
            }
            at = step.to;
        }
        prop_assert_eq!(at, interpreter.position());
    }

    #[test]
    fn numbers_are_read_exactly(text in "-?[0-9]{1,8}\\.[0-9]{0,7}") {
        prop_assert_eq!(moves(&format!("G0 X{text}"))[0].to[0], text.parse::<f64>().unwrap());
    }

    #[test]
    fn an_arc_rounded_to_three_decimals_keeps_its_length(
        radius in 0.1..500.0f64,
        start in 0.0..TAU,
        log_length in -2.3..3.5f64,
        clockwise: bool,
    ) {
        let sweep = (10f64.powf(log_length) / radius).min(6.2) * if clockwise { -1.0 } else { 1.0 };
        let [(y0, x0), (y1, x1)] =
            [start, start + sweep].map(|angle| (radius * angle.sin(), radius * angle.cos()));
        let code = if clockwise { 2 } else { 3 };
        let (i, j) = (-x0, -y0);
        let job = format!("G0 X{x0:.3} Y{y0:.3}\nG{code} X{x1:.3} Y{y1:.3} I{i:.3} J{j:.3} F9");
        let moves = moves(&job);
        let length = moves[1].length(&moves[0].to, |_| true);
        prop_assert!((length - radius * sweep.abs()).abs() < 0.01, "{}", job);
    }

    #[test]
    fn the_size_of_reads_does_not_matter(size in 1..40usize, padding in 0..40usize, wide: bool) {
        let job = " ".repeat(padding) + &"G91 G0 X1 (MSG,é😀)\r\n".repeat(80);
        let bytes = if wide { utf16(&job, u16::to_le_bytes) } else { job.clone().into() };
        let mut program = Program::new(Trickle(&bytes, size), mill());
        prop_assert_eq!(program.by_ref().collect::<Result<Vec<_>, _>>(), Ok(events(&job)));
        prop_assert_eq!(program.bytes_read(), bytes.len() as u64);
    }

    #[test]
    fn any_bytes_end_in_at_most_one_printable_error(bytes: Vec<u8>, text in "[ -~\n\x1bé]{0,60}") {
        for input in [&bytes[..], text.as_bytes()] {
            let errors: Vec<_> = Program::new(input, mill()).filter_map(Result::err).collect();
            prop_assert!(errors.len() <= 1);
            for error in errors.into_iter().chain(decode_text(input).err()) {
                prop_assert!(!error.to_string().contains(char::is_control));
            }
        }
    }
}
