//! A random machine with a random job.

use crate::operator::Dice;

pub const STEPS_PER_MM: f64 = 80.0;
pub const VELOCITY: f64 = 100.0;
pub const ACCELERATION: f64 = 1000.0;
/// Every job ends with a move to here that turns every motor up.
const END: [f64; 3] = [9.3456, 4.891, 2.5031];

#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum Tool {
    PwmLaser,
    PulsedLaser,
    Spindle,
}

#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum Frame {
    Cartesian,
    CoreXy,
    /// Y has motors 1 and 3.
    Gantry,
}

#[derive(Debug, Clone)]
pub struct Case {
    pub tool: Tool,
    pub frame: Frame,
    pub backlash: f64,
    pub jerk: Option<f64>,
    pub active_low: bool,
    /// The lead in whole cycles.
    pub lead_ms: f64,
    pub machine: String,
    pub job: String,
    /// The lines along which a laser may burn.
    pub cuts: Vec<[[f64; 3]; 2]>,
}

impl Case {
    pub fn new(dice: &mut Dice) -> Self {
        let (depth, lead_ms) = dice.pick(&[
            (2, 1.0),
            (4, 3.0),
            (16, 8.0),
            (16, 15.0),
            (64, 21.0),
            (64, 63.0),
        ]);
        let mut case = Self {
            tool: dice.pick(&[Tool::PwmLaser, Tool::PulsedLaser, Tool::Spindle]),
            frame: dice.pick(&[Frame::Cartesian, Frame::CoreXy, Frame::Gantry]),
            backlash: dice.pick(&[0.0, 0.0, 0.05]),
            jerk: dice.pick(&[None, None, Some(300_000.0), Some(30_000.0)]),
            active_low: dice.below(4) == 0,
            lead_ms,
            machine: String::new(),
            job: String::new(),
            cuts: Vec::new(),
        };
        case.write_machine(depth, dice.pick(&[-200, 0, 200]));
        case.write_job(dice);
        case
    }

    /// Where motors 0 to 3 belong with the axes at a point, in steps that are not rounded.
    pub fn motors_at(&self, [x, y, z]: [f64; 3]) -> [f64; 4] {
        let joints = match self.frame {
            Frame::Cartesian => [x, y, z, 0.0],
            Frame::CoreXy => [x + y, x - y, z, 0.0],
            Frame::Gantry => [x, y, z, y],
        };
        joints.map(|joint| joint * STEPS_PER_MM)
    }

    /// Where the job leaves them.
    pub fn last_steps(&self) -> [i64; 4] {
        let slack = |steps: f64| {
            if steps == 0.0 {
                0.0
            } else {
                self.backlash * STEPS_PER_MM
            }
        };
        self.motors_at(END)
            .map(|steps| (steps + slack(steps)).round() as i64)
    }

    fn write_machine(&mut self, depth: u32, ppm: i32) {
        let Self {
            backlash,
            active_low,
            ..
        } = *self;
        let kinematics = if self.frame == Frame::CoreXy {
            "corexy"
        } else {
            "cartesian"
        };
        let jerk = self
            .jerk
            .map_or(String::new(), |jerk| format!("max_jerk = {jerk}"));
        let axis = |(motor, letter): (usize, char)| {
            let second = if self.frame == Frame::Gantry && letter == 'y' {
                ", 3"
            } else {
                ""
            };
            format!(
                "[axis.{letter}]\nsteps_per_mm = {STEPS_PER_MM}\nmax_velocity = {VELOCITY}\n\
                 max_acceleration = {ACCELERATION}\n{jerk}\ntravel = [-20, 20]\nbacklash = {backlash}\n\
                 motors = [{motor}{second}]\nlimit = \"gpiochip0:5\"\n"
            )
        };
        let axes: String = "xyz".chars().enumerate().map(axis).collect();
        let (kind, power) = match self.tool {
            Tool::PwmLaser => ("laser", "pwmchip0:0"),
            Tool::PulsedLaser => ("laser", "motor:4"),
            Tool::Spindle => ("spindle", "pwmchip0:0"),
        };
        // The rest of the last cycle goes to the bus.
        let lead_ms = self.lead_ms - 0.7;
        self.machine = format!(
            "[motion]\nkinematics = \"{kinematics}\"\n{axes}[tool]\nkind = \"{kind}\"\nspin_up_s = 0.03\n\
             [io]\nemergency_stop = \"gpiochip0:6\"\nprobe = \"gpiochip0:7\"\ntool_enable = \"!gpiochip0:8\"\n\
             tool_reverse = \"gpiochip0:9\"\ntool_power = \"{power}\"\nflood = \"gpiochip0:10\"\n\
             digital_in.0 = \"gpiochip0:11\"\ninterlocks = {{ lid = \"!gpiochip0:12\" }}\n\
             [drive]\ntype = \"rapcores\"\nspi = \"/dev/spidev0.0\"\nbuffer_dtr = \"gpiochip0:24\"\n\
             move_done = \"gpiochip0:25\"\nclock_hz = 12_000_000\nmotors = 5\nqueue_depth = {depth}\n\
             lead_ms = {lead_ms}\nenable_active_low = {active_low}\n[sim]\nclock_error_ppm = {ppm}\n"
        );
    }

    fn write_job(&mut self, dice: &mut Dice) {
        let mut from = [0.0; 3];
        let mut lines = vec![format!("M{} S800", dice.pick(&[3, 4]))];
        for _ in 0..5 {
            let mut to = [
                dice.between(-3.0, 3.0),
                dice.between(-3.0, 3.0),
                dice.between(-0.5, 0.0),
            ];
            let feed = dice.pick(&[1800, 3000, 6000]);
            let words = format!("X{} Y{} Z{} F{feed}", to[0], to[1], to[2]);
            match dice.below(8) {
                0 | 1 => lines.push(format!("G0 {words}")),
                2 => lines.push(format!("G38.3 {words}")),
                3 => {
                    to = [from[0] + 2.0, from[1], from[2]];
                    lines.push(format!("G2 X{:.4} I1 F{feed}", to[0]));
                    let at = |i: i32| {
                        let (sin, cos) = (f64::from(i) * std::f64::consts::PI / 16.0).sin_cos();
                        [from[0] + 1.0 - cos, from[1] + sin, from[2]]
                    };
                    self.cuts.extend((0..16).map(|i| [at(i), at(i + 1)]));
                }
                _ => {
                    lines.push(format!("G1 {words} S{}", dice.pick(&[300, 1000])));
                    self.cuts.push([from, to]);
                }
            }
            from = to;
            let extras = [
                "",
                "",
                "",
                "",
                "G4 P0.04",
                "M0",
                "M8",
                "M66 P0 L0",
                "T1 M6\nM3",
                "G61",
                "M18",
            ];
            lines.push(dice.pick(&extras).to_owned());
        }
        let [x, y, z] = END;
        lines.push(format!("G61 G0 X5 Y3 Z1\nG0 X{x} Y{y} Z{z}\n"));
        self.job = lines.join("\n");
    }
}
