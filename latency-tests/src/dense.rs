//! A job that keeps the cycle as busy as a photo raster or a 3D finish does.

use std::io::{self, Read, Write};
use std::time::Duration;

use tactus_motion::{Mechanics, ToolKind};

/// No axis goes further from zero, which is within the travel of a disarmed machine.
const AMPLITUDE: f64 = 8.0;
/// About how long a line is.
const CHORD: f64 = 0.1;
/// The feed, per second, on a machine that is fast enough.
const SPEED: f64 = 50.0;
/// How fast each axis swings. No two are alike, so they never all stand still together.
const FREQUENCIES: [f64; 6] = [1.0, 1.31, 0.73, 0.57, 0.89, 1.13];

/// The text of a Lissajous figure on every axis, in lines of about 0.1 mm, at up to 500 lines a
/// second. For a laser, each line has a new power.
pub struct DenseJob {
    /// Each axis's letter and frequency.
    axes: Vec<(char, f64)>,
    /// The S word of full power, for a laser.
    max_s: Option<f64>,
    lines: u64,
    written: u64,
    line: io::Cursor<Vec<u8>>,
}

impl DenseJob {
    /// A job that starts at zero and takes at least `time`.
    pub fn new(mechanics: &Mechanics, time: Duration) -> Self {
        let axes = mechanics.axes.iter().zip(FREQUENCIES);
        let axes =
            axes.filter_map(|(axis, frequency)| Some((axis.as_ref()?.name.letter, frequency)));
        Self {
            axes: axes.collect(),
            max_s: (mechanics.tool == ToolKind::Laser).then_some(mechanics.max_s),
            lines: (time.as_secs_f64() * SPEED / CHORD).ceil() as u64,
            written: 0,
            line: io::Cursor::default(),
        }
    }

    fn write_line(&mut self) -> io::Result<()> {
        let text = self.line.get_mut();
        if self.written == 0 {
            let tool = if self.max_s.is_some() { "M4 S0" } else { "" };
            writeln!(text, "G21 G90 G93 {tool}")?;
        }
        self.written += 1;
        let phase = self.written as f64 * CHORD / AMPLITUDE;
        // In inverse time, a line takes at least its share however many axes there are.
        write!(text, "G1 F{:.0}", 60.0 * SPEED / CHORD)?;
        for &(letter, frequency) in &self.axes {
            write!(
                text,
                " {letter}{:.4}",
                AMPLITUDE * (frequency * phase).sin()
            )?;
        }
        if let Some(max_s) = self.max_s {
            write!(
                text,
                " S{:.3}",
                max_s * (1 + self.written * 7 % 16) as f64 / 16.0
            )?;
        }
        writeln!(text)?;
        if self.written == self.lines {
            writeln!(text, "M2")?;
        }
        Ok(())
    }
}

impl Read for DenseJob {
    fn read(&mut self, buffer: &mut [u8]) -> io::Result<usize> {
        let used_up = self.line.position() == self.line.get_ref().len() as u64;
        if used_up && self.written < self.lines {
            self.line.get_mut().clear();
            self.line.set_position(0);
            self.write_line()?;
        }
        self.line.read(buffer)
    }
}
