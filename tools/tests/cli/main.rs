//! The `tactus` command, as its users run it.

mod doctor;
mod support;
