//! Everything that one render is made from. The worker and the library both assemble it here.

use std::collections::HashMap;

use jiff::Timestamp;

use crate::dataset::terms::TermKey;
use crate::dataset::{CompleteRecord, Key, Resolved, Rights};
use crate::text::properties::Properties;
use crate::text::{Invalid, sha256};

#[derive(Debug)]
pub struct Inputs {
    /// The record, with the depositors' details from the directory filled in.
    pub dataset: CompleteRecord,
    /// When the first agreement was made. An embargo in force then is printed in every version.
    pub first_created: Timestamp,
    pub rights: Rights,
    /// The titles of the audiences that the metadata gives as ids.
    pub(super) audiences: Properties,
    /// Labels from the dataset's submission form.
    pub form_labels: HashMap<TermKey, String>,
}

impl Inputs {
    /// The record's keys that an agreement is made from.
    pub const KEYS: [Key; 13] = {
        use Key::*;
        [
            Metadata,
            Doi,
            Handle,
            Submitted,
            Depositor,
            CoDepositors,
            Access,
            License,
            Files,
            Form,
            Language,
            Accepted,
            Predecessor,
        ]
    };

    pub fn new(
        mut dataset: CompleteRecord,
        resolved: Resolved,
        rights: Rights,
        first_created: Timestamp,
    ) -> Result<Self, Invalid> {
        dataset.check_readers()?;
        if let Some(entry) = resolved.depositor {
            dataset.depositor = dataset.depositor.filled_from(entry);
        }
        let entries = resolved.co_depositors.unwrap_or_default();
        for depositor in &mut dataset.co_depositors {
            if let Some(entry) = depositor.uid_to_look_up().and_then(|uid| entries.get(uid)) {
                *depositor = depositor.clone().filled_from(entry.clone());
            }
        }
        let audiences = resolved.audiences.unwrap_or_default();
        Ok(Self {
            dataset,
            first_created,
            rights,
            audiences,
            form_labels: HashMap::new(),
        })
    }

    /// A digest of what the record and its look-ups give an agreement to print. It is stored, and
    /// tells a change of the record from a change in how a release or a setting prints it. So a
    /// field that is added to the record must stay out of the digest while it is absent.
    pub fn record_digest(&self) -> String {
        let (record, access) = (&self.dataset, &self.dataset.access);
        let names_groups = access.groups.iter().flatten().next().is_some();
        let mut files = Vec::from_iter(&record.files);
        files.sort_by_key(|file| &file.path);
        let terms = record.metadata.terms();
        let labels = Vec::from_iter(terms.iter().map(|term| self.form_labels.get(&term.key)));
        let printed = (
            (&record.metadata, &self.audiences, labels),
            (&record.doi, &record.handle, record.submitted),
            (&record.depositor, &record.co_depositors, &record.accepted),
            (access.category, access.available, names_groups),
            (&record.license, &record.language, files),
        );
        let mut bytes = serde_json::to_vec(&printed).expect("a record has only string keys");
        bytes.extend(
            record
                .predecessor
                .iter()
                .flat_map(|earlier| earlier.bytes()),
        );
        sha256(bytes)
    }
}
