//! Who may do what.
//!
//! `projection/` writes tables that hold only edges (member to group, object to parent) and dated
//! grants. `query/` reads the few rows that one question needs. `rules/` then decides, with no I/O,
//! as DSpace would. `holds/` keeps closed what a refused event may have revoked, and `history/`
//! tells what was in force at an earlier time.
//!
//! Nothing is worked out ahead for each user. A change therefore writes only its own rows, and an
//! embargo ends without any change at all.

pub mod history;
pub mod holds;
mod in_force;
mod parts;
mod principal;
pub mod projection;
mod query;
mod resource;
mod rules;
mod settings;

use jiff::civil::{Date, date};

pub use in_force::InForce;
pub use parts::{Parts, item_uuid};
pub use principal::{Principal, Viewer};
pub use query::{
    Answer, Downloads, Holder, Inquiry, Question, RecentViews, is_administrator, places, reports,
    sample, survey, what, who,
};
pub use resource::{ResourceId, ResourceType, path as resource_path, plural};
pub use rules::{Basis, FEATURES, Feature, SiteTraits, Step};
pub use settings::{AuthzSettings, Delegation};

/// The first day of a grant that has no start, and the last day of one that has no end.
const EARLIEST: Date = date(1, 1, 1);
const LATEST: Date = date(9999, 12, 31);
