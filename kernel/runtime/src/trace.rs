//! The trace: a CSV file with a row of commanded positions per cycle.

use std::io::{self, BufWriter, Write};

use tactus_motion::{Mechanics, Point};

/// Writes a trace. After an error it writes no more, and [`finish`](Self::finish) reports it.
pub struct Trace {
    file: BufWriter<Box<dyn Write + Send>>,
    /// The indices of the axes beyond X, Y and Z.
    further: Vec<usize>,
    cycle_ns: u64,
    rows: u64,
    result: io::Result<()>,
}

impl Trace {
    /// Writes the header, and the row of a machine at rest at `start`.
    pub fn new(file: Box<dyn Write + Send>, mechanics: &Mechanics, start: &Point) -> Self {
        let names = mechanics.axis_names();
        let further: Vec<usize> = (3..names.len()).filter(|&i| names[i].is_some()).collect();
        let columns = names[3..]
            .iter()
            .flatten()
            .map(|name| format!(",{}", name.letter.to_ascii_lowercase()));
        let mut file = BufWriter::with_capacity(1 << 16, file);
        let result = writeln!(file, "t,x,y,z,power{}", columns.collect::<String>());
        let mut trace = Self {
            file,
            further,
            cycle_ns: mechanics.cycle_ns.into(),
            rows: 0,
            result,
        };
        trace.add(start, 0.0);
        trace
    }

    /// Adds the row of a segment that ends at `position`.
    pub fn add(&mut self, position: &Point, power: f32) {
        if self.result.is_ok() {
            self.result = self.write_row(position, power);
        }
    }

    /// Writes out what is buffered.
    pub fn finish(mut self) -> io::Result<()> {
        self.result?;
        self.file.flush()
    }

    fn write_row(&mut self, position: &Point, power: f32) -> io::Result<()> {
        let micros = self.rows * self.cycle_ns / 1000;
        self.rows += 1;
        write!(
            self.file,
            "{}.{:06}",
            micros / 1_000_000,
            micros % 1_000_000
        )?;
        for &x in &position[..3] {
            write_coordinate(&mut self.file, x)?;
        }
        write!(self.file, ",{}", (power * 1e6).round() / 1e6)?;
        for &axis in &self.further {
            write_coordinate(&mut self.file, position[axis])?;
        }
        self.file.write_all(b"\n")
    }
}

/// Nine decimals, through integers: that is quicker than exact formatting, and gives no "-0".
fn write_coordinate(file: &mut impl Write, x: f64) -> io::Result<()> {
    let nanos = (x * 1e9).round() as i64;
    let (sign, size) = (if nanos < 0 { "-" } else { "" }, nanos.unsigned_abs());
    write!(
        file,
        ",{sign}{}.{:09}",
        size / 1_000_000_000,
        size % 1_000_000_000
    )
}
