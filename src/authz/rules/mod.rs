//! Decides, as DSpace does, which features a viewer has. No I/O.
//!
//! `features.rs` is the table of rules. Each rule is made of the few questions in `subject.rs`,
//! which are answered from a [`View`]. Every fact that a rule looks at can be noted, and those
//! notes are what `rightsd authz explain` prints.

mod context;
mod features;
mod others;
mod policy;
mod search;
mod site_traits;
mod step;
mod subject;
mod view;

pub use context::{Context, Found, Pending};
pub use features::{FEATURES, Feature};
pub use others::Other;
pub use search::Search;
pub use site_traits::SiteTraits;
pub use step::Step;
pub use subject::Subject;
pub use view::{Basis, Ceiling, Grant, Node, ObjectHold, Remark, View, hold_reason};
