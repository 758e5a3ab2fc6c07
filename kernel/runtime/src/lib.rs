//! Machine file, threads, rings and the real-time cycle.
