//! The whole kernel against its models.

mod homing;
mod jog;
mod machine_file;
mod operator;
mod plugins;
mod probing;
mod random;
mod raster;
mod restart;
mod rig;
mod stops;
mod timing;
mod tool;
