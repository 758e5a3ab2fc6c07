//! The RAPcores drive and its model.
