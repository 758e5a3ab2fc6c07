//! The model against recordings of the real gateware, a clock-by-clock reference, and its ports.

mod allocation;
mod board;
mod faults;
mod random;
mod reference;
mod support;
mod vectors;
