//! The results of looking up what a record refers to: its licence, depositor and audiences.

use std::collections::BTreeMap;

use serde::Deserialize;

use super::{CompleteRecord, Depositor, License};
use crate::text::properties::Properties;

/// In Postgres, each result is stored beside the key of the record that it was looked up for.
#[derive(Debug, Default, Deserialize)]
pub struct Resolved {
    pub license: Option<License>,
    /// The directory's entry for a depositor who is given as a user id.
    pub depositor: Option<Depositor>,
    /// The same for the co-depositors, by user id.
    #[serde(rename = "coDepositors")]
    pub co_depositors: Option<BTreeMap<String, Depositor>>,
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

    /// The co-depositors' user ids that have yet to be looked up.
    pub fn pending_co_uids<'a>(&self, dataset: &'a CompleteRecord) -> Vec<&'a str> {
        let uids = dataset
            .co_depositors
            .iter()
            .filter_map(Depositor::uid_to_look_up);
        uids.filter(|_| self.co_depositors.is_none()).collect()
    }
}
