//! The objects that a dataset consists of, and who may read each. No I/O.

use std::collections::{BTreeMap, HashMap};
use std::fmt;
use std::str::FromStr;

use serde::Serialize;
use uuid::Uuid;

use super::principal::Principal;
use crate::dataset::{Access, Category, CompleteRecord, DatasetId, File, FileAccess};
use crate::text::{Moment, string_form};

/// The UUID of a dataset's item: the record's `uuid`, or else one made from its id.
pub fn item_uuid(id: &DatasetId, given: Option<Uuid>) -> Uuid {
    given.unwrap_or_else(|| {
        Uuid::new_v5(
            &Uuid::NAMESPACE_URL,
            format!("rightsd:dataset:{id}").as_bytes(),
        )
    })
}

pub fn bundle_uuid(item: Uuid) -> Uuid {
    Uuid::new_v5(&item, b"bundle:ORIGINAL")
}

/// The UUID of a file that is given none.
pub fn file_uuid(item: Uuid, path: &str) -> Uuid {
    Uuid::new_v5(&item, format!("file:{path}").as_bytes())
}

/// The UUIDs of a dataset's objects.
#[derive(Debug, Serialize, utoipa::ToSchema)]
pub struct Parts {
    pub item: Uuid,
    pub bundle: Uuid,
    /// The files, in the order of their paths.
    pub files: Vec<FilePart>,
}

#[derive(Debug, Serialize, utoipa::ToSchema)]
pub struct FilePart {
    pub path: String,
    pub uuid: Uuid,
    pub access: FileAccess,
}

impl Parts {
    /// Returns `None` for a record with `"permissions": false`, which makes no objects.
    pub fn of(dataset: &CompleteRecord) -> Option<Self> {
        let item = item_uuid(&dataset.id, dataset.uuid);
        let part = |(file, access): (&File, _)| FilePart {
            path: file.path.clone(),
            uuid: file.uuid.unwrap_or_else(|| file_uuid(item, &file.path)),
            access,
        };
        dataset.permissions.then(|| Self {
            item,
            bundle: bundle_uuid(item),
            files: dataset.files_with_access().into_iter().map(part).collect(),
        })
    }
}

/// What decides who reads one part of a dataset. All parts with one level share their readers.
///
/// A file that states no access has the level `Category`, and not the level that the category
/// happens to give. A new category then changes the readers of that level, and no file's row.
#[derive(Debug, Clone, Copy, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub enum Level {
    /// The item and its bundle.
    Item,
    Stated(FileAccess),
    /// What the category gives, but no more open than this. The limit matters for a file that is
    /// listed twice, once with an access of its own.
    Category(FileAccess),
}

string_form!(Level, { "type": "string" });

impl Level {
    pub const DEFAULT: Self = Self::Category(FileAccess::Anonymous);

    /// The file access that this level gives under a category, or `None` for the item's level.
    pub fn file_access(self, category: Category) -> Option<FileAccess> {
        match self {
            Self::Item => None,
            Self::Stated(access) => Some(access),
            Self::Category(limit) => Some(limit.max(category.file_access())),
        }
    }

    /// The level that is as strict as both, under every category.
    pub fn and(self, other: Self) -> Self {
        match (self, other) {
            (Self::Item, _) | (_, Self::Item) => Self::Item,
            (Self::Stated(a), Self::Stated(b)) => Self::Stated(a.max(b)),
            (Self::Stated(a) | Self::Category(a), Self::Stated(b) | Self::Category(b)) => {
                Self::Category(a.max(b))
            }
        }
    }

    /// Who reads at this level in a published dataset, apart from the depositor, and from when.
    pub fn readers(self, access: &Access) -> Vec<(Principal, Option<Moment>)> {
        let principals = match self.file_access(access.category) {
            None => return vec![(Principal::EVERYONE, None)],
            Some(FileAccess::Anonymous) => vec![Principal::EVERYONE],
            Some(FileAccess::Known) => vec![Principal::REGISTERED],
            Some(FileAccess::RestrictedGroup) => access
                .groups
                .iter()
                .flatten()
                .copied()
                .map(Principal::group)
                .collect(),
            Some(FileAccess::RestrictedRequest) => access
                .granted
                .iter()
                .flatten()
                .copied()
                .map(Principal::Person)
                .collect(),
            Some(FileAccess::None) => vec![],
        };
        principals
            .into_iter()
            .map(|principal| (principal, access.available))
            .collect()
    }
}

/// This text is what Postgres stores, in the columns named `audience`.
impl fmt::Display for Level {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match *self {
            Self::Item => f.write_str("ITEM"),
            Self::Stated(access) => access.fmt(f),
            Self::DEFAULT => f.write_str("CATEGORY"),
            Self::Category(limit) => write!(f, "CATEGORY+{limit}"),
        }
    }
}

impl FromStr for Level {
    type Err = String;

    fn from_str(text: &str) -> Result<Self, String> {
        match (text, text.strip_prefix("CATEGORY+")) {
            ("ITEM", _) => Ok(Self::Item),
            ("CATEGORY", _) => Ok(Self::DEFAULT),
            (_, Some(limit)) => limit.parse().map(Self::Category),
            (_, None) => text.parse().map(Self::Stated),
        }
    }
}

/// The level of each file by its UUID. A path or a UUID that is listed twice gets the stricter one.
pub fn file_levels(item: Uuid, files: &[File]) -> BTreeMap<Uuid, Level> {
    let mut by_path = HashMap::<&str, Level>::with_capacity(files.len());
    for file in files {
        // Readers are only printed. A file that has some is closed, whatever the category says.
        let access = file
            .readers
            .as_ref()
            .map(|_| FileAccess::None)
            .or(file.access);
        let level = access.map_or(Level::DEFAULT, Level::Stated);
        by_path
            .entry(&file.path)
            .and_modify(|known| *known = known.and(level))
            .or_insert(level);
    }
    let mut levels = BTreeMap::<Uuid, Level>::new();
    for file in files {
        let id = file.uuid.unwrap_or_else(|| file_uuid(item, &file.path));
        let level = by_path[file.path.as_str()];
        levels
            .entry(id)
            .and_modify(|known| *known = known.and(level))
            .or_insert(level);
    }
    levels.remove(&item);
    levels.remove(&bundle_uuid(item));
    levels
}
