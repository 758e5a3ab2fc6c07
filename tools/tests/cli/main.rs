//! The `tactus` command, as its users run it.

mod doctor;
mod corpus;
mod grbl;
mod inputs;
mod jobs;
mod latency;
mod scode;
mod rrf;
mod service;
mod plot;
mod support;
mod unprivileged;
