//! Machine file, threads, rings and the real-time cycle.

pub mod plugin;
