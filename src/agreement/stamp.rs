//! What an agreement prints that is not about its dataset. None of it makes a new version.

use jiff::Timestamp;

use super::register::Attached;

#[derive(Debug, Clone)]
pub struct Stamp {
    pub created: Timestamp,
    pub sample: bool,
    /// The agreement's place in the register. `None` if it is only rendered, and not stored.
    pub register: Option<Attached>,
    pub replaces: Option<Replaced>,
}

/// The version before this one.
#[derive(Debug, Clone, Copy)]
pub struct Replaced {
    pub number: i32,
    pub created: Timestamp,
}

impl Stamp {
    pub fn unregistered(sample: bool) -> Self {
        Self {
            created: Timestamp::now(),
            sample,
            register: None,
            replaces: None,
        }
    }
}
