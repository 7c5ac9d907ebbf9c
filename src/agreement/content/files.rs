//! The rows of the file table.

use std::collections::{HashMap, HashSet};

use serde::ser::SerializeMap;
use serde::{Deserialize, Serialize, Serializer};

use crate::agreement::wording::Wording;
use crate::dataset::{Algorithm, CompleteRecord, FileAccess, Reader, ReaderKind};
use crate::text::Moment;

/// The text of each cell. Its plain JSON form is what the fingerprint is made of.
#[derive(Debug, Clone, Serialize, Deserialize)]
pub struct FileRow {
    pub path: String,
    #[serde(rename = "sha1")]
    pub checksum: String,
    pub access: String,
}

/// Rows as templates see them. The checksum has two names, because older sets know it as `sha1`.
pub struct TemplateRows<'a>(pub &'a [FileRow]);

impl Serialize for TemplateRows<'_> {
    fn serialize<S: Serializer>(&self, serializer: S) -> Result<S::Ok, S::Error> {
        struct Row<'a>(&'a FileRow);

        impl Serialize for Row<'_> {
            fn serialize<S: Serializer>(&self, serializer: S) -> Result<S::Ok, S::Error> {
                let FileRow {
                    path,
                    checksum,
                    access,
                } = self.0;
                let mut row = serializer.serialize_map(Some(4))?;
                for (name, text) in [
                    ("path", path),
                    ("sha1", checksum),
                    ("checksum", checksum),
                    ("access", access),
                ] {
                    row.serialize_entry(name, text)?;
                }
                row.end()
            }
        }

        serializer.collect_seq(self.0.iter().map(Row))
    }
}

impl super::Content {
    /// The first rows that between them show each label of access, and that of a missing checksum.
    pub(in crate::agreement) fn files_with_distinct_labels(&self) -> Vec<FileRow> {
        let mut seen = HashSet::new();
        let is_new = |row: &&FileRow| {
            let label =
                Some(&row.checksum).filter(|text| !text.contains(|c: char| c.is_ascii_digit()));
            seen.insert((row.access.clone(), label.cloned()))
        };
        self.files
            .iter()
            .filter(is_new)
            .take(200)
            .cloned()
            .collect()
    }
}

pub fn has_only_sha1(dataset: &CompleteRecord) -> bool {
    let mut checksums = dataset
        .files
        .iter()
        .filter_map(|file| file.checksum.as_ref());
    checksums.all(|checksum| checksum.algorithm == Algorithm::Sha1)
}

/// Whether the Archive ever makes anything available. An embargo means nothing otherwise.
pub fn releases_any(dataset: &CompleteRecord) -> bool {
    if dataset.files.is_empty() {
        return dataset.access.category.file_access() != FileAccess::None;
    }
    dataset
        .files_with_access()
        .into_iter()
        .any(|(file, access)| match &file.readers {
            Some(readers) => readers.iter().any(ever_reads),
            None => access != FileAccess::None,
        })
}

fn ever_reads(reader: &Reader) -> bool {
    reader.from != Some(Moment::Never)
}

pub fn rows(dataset: &CompleteRecord, wording: &Wording) -> Vec<FileRow> {
    let labels: HashMap<_, _> = FileAccess::ALL
        .iter()
        .map(|access| (access, wording.text(&format!("file.{access}"))))
        .collect();
    let (no_checksum, only_sha1) = (wording.text("no_checksum"), has_only_sha1(dataset));
    let rows = dataset
        .files_with_access()
        .into_iter()
        .map(|(file, access)| FileRow {
            path: file.path.clone(),
            checksum: match file.any_checksum() {
                None => no_checksum.to_owned(),
                // The column's heading then names the algorithm.
                Some(checksum) if only_sha1 => checksum.value,
                Some(checksum) => checksum.to_string(),
            },
            access: file.readers.as_ref().map_or_else(
                || labels[&access].to_owned(),
                |readers| in_words(readers, wording),
            ),
        });
    rows.collect()
}

/// One reader on each line. They are sorted, so that another order makes no new version.
fn in_words(readers: &[Reader], wording: &Wording) -> String {
    let mut readers: Vec<_> = readers.iter().filter(|reader| ever_reads(reader)).collect();
    readers.sort();
    let line = |Reader {
                    to,
                    name,
                    from,
                    until,
                }: &Reader| {
        let mut line = match name.as_deref().filter(|_| *to != ReaderKind::Everyone) {
            Some(name) => format!(
                "{} {}",
                wording.text(&format!("reader.{to}.named")),
                name.trim()
            ),
            None => wording.text(&format!("reader.{to}")).to_owned(),
        };
        for (word, day) in [("reader.from", from), ("reader.until", until)] {
            if let Some(day) = day.filter(|&day| day != Moment::Never) {
                line += &format!(" {} {}", wording.text(word), wording.day(&day.printed()));
            }
        }
        line
    };
    let mut lines: Vec<_> = readers.into_iter().map(line).collect();
    lines.dedup();
    if lines.is_empty() {
        wording.text("reader.nobody").to_owned()
    } else {
        lines.join("\n")
    }
}
