//! The ways in which real services are slow, full, strict or wrongly addressed.

mod broker;
mod postgres;
mod storage;

/// The class and method of `basic.consume`, and the reserved field after them.
pub const BASIC_CONSUME: &[u8] = &[0, 60, 0, 20, 0, 0];
