//! What differs between two versions of an agreement.

use std::collections::{BTreeMap, BTreeSet};

use serde::Serialize;

use super::Attachment;
use super::content::FileRow;
use super::passages::Amendment;
use crate::dataset::Key;

#[derive(Debug, Default, Serialize, utoipa::ToSchema)]
pub struct Diff {
    pub values: Vec<ValueChange>,
    pub files: FileChanges,
    /// What changed in the wording, in the order of the versions that changed it.
    pub passages: Vec<Amendment>,
    /// The versions that changed the wording, and do not say how: those of an earlier release, the
    /// first after those, and those that are erased.
    #[serde(rename = "passagesUnknownIn")]
    pub passages_unknown_in: Vec<i32>,
}

#[derive(Debug, Serialize, utoipa::ToSchema)]
pub struct ValueChange {
    /// The record's key, or `template`.
    pub key: &'static str,
    pub name: String,
    pub before: Option<String>,
    pub after: Option<String>,
    /// For a term with several values: those before, and those after. Each may itself have commas.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub parts: Option<[Vec<String>; 2]>,
}

#[derive(Debug, Default, Serialize, utoipa::ToSchema)]
pub struct FileChanges {
    pub added: Vec<File>,
    pub removed: Vec<File>,
    pub changed: Vec<FileChange>,
}

#[derive(Debug, Clone, PartialEq, Eq, PartialOrd, Ord, Serialize, utoipa::ToSchema)]
pub struct File {
    pub path: String,
    pub checksum: String,
    pub access: String,
}

#[derive(Debug, Serialize, utoipa::ToSchema)]
pub struct FileChange {
    pub before: File,
    pub after: File,
}

impl Diff {
    pub fn between(before: &Attachment, after: &Attachment) -> Self {
        let (old, new) = (values(before), values(after));
        let names: BTreeSet<_> = old.keys().chain(new.keys()).collect();
        let changes = names
            .into_iter()
            .filter(|&name| old.get(name) != new.get(name))
            .map(|name| ValueChange {
                key: name.0,
                name: name.1.clone(),
                before: old.get(name).cloned(),
                after: new.get(name).cloned(),
                parts: Some([before, after].map(|side| side.content.parts(&name.1))).filter(
                    |parts| {
                        name.0 == Key::Metadata.as_str() && parts.iter().any(|side| side.len() > 1)
                    },
                ),
            });
        Self {
            values: changes.collect(),
            files: FileChanges::between(&before.content.files, &after.content.files),
            ..Self::default()
        }
    }

    pub fn is_empty(&self) -> bool {
        let FileChanges {
            added,
            removed,
            changed,
        } = &self.files;
        self.values.is_empty()
            && self.passages.is_empty()
            && self.passages_unknown_in.is_empty()
            && added.is_empty()
            && removed.is_empty()
            && changed.is_empty()
    }
}

fn values(attachment: &Attachment) -> BTreeMap<(&'static str, String), String> {
    let printed = attachment.content.values().into_iter();
    let mut values: BTreeMap<_, _> = printed
        .map(|((key, name), value)| ((key.as_str(), name), value))
        .collect();
    let basis = attachment
        .register
        .as_ref()
        .and_then(|attached| attached.particulars.basis.as_ref());
    values.insert(
        ("text", "text".into()),
        basis
            .map(|basis| basis.text.clone())
            .unwrap_or_default()
            .to_string(),
    );
    let of_set = [
        ("licence version", Some(attachment.license_version.as_str())),
        ("archive", attachment.archive["name"].as_str()),
        ("archive's address", attachment.archive["address"].as_str()),
    ];
    values.extend(
        of_set
            .into_iter()
            .filter_map(|(name, value)| Some((("template", name.into()), value?.into()))),
    );
    values
}

impl FileChanges {
    /// A path may be listed several times. Rows that are the same in both cancel out first.
    fn between(before: &[FileRow], after: &[FileRow]) -> Self {
        let mut surplus = BTreeMap::<File, isize>::new();
        for (rows, step) in [(before, -1), (after, 1)] {
            for row in rows {
                // A SHA-1 gets this prefix as soon as another file has another algorithm.
                let checksum = row.checksum.trim_start_matches("SHA-1: ").into();
                *surplus
                    .entry(File {
                        path: row.path.clone(),
                        checksum,
                        access: row.access.clone(),
                    })
                    .or_default() += step;
            }
        }
        let mut by_path = BTreeMap::<String, [Vec<File>; 2]>::new();
        for (file, count) in surplus.into_iter().filter(|&(_, count)| count != 0) {
            let side = &mut by_path.entry(file.path.clone()).or_default()[usize::from(count > 0)];
            side.extend(std::iter::repeat_n(file, count.unsigned_abs()));
        }
        let mut changes = Self::default();
        for [mut gone, mut come] in by_path.into_values() {
            let paired = gone.len().min(come.len());
            changes.removed.extend(gone.split_off(paired));
            changes.added.extend(come.split_off(paired));
            changes.changed.extend(
                gone.into_iter()
                    .zip(come)
                    .map(|(before, after)| FileChange { before, after }),
            );
        }
        changes
    }
}
