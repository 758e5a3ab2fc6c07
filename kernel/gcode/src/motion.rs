//! Axis words to targets, and targets to moves.

use tactus_motion::{Action, Arc, CommandKind, Feed, MAX_AXES, Move, Point};

use crate::Cause;
use crate::block::Block;
use crate::execute::{Step, missing};
use crate::expression::bounded;
use crate::state::{AXIS_LETTERS, Motion, Plane};
use crate::words::Words;

/// A line's axis words, in millimetres and degrees.
pub(crate) type AxisWords = [Option<f64>; MAX_AXES];

/// The axes that have a word, with its value.
pub(crate) fn given(words: AxisWords) -> impl Iterator<Item = (usize, f64)> {
    words
        .into_iter()
        .enumerate()
        .filter_map(|(axis, value)| Some((axis, value?)))
}

impl Step<'_> {
    /// `axes_taken` says that the axis words belong to another code.
    pub fn apply_motion(&mut self, block: &mut Block, axes_taken: bool) -> Result<(), Cause> {
        if block.cancel_cycle {
            self.state.modal.motion = Motion::None;
        }
        let motion = block.motion.unwrap_or(self.state.modal.motion);
        self.state.modal.motion = motion;
        if block.cancel_cycle || !matches!(motion, Motion::Cycle(_)) {
            self.state.drilling = None;
        }
        let words = &mut block.words;
        if block.machine_coordinates
            && words.has_axes()
            && !matches!(motion, Motion::Rapid | Motion::Line)
        {
            return Err(missing("G53", "G0 or G1"));
        }
        match motion {
            _ if axes_taken => Ok(()),
            Motion::Clockwise | Motion::CounterClockwise
                if words.has_axes() || words.has_any(b"IJKR") =>
            {
                let to = self.destination(self.axis_words(words), words)?;
                let arc = self.arc(&to, motion == Motion::Clockwise, words)?;
                let feed = self.feed(&to, arc.is_some(), words)?;
                self.move_to(to, arc, feed)
            }
            Motion::Cycle(cycle) if words.has_axes() || block.motion.is_some() => {
                self.drill(cycle, words)
            }
            Motion::Rapid | Motion::Line if words.has_axes() => {
                let values = self.axis_words(words);
                let to = if block.machine_coordinates {
                    std::array::from_fn(|axis| values[axis].unwrap_or(self.state.position[axis]))
                } else {
                    self.destination(values, words)?
                };
                let feed = match motion {
                    Motion::Rapid => Feed::Rapid,
                    _ => self.feed(&to, false, words)?,
                };
                self.move_to(to, None, feed)
            }
            Motion::Probe { toward, required } if words.has_axes() || block.motion.is_some() => {
                let to = self.target(self.axis_words(words));
                if to == self.state.position || self.state.modal.inverse_time {
                    return Err(missing(
                        "G38",
                        "G94, and an axis word that moves the machine",
                    ));
                }
                let feed = self.feed(&to, false, words)?;
                self.state.probed = Some((to, true));
                self.act(Action::Probe { toward, required });
                self.move_to(to, None, feed)
            }
            Motion::None if words.has_axes() => Err(Cause::NoMotionMode),
            _ => Ok(()),
        }
    }

    /// Takes the words of the machine's axes. Any other axis word stays unused, and is refused.
    pub fn axis_words(&self, words: &mut Words) -> AxisWords {
        let mut values = AxisWords::default();
        for (value, name) in values.iter_mut().zip(&self.setup.axes) {
            if let Some(name) = name.filter(|name| name.letter.is_ascii_uppercase()) {
                let scale = self.state.modal.units.scale_of(name);
                *value = words.take(name.letter as u8).map(|word| word * scale);
            }
        }
        values
    }

    /// The machine coordinates that the words name, under G90 or G91.
    pub fn target(&self, values: AxisWords) -> Point {
        let mut to = self.state.position;
        for (axis, value) in given(values) {
            to[axis] = value
                + if self.state.modal.relative {
                    to[axis]
                } else {
                    self.state.origin(axis)
                };
        }
        to
    }

    /// As `target`, but the line may give X and Y by `@` and `^`: the distance and the angle from
    /// the job's zero.
    pub fn destination(&self, values: AxisWords, words: &mut Words) -> Result<Point, Cause> {
        let mut to = self.target(values);
        if !words.has_any(b"@^") {
            return Ok(to);
        }
        let modal = &self.state.modal;
        if modal.plane != Plane::Xy || words.has_any(b"XY") {
            return Err(missing("a move by @ or ^", "G17, and no X or Y word"));
        }
        self.require_axis(0)?;
        self.require_axis(1)?;
        let [x, y] = [0, 1].map(|axis| to[axis] - self.state.origin(axis));
        if x == 0.0 && y == 0.0 && (modal.relative || !words.has_any(b"^")) {
            return Err(missing("a polar move from X0 Y0", "G90 and an angle, ^"));
        }
        let apply = |word: Option<f64>, now: f64| match word {
            Some(word) if !modal.relative => word,
            _ => now + word.unwrap_or(0.0),
        };
        let distance = words
            .take(b'@')
            .map(|word| word * modal.units.millimetres());
        let distance = apply(distance, x.hypot(y));
        let (sin, cos) = apply(words.take(b'^').map(f64::to_radians), y.atan2(x)).sin_cos();
        to[0] = self.state.origin(0) + distance * cos;
        to[1] = self.state.origin(1) + distance * sin;
        Ok(to)
    }

    /// Checks that the machine has X, Y or Z.
    pub fn require_axis(&self, axis: usize) -> Result<(), Cause> {
        match self.setup.axes[axis] {
            Some(_) => Ok(()),
            None => Err(Cause::NoSuchAxis(AXIS_LETTERS[axis].into())),
        }
    }

    /// The G94 feed of a move with a linear part.
    pub fn linear_feed(&self) -> Result<Feed, Cause> {
        self.speed(self.state.modal.feed_units.millimetres())
    }

    /// A rapid that a code makes of its own accord. One without length is left out.
    pub fn rapid(&mut self, to: Point) -> Result<(), Cause> {
        if to == self.state.position {
            return Ok(());
        }
        self.move_to(to, None, Feed::Rapid)
    }

    pub fn move_to(&mut self, to: Point, arc: Option<Arc>, feed: Feed) -> Result<(), Cause> {
        for coordinate in to {
            bounded(coordinate)?;
        }
        self.state.position = to;
        self.emit(CommandKind::Move(Move {
            to,
            arc,
            feed,
            path_mode: self.state.modal.path_mode,
        }));
        Ok(())
    }

    fn feed(&self, to: &Point, is_arc: bool, words: &mut Words) -> Result<Feed, Cause> {
        if self.state.modal.inverse_time {
            return match words.take(b'F') {
                Some(per_minute) if per_minute > 0.0 => Ok(Feed::Duration(60.0 / per_minute)),
                _ => Err(missing(
                    "G93",
                    "a feed rate, an F word above 0, on every line with a feed move",
                )),
            };
        }
        let moves = |rotary| {
            (0..MAX_AXES).any(|axis| {
                to[axis] != self.state.position[axis]
                    && self.setup.axes[axis].is_some_and(|name| name.rotary == rotary)
            })
        };
        if is_arc || moves(false) || !moves(true) {
            self.linear_feed()
        } else {
            self.speed(1.0)
        }
    }

    fn speed(&self, scale: f64) -> Result<Feed, Cause> {
        match self.state.modal.feed {
            0.0 => Err(Cause::MissingFeed),
            per_minute => Ok(Feed::Speed(per_minute * scale / 60.0)),
        }
    }
}
