//! The planner and the segmenter together, judged only by the positions that come out.

mod backlash;
mod behaviour;
mod properties;
mod rig;
mod shaping;
mod sprint;
