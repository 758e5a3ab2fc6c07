//! Pinning, priority, locked memory and the host audit.
