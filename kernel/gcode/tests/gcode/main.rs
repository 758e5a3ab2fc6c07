//! The interpreter, through its public interface.

mod actions;
mod arcs;
mod corpus;
mod cycles;
mod encodings;
mod flow;
mod moves;
mod probing;
mod properties;
mod refusals;
mod rig;
mod syntax;
