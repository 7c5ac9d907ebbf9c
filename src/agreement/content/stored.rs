//! Reads content back from a stored PDF, and extracts the facts and values that the register uses.

use std::collections::BTreeMap;

use uuid::Uuid;

use super::{Content, FileRow, Identifier, PrintedLicense};
use crate::agreement::register::summary::Facts;
use crate::dataset::{Key, License};
use crate::text::{join_present, non_blank};

/// How the built-in sets label the row of access rights.
const ACCESS_RIGHTS: [&str; 2] = ["Access rights", "Toegangsrechten"];

impl Content {
    /// Restores what the attachment does not have as a field of its own.
    pub(in crate::agreement) fn read_back(mut self, files: Vec<FileRow>) -> Self {
        let category = &self.access.label;
        let rows = self
            .metadata
            .iter_mut()
            .filter(|row| row.value.starts_with(category));
        if let Some(row) = rows.min_by_key(|row| !ACCESS_RIGHTS.contains(&row.label.as_str())) {
            row.category_bytes = category.len();
        }
        Self { files, ..self }
    }

    pub fn facts(&self, eperson: Option<Uuid>) -> Facts {
        let depositor = self.depositor.identity();
        let stated = self.license.as_ref().or(self.statement.as_ref());
        let otherwise = if self.rights_unclear {
            "not-understood".into()
        } else {
            License::none().url
        };
        Facts {
            title: Some(self.title.clone()),
            depositor: non_blank(&depositor).map(Into::into),
            eperson,
            license: Some(stated.map_or(otherwise, |stated| stated.license.url.clone())),
            category: Some(self.access.category),
            submitted: self.submitted.map(|day| day.0),
        }
    }

    /// Each co-depositor as `Name <address>`.
    pub fn co_depositors(&self) -> Vec<String> {
        self.co_depositors
            .iter()
            .map(|party| party.identity())
            .collect()
    }

    /// The single values that are printed under a label. An old attachment does not have them.
    pub(in crate::agreement) fn parts(&self, label: &str) -> Vec<String> {
        let rows = self.metadata.iter().filter(|row| row.label == label);
        let own = rows.flat_map(|row| row.values.iter().skip(usize::from(row.category_bytes > 0)));
        own.cloned().collect()
    }

    /// Every printed value but the files, by the record's key and a name.
    pub(in crate::agreement) fn values(&self) -> BTreeMap<(Key, String), String> {
        let identifier = |id: &Option<Identifier>| {
            id.as_ref()
                .map(|id| id.link.clone().unwrap_or(id.name.clone()))
        };
        let license = |printed: &Option<PrintedLicense>| {
            let License { url, name, .. } = &printed.as_ref()?.license;
            Some(
                name.as_ref()
                    .map_or(url.clone(), |name| format!("{name} ({url})")),
            )
        };
        let accepted = self.accepted.as_ref();
        let zone = self.embargo.as_ref().map(|_| self.time_zone.clone());
        let named = [
            (Key::Doi, "DOI", identifier(&self.doi)),
            (Key::Handle, "handle", identifier(&self.handle)),
            (
                Key::Submitted,
                "submitted",
                self.submitted.map(|day| day.to_string()),
            ),
            (Key::Language, "language", Some(self.language.to_string())),
            (
                Key::Access,
                "category",
                Some(self.access.category.to_string()),
            ),
            (Key::Access, "label", Some(self.access.label.clone())),
            (Key::Access, "embargo until", self.embargo.clone()),
            (Key::Access, "time zone", zone.filter(|zone| zone != "UTC")),
            (Key::License, "licence", license(&self.license)),
            (Key::License, "rights statement", license(&self.statement)),
            (
                Key::License,
                "quoted statement",
                self.rights_unclear.then(|| self.quoted_rights.join("; ")),
            ),
            (
                Key::Depositor,
                "unknown",
                self.depositor_unknown.then(|| "yes".into()),
            ),
            (
                Key::Accepted,
                "deposit licence",
                accepted
                    .map(|_| "accepted")
                    .or(self.acceptance_unknown.then_some("no evidence"))
                    .map(Into::into),
            ),
            (Key::Accepted, "words", self.accepted_text.clone()),
            (
                Key::Accepted,
                "for an earlier version",
                self.accepted_earlier.then(|| "yes".into()),
            ),
            (
                Key::Predecessor,
                "earlier version",
                self.predecessor.clone(),
            ),
            (
                Key::Accepted,
                "day",
                accepted.and_then(|accepted| Some(accepted.day?.to_string())),
            ),
            (
                Key::Accepted,
                "checksum",
                accepted.and_then(|accepted| Some(accepted.checksum.as_ref()?.to_string())),
            ),
        ];
        let named = named
            .into_iter()
            .filter_map(|(key, name, value)| Some(((key, name.into()), value?)));
        let mut values: BTreeMap<_, _> = named.collect();
        for (name, value) in self.depositor.details() {
            values.extend(value.map(|value| ((Key::Depositor, name.into()), value.into())));
        }
        for (number, party) in (1..).zip(&self.co_depositors) {
            let details = join_present(party.details().map(|(_, value)| value), ", ");
            values.insert(
                (Key::CoDepositors, format!("co-depositor {number}")),
                details,
            );
        }
        for row in &self.metadata {
            // The category is listed under `access` already, and two terms may share a label.
            let own = row.value[row.category_bytes..].trim_start_matches(", ");
            if !own.is_empty() {
                let value: &mut String = values
                    .entry((Key::Metadata, row.label.clone()))
                    .or_default();
                *value = join_present([Some(value.as_str()), Some(own)], "; ");
            }
        }
        values
    }
}
