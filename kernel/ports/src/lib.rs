//! Linux devices behind the Tactus port traits.
