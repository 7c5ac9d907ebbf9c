//! Some items with all that the rules look at, whichever source they came from.

use std::collections::{HashMap, HashSet};

use uuid::Uuid;

use crate::agreement::Promises;
use crate::authz::Principal;
use crate::authz::survey::{Opening, Part, Reading, Survey};
use crate::dataset::{Category, DatasetId, Metadata};
use crate::event::{GroupRef, Policy};

#[derive(Default)]
pub struct Batch {
    pub survey: Survey,
    /// The files of each item.
    pub parts: HashMap<Uuid, Vec<Part>>,
    /// The names of items, files, collections and groups.
    pub names: HashMap<Uuid, String>,
    pub handles: HashMap<Uuid, String>,
    /// What items and files say about rights, embargoes and acceptance. It is unknown for the rest.
    pub statements: HashMap<Uuid, Metadata>,
    /// The records of the items that are datasets from events.
    pub records: HashMap<Uuid, Record>,
    /// For each item that has an accepted agreement: its number, and what it says.
    pub accepted: HashMap<Uuid, (i32, Promises)>,
    /// The items that have an accepted agreement which cannot be read just now.
    pub unread: HashSet<Uuid>,
    /// The groups that nobody is in, and that nobody gets by logging in.
    pub empty_groups: HashSet<Uuid>,
    /// DSpace's ids of the files' policies. The projection has none.
    pub policy_ids: HashMap<Uuid, Vec<(i32, Policy)>>,
}

pub struct Record {
    pub dataset: DatasetId,
    pub category: Category,
    /// Whether `license` settles what the metadata says of licences.
    pub has_license: bool,
    /// Whether it says that nothing shows an acceptance, and no version has been accepted since.
    pub lacks_acceptance: bool,
}

/// One file, as the rules see it.
#[derive(Clone, Copy)]
pub struct File<'a> {
    pub id: Uuid,
    pub name: Option<&'a str>,
    pub bundle_name: &'a str,
    pub bundle: Option<&'a Reading>,
    pub reading: &'a Reading,
}

impl Batch {
    pub fn add_parts(&mut self, parts: impl IntoIterator<Item = Part>) {
        for part in parts {
            self.parts.entry(part.item).or_default().push(part);
        }
    }

    pub fn name(&self, id: Uuid) -> Option<&str> {
        self.names.get(&id).map(String::as_str)
    }

    pub fn files_of(&self, item: Uuid) -> Vec<File<'_>> {
        let files = self
            .parts
            .get(&item)
            .into_iter()
            .flatten()
            .filter_map(|part| {
                Some(File {
                    id: part.file,
                    name: self.name(part.file),
                    bundle_name: part.bundle_name.as_deref().unwrap_or_default(),
                    bundle: part.bundle.and_then(|bundle| self.survey.0.get(&bundle)),
                    reading: self.survey.0.get(&part.file)?,
                })
            });
        let mut files = Vec::from_iter(files);
        files.sort_by_key(|file| (file.name, file.id));
        files
    }

    /// A file's grant as DSpace's list of policies shows it. People are not named.
    pub fn in_words(&self, file: Uuid, opening: &Opening) -> String {
        let whom = match opening.principal {
            Principal::Person(_) => "one person".into(),
            Principal::Group(GroupRef::Id(id)) => {
                let inside = if opening.is_for_public {
                    " (with Anonymous in it)"
                } else {
                    ""
                };
                format!(
                    "the group {}{inside}",
                    self.name(id).map_or(id.to_string(), Into::into)
                )
            }
            Principal::Group(word) => word.to_string(),
        };
        let mut words = format!("READ for {whom}");
        words.extend(opening.from.map(|day| format!(" from {}", day.printed())));
        words.extend(opening.until.map(|day| format!(" through {day}")));
        words.extend(opening.is_by_record.then_some(", by the dataset's record"));
        let is_it = |(_, policy): &&(i32, Policy)| {
            policy.start == opening.from
                && Principal::named_by(policy).any(|named| named == opening.principal)
        };
        let id = self
            .policy_ids
            .get(&file)
            .into_iter()
            .flatten()
            .filter(is_it)
            .min();
        words.extend(id.map(|(id, _)| format!(" (ID {id})")));
        words
    }
}

impl File<'_> {
    pub fn is_deposited(&self) -> bool {
        self.bundle_name == "ORIGINAL"
    }

    /// Thumbnails and the texts of licences are public on purpose, whatever is closed around them.
    pub fn is_harmless(&self) -> bool {
        const LICENCES: [&str; 4] = ["license.txt", "license_rdf", "license_text", "license_url"];
        let is_licence = |name: &str| {
            LICENCES
                .iter()
                .any(|known| known.eq_ignore_ascii_case(name))
        };
        let is_picture = |name: &str| {
            let ending = name.rsplit('.').next().unwrap_or_default().to_lowercase();
            !name.contains('.') || ["jpg", "jpeg", "png", "gif", "webp", "svg"].contains(&&*ending)
        };
        match self.bundle_name {
            "THUMBNAIL" => self.name.is_none_or(is_picture),
            "LICENSE" | "CC-LICENSE" | "CC_LICENSE" => self.name.is_none_or(is_licence),
            _ => false,
        }
    }
}
