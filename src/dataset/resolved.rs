//! The results of looking up what a record refers to: its licence, depositor and audiences.

use serde::Deserialize;

use super::{CompleteRecord, Depositor, License};
use crate::text::properties::Properties;

/// In Postgres, each result is stored beside the key of the record that it was looked up for.
#[derive(Debug, Default, Deserialize)]
pub struct Resolved {
    pub license: Option<License>,
    /// The directory's entry for a depositor who is given as a user id.
    pub depositor: Option<Depositor>,
    /// The titles of the audiences that the metadata gives as ids.
    #[serde(rename = "metadata")]
    pub audiences: Option<Properties>,
}

impl Resolved {
    /// The user id that has yet to be looked up in the directory.
    pub fn pending_uid<'a>(&self, dataset: &'a CompleteRecord) -> Option<&'a str> {
        dataset
            .depositor
            .uid_to_look_up()
            .filter(|_| self.depositor.is_none())
    }
}
