//! Reads the projection, and runs the rules on what it read.
//!
//! Most questions take one statement, which walks from the viewer up to their groups and from the
//! objects up to their ancestors. A rule that asks "is there any object that…" needs a search, and
//! the rules then run again with its result.

mod downloads;
mod inquiry;
mod memberships;
mod merge;
mod others;
pub mod places;
mod question;
mod recent;
pub mod reports;
pub mod sample;
mod search;
pub mod survey;
#[cfg(test)]
mod tests;
mod view;
pub mod what;
pub mod who;

pub use downloads::{Downloads, Holder};
pub use inquiry::{Answer, Inquiry};
pub use question::{Question, is_administrator};
pub use recent::RecentViews;
