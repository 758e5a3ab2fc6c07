//! The model against recordings of the real gateware, a clock-by-clock reference, and its ports.

mod support;
mod vectors;
