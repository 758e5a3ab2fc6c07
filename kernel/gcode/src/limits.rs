//! What a job may not exceed. Together these bound the time and memory that one line can take.

/// Characters in a line, comments included.
pub const LINE_LENGTH: usize = 4096;
/// Brackets, functions, signs and `#` inside one another.
pub const EXPRESSION_DEPTH: usize = 64;
/// The size of any number, whether written or computed, and of any position.
pub const NUMBER: f64 = 1e9;
/// The highest numbered parameter that a job may set.
pub const NUMBERED_PARAMETERS: u32 = 5000;
/// Named parameters in a job.
pub const NAMED_PARAMETERS: usize = 5000;
/// Characters in a parameter's name.
pub const NAME_LENGTH: usize = 128;
/// Turns of one arc.
pub const TURNS: u32 = 10_000;
/// Repeats times pecks in one line of a drilling cycle.
pub const STROKES: u32 = 10_000;
/// The lowest F other than 0.
pub const SLOWEST_FEED: f64 = 1e-4;
/// Seconds in a dwell or a wait for an input.
pub const WAIT: f64 = 86_400.0;
/// O-word blocks inside one another, and calls inside one another.
pub const BLOCK_DEPTH: usize = 64;
/// Lines in all subroutines and the current loop or condition.
pub const STORED_LINES: usize = 100_000;
/// Bytes in those lines.
pub const STORED_BYTES: usize = 4 << 20;
/// Lines that a job runs inside O-word blocks, counting every round.
pub const REPLAYED_LINES: u32 = 5_000_000;
