//! Writes the projection.
//!
//! Its inputs are the dataset records and the newest version of each object and group. For one
//! input, the code works out which rows should exist, and `rows::reconcile` changes only those
//! that differ. The same code therefore applies an event, verifies the tables and rebuilds them.

pub mod contests;
pub mod datasets;
pub(super) mod entities;
pub mod former;
pub mod inputs;
pub mod maintenance;
mod rows;
