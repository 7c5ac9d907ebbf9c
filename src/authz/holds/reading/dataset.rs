//! The strictest reading of a refused event about a dataset.

use std::sync::LazyLock;

use uuid::Uuid;

use super::KnownKeys;
use crate::dataset::{Access, Category, ChangeKind, DatasetId, File, FileAccess, Key, Record};
use crate::event::DatasetData;
use crate::text::salvage::{Fields, Given, whole};
use crate::text::{Moment, nearest};

/// The keys through which an event can take access away.
pub(super) const CLOSING_KEYS: [Key; 3] = [Key::Access, Key::Files, Key::Published];

pub(super) static RECORD_KEYS: LazyLock<KnownKeys> = LazyLock::new(KnownKeys::of::<DatasetData>);
static ACCESS_KEYS: LazyLock<KnownKeys> = LazyLock::new(KnownKeys::of::<Access>);
static FILE_KEYS: LazyLock<KnownKeys> = LazyLock::new(KnownKeys::of::<File>);

#[derive(Debug, PartialEq)]
pub struct RefusedDataset {
    pub id: DatasetId,
    /// The keys that are in doubt. If there are none, the event cannot bear on access.
    pub keys: Vec<Key>,
    /// Their values. A required key that is `None` here was cleared.
    pub values: Record,
    /// A document that `access` should have come from. Until it has, `access` is closed.
    pub emd: Option<String>,
}

impl RefusedDataset {
    /// Reads a refused event's data. `data` is `None` if none of it could be read.
    pub(super) fn read(id: DatasetId, kind: ChangeKind, data: Option<&Fields<'_>>) -> Self {
        let mut refused = Self {
            id,
            keys: Vec::new(),
            values: Record::default(),
            emd: None,
        };
        match data {
            Some(data) => {
                refused.read_values(data, kind == ChangeKind::Ingest);
                refused.close_what_unknown_keys_may_mean(data);
            }
            None => CLOSING_KEYS.into_iter().for_each(|key| refused.close(key)),
        }
        refused.keys.sort();
        refused.keys.dedup();
        refused
    }

    fn read_values(&mut self, data: &Fields<'_>, is_ingest: bool) {
        let is_given = |key: Key| data.keys().any(|given| given == key.as_str());
        let written = CLOSING_KEYS
            .into_iter()
            .chain([Key::Uuid, Key::Permissions]);
        self.keys
            .extend(written.filter(|&key| is_ingest || is_given(key)));

        self.values.published = data.get("published").or_if_unreadable(false);
        self.values.permissions = data.get("permissions").or_if_unreadable(false);
        self.values.uuid = data.get("uuid").or_if_unreadable(Uuid::nil());
        self.values.files = Some(data.list("files", file).value().unwrap_or_default());
        match data.object("access") {
            Given::Value(fields) => self.values.access = Some(access(&fields)),
            Given::Null if !is_ingest => {}
            _ => self.values.access = Some(closed_access()),
        }
        // Clearing a required key would have ended all permissions.
        let is_cleared = |key: &Key| !is_ingest && matches!(data.object(key.as_str()), Given::Null);
        self.keys.extend(
            [Key::Metadata, Key::Depositor]
                .into_iter()
                .filter(is_cleared),
        );

        let uses = |source| !matches!(data.get::<String>(source), Given::Absent | Given::Null);
        if uses("fetch") {
            CLOSING_KEYS
                .into_iter()
                .filter(|&key| !is_given(key))
                .for_each(|key| self.close(key));
        }
        if uses("emd") && !is_given(Key::Access) {
            self.close(Key::Access);
            self.emd = data.get("emd").value();
        }
    }

    fn close_what_unknown_keys_may_mean(&mut self, data: &Fields<'_>) {
        for unknown in RECORD_KEYS.unknown(data) {
            let meant = nearest(unknown, CLOSING_KEYS.map(Key::as_str));
            let may_be_meant = |key: &Key| meant.is_none_or(|meant| meant == key.as_str());
            CLOSING_KEYS
                .into_iter()
                .filter(may_be_meant)
                .for_each(|key| self.close(key));
        }
    }

    /// Gives a key the value that allows the least.
    fn close(&mut self, key: Key) {
        self.keys.push(key);
        match key {
            Key::Access => (self.values.access, self.emd) = (Some(closed_access()), None),
            Key::Files => self.values.files = Some(Vec::new()),
            _ => self.values.published = Some(false),
        }
    }
}

/// The strictest access. Its endless embargo also closes the files that state their own access.
fn closed_access() -> Access {
    Access {
        category: Category::NoAccess,
        available: Some(Moment::Never),
        groups: None,
        granted: None,
    }
}

fn access(fields: &Fields<'_>) -> Access {
    if !ACCESS_KEYS.explain(fields) {
        return closed_access();
    }
    Access {
        category: fields.get("category").value().unwrap_or(Category::NoAccess),
        available: fields.get("available").or_if_unreadable(Moment::Never),
        groups: fields.list("groups", whole).value(),
        granted: fields.list("granted", whole).value(),
    }
}

/// Reads one file. Returns `None` if it is unclear which is meant; that file counts as dropped.
fn file(text: &str) -> Option<File> {
    let fields = Fields::parse(text);
    let uuid = fields.get::<Uuid>("uuid").or_if_unreadable(Uuid::nil());
    // Postgres cannot store a NUL, so no stored path has one.
    let path = fields
        .get::<String>("path")
        .value()
        .filter(|path| !path.contains('\0'));
    let access = match FILE_KEYS.explain(&fields)
        && matches!(fields.object("readers"), Given::Absent | Given::Null)
    {
        true => fields.get("access").or_if_unreadable(FileAccess::None),
        false => Some(FileAccess::None),
    };
    let path = path.or_else(|| Some(uuid?.to_string()))?;
    Some(File {
        uuid,
        ..File::new(path, None, access)
    })
}
