//! What an agreement prints that is not about its dataset. None of it makes a new version.

use jiff::Timestamp;

use super::passages::Amendment;
use super::register::Attached;
use crate::dataset::Key;

#[derive(Debug, Clone)]
pub struct Stamp {
    pub created: Timestamp,
    pub sample: bool,
    pub number: Option<i32>,
    pub replaces: Option<Replaced>,
    /// The agreement's place in the register. `None` if it is only rendered, and not stored.
    pub register: Option<Attached>,
}

/// The version before this one, and how this one differs from it.
#[derive(Debug, Clone)]
pub struct Replaced {
    pub number: i32,
    pub created: Timestamp,
    pub changed: Vec<String>,
    /// `None` if the words of the version before are not known.
    pub amendments: Option<Vec<Amendment>>,
}

impl Stamp {
    /// The stamp of an agreement that is not stored. From number 2 on, it replaces a made-up one.
    pub fn unregistered(sample: bool, number: Option<i32>) -> Self {
        let created = Timestamp::now();
        let replaces = number.filter(|&number| number > 1).map(|number| Replaced {
            number: number - 1,
            created,
            changed: vec![Key::Metadata.to_string()],
            amendments: Some(Vec::new()),
        });
        Self {
            created,
            sample,
            number,
            replaces,
            register: None,
        }
    }
}
