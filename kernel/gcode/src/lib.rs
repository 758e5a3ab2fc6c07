//! G-code text to moves.
