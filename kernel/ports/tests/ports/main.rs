//! The ports, as far as they can be tried without a board.

mod clock;
#[path = "../../src/no_alloc.rs"]
mod no_alloc;
mod opening;
mod serial;
mod signals;
