//! The plugin against its model, through the binary interface.

mod boot;
mod files;
mod garbage;
mod jobs;
mod macros;
mod pty;
mod rig;
mod trouble;
