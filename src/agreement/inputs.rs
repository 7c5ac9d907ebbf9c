//! Everything that one render is made from. The worker and the library both assemble it here.

use std::collections::HashMap;

use jiff::Timestamp;

use crate::dataset::terms::TermKey;
use crate::dataset::{CompleteRecord, License, Resolved};
use crate::text::Invalid;
use crate::text::properties::Properties;

#[derive(Debug)]
pub struct Inputs {
    /// The record, with the depositor's details from the directory filled in.
    pub(super) dataset: CompleteRecord,
    /// When the first agreement was made. An embargo in force then is printed in every version.
    pub(super) first_created: Timestamp,
    /// What the record states about its licence. Only if it states nothing may a default apply.
    pub(super) license: Option<License>,
    /// The titles of the audiences that the metadata gives as ids.
    pub(super) audiences: Properties,
    /// Labels from the dataset's submission form.
    pub(super) form_labels: HashMap<TermKey, String>,
}

impl Inputs {
    pub fn new(
        mut dataset: CompleteRecord,
        resolved: Resolved,
        first_created: Timestamp,
    ) -> Result<Self, Invalid> {
        dataset.check_readers()?;
        let Resolved {
            license,
            depositor,
            audiences,
        } = resolved;
        if let Some(entry) = depositor {
            dataset.depositor = dataset.depositor.filled_from(entry);
        }
        let audiences = audiences.unwrap_or_default();
        Ok(Self {
            dataset,
            first_created,
            license,
            audiences,
            form_labels: HashMap::new(),
        })
    }

    pub fn with_form_labels(self, form_labels: HashMap<TermKey, String>) -> Self {
        Self {
            form_labels,
            ..self
        }
    }
}
