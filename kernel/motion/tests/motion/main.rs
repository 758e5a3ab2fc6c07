//! The planner and the segmenter together, judged only by the positions that come out.

mod behaviour;
mod properties;
mod rig;
