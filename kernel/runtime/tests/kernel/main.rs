//! The whole kernel against its models.

mod rig;
mod timing;
