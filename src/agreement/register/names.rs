//! What the objects in the register are called. These names are stored, and never change.
//!
//! | Below `agreements/ID-DIGEST/` | Is |
//! |---|---|
//! | `0002.pdf` | Version 2 |
//! | `0002-DIGEST.pdf` | Version 2 as format 1 named it. There may be several |
//! | `0002.json` | Its entry, which says which PDF has the number, and gives its SHA-256 |
//! | `0002.imported-DIGEST.json` | Its cover, if it was imported |
//! | `0002.accepted-DIGEST.json` | An acceptance of it |
//! | `erased-DIGEST.json` | An erasure |
//! | `NAME.aside` | An operator's word that the PDF `NAME` is no version |

use std::collections::{BTreeMap, BTreeSet, VecDeque};

use crate::dataset::DatasetId;
use crate::infra::Fault;
use crate::infra::storage::{Listing, Location, Storage, UNFINISHED};
use crate::text::sha256;

pub(super) const ASIDE: &str = ".aside";

pub(super) fn root(storage: &Storage) -> Location {
    storage.root.join("agreements")
}

/// As much of an id as is safe in any file name.
pub(super) fn readable(dataset: &DatasetId) -> String {
    let safe = |c: char| if c.is_ascii_alphanumeric() { c } else { '-' };
    dataset.as_str().chars().take(80).map(safe).collect()
}

pub(super) fn folder(dataset: &DatasetId) -> String {
    format!("{}-{}", readable(dataset), &sha256(dataset.as_str())[..24])
}

pub(super) fn location(storage: &Storage, dataset: &DatasetId) -> Location {
    root(storage).join(&folder(dataset))
}

pub(super) fn pdf(number: i32) -> String {
    format!("{number:04}.pdf")
}

pub(super) fn entry(number: i32) -> String {
    format!("{number:04}.json")
}

pub(super) fn cover(number: i32, sha256: &str) -> String {
    format!("{number:04}.imported-{}.json", &sha256[..16])
}

pub(super) fn acceptance(number: i32, content: &str) -> String {
    format!("{number:04}.accepted-{}.json", &sha256(content)[..16])
}

pub(super) fn erasure(content: &str) -> String {
    format!("erased-{}.json", &sha256(content)[..16])
}

/// The number that a name starts with, if that is written as the names above write it.
pub(super) fn number(name: &str) -> Option<i32> {
    let digits = name.split(|c: char| !c.is_ascii_digit()).next()?;
    let number = digits.parse().ok()?;
    ((1..i32::MAX).contains(&number) && format!("{number:04}") == digits).then_some(number)
}

/// What is stored under one number.
#[derive(Debug, Default)]
pub(super) struct Numbered {
    pub pdfs: Vec<String>,
    pub has_entry: bool,
}

/// The objects in one dataset's folder, sorted by what they are.
#[derive(Debug, Default)]
pub struct Folder {
    pub name: String,
    pub(super) numbers: BTreeMap<i32, Numbered>,
    pub(super) covers: Vec<String>,
    pub(super) acceptances: Vec<String>,
    pub(super) erasures: Vec<String>,
    /// PDFs whose name has no number.
    pub foreign: Vec<String>,
    pub(super) aside: Vec<String>,
    /// Files that a crash has left half stored. Each may be a whole PDF.
    pub(super) unfinished: Vec<String>,
}

impl Folder {
    pub async fn of(storage: &Storage, dataset: &DatasetId) -> Result<Self, Fault> {
        let names = storage.list(location(storage, dataset)).all().await?;
        Ok(Self::new(folder(dataset), names.into_iter().collect()))
    }

    /// Like [`Self::of`], with all that may name a person although it is hidden. Whether a store
    /// refuses to show that comes out when something is deleted.
    pub async fn with_traces(storage: &Storage, dataset: &DatasetId) -> Result<Self, Fault> {
        let at = location(storage, dataset);
        let traces = storage.traces(&at).await.unwrap_or_default().into_iter();
        let is_entry = |name: &String| number(name).is_some_and(|number| *name == entry(number));
        let mut names = BTreeSet::from_iter(traces.filter(|name| !is_entry(name)));
        names.extend(storage.list(at).all().await?);
        Ok(Self::new(folder(dataset), names))
    }

    pub(super) fn new(name: String, names: BTreeSet<String>) -> Self {
        let mut folder = Self {
            name,
            ..Self::default()
        };
        for name in &names {
            let rest = name.trim_start_matches(|c: char| c.is_ascii_digit());
            match (number(name), rest) {
                _ if names.contains(&format!("{name}{ASIDE}")) => folder.aside.push(name.clone()),
                (Some(number), ".json") => {
                    folder.numbers.entry(number).or_default().has_entry = true
                }
                (Some(number), _) if rest == ".pdf" || has_digest(rest, "-", ".pdf") => {
                    folder
                        .numbers
                        .entry(number)
                        .or_default()
                        .pdfs
                        .push(name.clone());
                }
                (Some(_), _) if has_digest(rest, ".accepted-", ".json") => {
                    folder.acceptances.push(name.clone())
                }
                (Some(_), _) if has_digest(rest, ".imported-", ".json") => {
                    folder.covers.push(name.clone())
                }
                _ if name.starts_with(UNFINISHED) => folder.unfinished.push(name.clone()),
                _ if has_digest(name, "erased-", ".json") => folder.erasures.push(name.clone()),
                _ if name.to_lowercase().ends_with(".pdf") => folder.foreign.push(name.clone()),
                _ => {}
            }
        }
        folder
    }

    pub fn location(&self, storage: &Storage, name: &str) -> Location {
        root(storage).join(&self.path(name))
    }

    /// The path of an object below `agreements/`, as the index has it.
    pub(super) fn path(&self, name: &str) -> String {
        format!("{}/{name}", self.name)
            .trim_start_matches('/')
            .to_owned()
    }

    /// The highest version number in the folder, or 0 if there is none.
    pub fn highest_number(&self) -> i32 {
        self.numbers.keys().last().copied().unwrap_or(0)
    }

    /// How many PDFs and how many acceptances it has. Both name people.
    pub fn count_personal(&self) -> (usize, usize) {
        (
            self.pdfs().count() + self.aside.len() + self.unfinished.len(),
            self.acceptances.len(),
        )
    }

    pub fn personal(&self, storage: &Storage) -> Vec<Location> {
        let others = [
            &self.aside,
            &self.unfinished,
            &self.covers,
            &self.acceptances,
        ]
        .into_iter()
        .flatten();
        self.pdfs()
            .chain(others)
            .map(|name| self.location(storage, name))
            .collect()
    }

    /// Every PDF but those that are set aside.
    pub fn pdfs(&self) -> impl Iterator<Item = &String> {
        self.numbers
            .values()
            .flat_map(|numbered| &numbered.pdfs)
            .chain(&self.foreign)
    }
}

fn has_digest(name: &str, before: &str, after: &str) -> bool {
    let digest = name
        .strip_prefix(before)
        .and_then(|rest| rest.strip_suffix(after));
    digest.is_some_and(|digest| digest.len() == 16 && hex::decode(digest).is_ok())
}

/// Goes through the whole register, one folder at a time.
pub struct Folders<'a> {
    listing: Listing<'a>,
    unread: VecDeque<String>,
}

impl<'a> Folders<'a> {
    pub fn new(storage: &'a Storage) -> Self {
        Self {
            listing: storage.list(root(storage)),
            unread: VecDeque::new(),
        }
    }

    pub async fn next(&mut self) -> Result<Option<Folder>, Fault> {
        let (mut current, mut names) = (None, BTreeSet::new());
        loop {
            let Some(path) = self.unread.front() else {
                match self.listing.next_page().await? {
                    Some(page) => self.unread.extend(page),
                    None => break,
                }
                continue;
            };
            let (folder, name) = path.rsplit_once('/').unwrap_or(("", path));
            if current.get_or_insert_with(|| folder.to_owned()) != folder {
                break;
            }
            names.insert(name.to_owned());
            self.unread.pop_front();
        }
        Ok(current.map(|folder| Folder::new(folder, names)))
    }
}
