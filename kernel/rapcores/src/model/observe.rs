//! What an observer at the pins can learn. None of it can be read over SPI.

/// An output of the FPGA. Motors count from 0.
#[derive(Debug, Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
pub enum Pin {
    /// STEP of a motor.
    Step(usize),
    /// DIR of a motor.
    Dir(usize),
    /// EN of a motor.
    Enable(usize),
    /// Toggles at the end of each segment.
    MoveDone,
    /// High while the queue has a free slot. The only pin that starts high.
    BufferDtr,
}

/// Told of the edges of a [`Core`](super::Core), in order of time for each pin.
pub trait Probe {
    /// Whether to be told of STEP edges too, each of which costs a search.
    const STEPS: bool;

    /// `pin` went to `level` just after edge number `clock` of the core's clock.
    fn edge(&mut self, pin: Pin, clock: u64, level: bool);
}

/// No probe.
impl Probe for () {
    const STEPS: bool = false;

    fn edge(&mut self, _: Pin, _: u64, _: bool) {}
}

/// Totals since the model was made. A reset keeps them.
#[derive(Debug, Clone, Copy, Default, PartialEq, Eq)]
#[non_exhaustive]
pub struct Stats {
    /// Move messages received in full.
    pub moves: u64,
    /// Segments that ran to their end.
    pub segments: u64,
    /// Gaps between segments that did harm: a tick found nothing running while a motor was still
    /// turning, or moved a motor's phase by half a step. A gap counts once.
    pub underruns: u64,
    /// Move messages that began while the queue was full.
    pub overruns: u64,
    /// Steps, in either direction, made while EN had the motor disabled.
    pub disabled_steps: u64,
    /// The fewest clocks from a DIR edge to the next step of that motor.
    pub shortest_dir_setup: Option<u64>,
    /// The fewest clocks from a step to the next DIR edge of that motor.
    pub shortest_dir_hold: Option<u64>,
}
