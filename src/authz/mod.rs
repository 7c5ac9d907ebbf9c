//! Who may do what: the projection in Postgres, and DSpace's features as rules over it.
//!
//! The projection holds edges (member to group, object to parent) and dated grants. A read walks
//! the edges and compares the dates, so a change writes only its own rows, and an embargo ends
//! without one.

pub mod datasets;
pub mod entities;
mod evaluate;
mod features;
pub mod maintenance;
mod primitives;
mod principal;
mod rows;
mod search;
mod settings;
mod view;

pub use evaluate::{Question, is_administrator};
pub use features::{FEATURES, Feature};
pub use principal::Viewer;
pub use settings::AuthzSettings;
