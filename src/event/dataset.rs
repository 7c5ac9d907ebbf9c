use std::collections::{BTreeMap, HashMap};

use schemars::JsonSchema;
use serde::Deserialize;
use serde::de::IgnoredAny;
use uuid::Uuid;

use super::{Deletion, Extra, Version};
use crate::dataset::{
    Acceptance, Access, Algorithm, Change, ChangeKind, DatasetId, Depositor, Doi, File, Handle,
    Key, LanguageTag, LicenseChoice, Metadata, Record, TextName, readers_need_no_permissions,
};
use crate::text::json::{self, Digest};
use crate::text::keyword::keywords;
use crate::text::loose::optional;
use crate::text::{Day, Invalid, shorten};

keywords! {
    /// Where a record is loaded from.
    Source as "source" {
        Easy = "easy",
    }
}

/// A dataset record, or the keys of it that change. In a change, `null` clears a key.
#[derive(Deserialize, JsonSchema)]
#[serde(deny_unknown_fields)]
pub struct DatasetData {
    id: DatasetId,
    version: Version,
    metadata: Option<Metadata>,
    #[serde(default, deserialize_with = "optional")]
    doi: Option<Doi>,
    /// The date of deposit.
    #[serde(default, deserialize_with = "optional")]
    submitted: Option<Day>,
    depositor: Option<Depositor>,
    /// Further depositors. Each `eperson` may do what the depositor's may.
    #[serde(rename = "coDepositors")]
    co_depositors: Option<Vec<Depositor>>,
    access: Option<Access>,
    #[serde(default, deserialize_with = "optional")]
    license: Option<LicenseChoice>,
    files: Option<Vec<File>>,
    /// When false, only the depositor reads the item and its files.
    #[serde(default, deserialize_with = "optional")]
    published: Option<bool>,
    /// The item's UUID.
    #[serde(default, deserialize_with = "optional")]
    uuid: Option<Uuid>,
    /// The owning collection.
    #[serde(default, deserialize_with = "optional")]
    collection: Option<Uuid>,
    /// The submission form that the dataset was entered with.
    #[serde(default, deserialize_with = "optional")]
    form: Option<String>,
    #[serde(default, deserialize_with = "optional")]
    language: Option<LanguageTag>,
    #[serde(default, deserialize_with = "optional")]
    handle: Option<Handle>,
    /// When false, the record makes an agreement, and no object or grant.
    #[serde(default, deserialize_with = "optional")]
    permissions: Option<bool>,
    #[serde(default, deserialize_with = "optional")]
    accepted: Option<Acceptance>,
    /// The text that the agreement uses.
    #[serde(default, deserialize_with = "optional")]
    text: Option<TextName>,
    /// Without `text`, the text of the dataset's first agreement. It moves no dataset that has one.
    #[serde(default, deserialize_with = "optional", rename = "firstText")]
    first_text: Option<TextName>,
    /// The identifier of the earlier version of the dataset that this one follows.
    #[serde(default, deserialize_with = "optional")]
    predecessor: Option<String>,
    /// When false, the record gives permissions, and no agreement is made.
    #[serde(default, deserialize_with = "optional")]
    agreement: Option<bool>,
    /// An EMD document, which fills the keys that are not given beside it.
    #[serde(default, deserialize_with = "optional")]
    emd: Option<String>,
    #[serde(default, deserialize_with = "optional")]
    fetch: Option<Source>,
    #[serde(default, rename = "extra")]
    _extra: Extra,
}

/// A dataset event whose `emd` and `fetch` have yet to be expanded.
#[derive(Debug)]
pub struct DatasetEvent {
    change: Change,
    pub digest: Digest,
    pub emd: Option<String>,
    pub fetch: bool,
}

impl DatasetEvent {
    pub(super) fn parse(kind: ChangeKind, text: &str, digest: Digest) -> Result<Self, Invalid> {
        if kind == ChangeKind::Delete {
            let Deletion {
                id,
                version: Version(version),
                ..
            } = json::parse(text, "data")?;
            let change = Change {
                id,
                version,
                kind,
                keys: Vec::new(),
                values: Record::default(),
            };
            return Ok(Self {
                change,
                digest,
                emd: None,
                fetch: false,
            });
        }
        let data: DatasetData = json::parse(text, "data").map_err(point_to_checksum)?;
        if let Some(problem) = data.depositor.as_ref().and_then(Depositor::problem) {
            return Err(Invalid::new("data.depositor", problem));
        }
        check_co_depositors(data.co_depositors.as_deref().unwrap_or_default())?;
        let contradicts = |accepted: &Acceptance| {
            accepted.unknown
                && *accepted
                    != Acceptance {
                        unknown: true,
                        ..Acceptance::default()
                    }
        };
        if data.accepted.as_ref().is_some_and(contradicts) {
            return Err(Invalid::new(
                "data.accepted",
                "it is `unknown` and also has evidence; give one or the other",
            ));
        }
        let given: BTreeMap<String, IgnoredAny> = json::parse(text, "data")?;
        let change = Change {
            id: data.id,
            version: data.version.0,
            kind,
            keys: Key::ALL
                .iter()
                .copied()
                .filter(|key| given.contains_key(key.as_str()))
                .collect(),
            values: Record {
                metadata: data.metadata,
                doi: data.doi,
                submitted: data.submitted,
                depositor: data.depositor,
                access: data.access,
                license: data.license,
                files: data.files,
                published: data.published,
                uuid: data.uuid,
                collection: data.collection,
                form: data.form,
                language: data.language,
                handle: data.handle,
                permissions: data.permissions,
                accepted: data.accepted,
                text: data.text,
                first_text: data.first_text,
                predecessor: data.predecessor,
                agreement: data.agreement,
                co_depositors: data.co_depositors,
            },
        };
        Ok(Self {
            change,
            digest,
            emd: data.emd,
            fetch: data.fetch.is_some(),
        })
    }

    /// An ingest of a record that came from no event.
    pub fn of_record(id: DatasetId, values: Record) -> Self {
        let change = Change {
            id,
            version: 0,
            kind: ChangeKind::Ingest,
            keys: Key::ALL.to_vec(),
            values,
        };
        Self {
            change,
            digest: Digest::default(),
            emd: None,
            fetch: false,
        }
    }

    pub fn id(&self) -> &DatasetId {
        &self.change.id
    }

    pub fn version(&self) -> i64 {
        self.change.version
    }

    pub fn values(&self) -> &Record {
        &self.change.values
    }

    /// Whether the event sets or clears the key. An ingest clears the keys that it leaves out.
    pub fn writes(&self, key: Key) -> bool {
        self.change.kind != ChangeKind::Partial || self.gives(key)
    }

    pub fn gives(&self, key: Key) -> bool {
        self.change.keys.contains(&key)
    }

    /// Takes `keys` from `source`, except those that the event has already, even as `null`.
    pub fn fill(&mut self, keys: &[Key], mut source: Record) {
        for &key in keys {
            if !self.gives(key) {
                self.change.keys.push(key);
                self.change.values.take_key(key, &mut source);
            }
        }
    }

    /// Takes `keys` from `source`, whatever the event has.
    pub fn replace(&mut self, keys: &[Key], source: Record) {
        self.change.keys.retain(|key| !keys.contains(key));
        self.fill(keys, source);
    }

    /// The change to store, once nothing is left to expand.
    pub fn into_change(self, max_files: usize) -> Result<Change, Invalid> {
        let has_permissions = self
            .writes(Key::Permissions)
            .then(|| self.change.values.permissions != Some(false));
        check_permissions(&self.change.values, has_permissions)?;
        let mut change = self.change;
        if change.kind != ChangeKind::Partial {
            change.keys = Key::ALL.to_vec();
        }
        let values = &mut change.values;
        if change.kind != ChangeKind::Delete && change.keys.contains(&Key::Files) {
            // A dataset may really have no files, so a missing list counts as an empty one.
            check_files(values.files.get_or_insert_default(), max_files)?;
        }
        if change.kind == ChangeKind::Ingest {
            let present = [
                values.metadata.is_some(),
                values.depositor.is_some(),
                values.access.is_some(),
            ];
            if let Some((key, _)) = Key::REQUIRED
                .iter()
                .zip(present)
                .find(|(_, present)| !present)
            {
                let hint = if *key == Key::Access {
                    ", with its `category`"
                } else {
                    ""
                };
                return Err(Invalid::new(
                    format!("data.{key}"),
                    format!("this key is required; add it{hint}"),
                ));
            }
        }
        Ok(change)
    }
}

fn check_co_depositors(listed: &[Depositor]) -> Result<(), Invalid> {
    const MAX: usize = 1000;
    if listed.len() > MAX {
        let problem = format!("give at most {MAX}; name further authors in the metadata");
        return Err(Invalid::new("data.coDepositors", problem));
    }
    for (position, depositor) in listed.iter().enumerate() {
        let unknown = depositor
            .is_unknown()
            .then_some("it is `unknown`; leave it out");
        if let Some(problem) = unknown.or(depositor.problem()) {
            return Err(Invalid::new(
                format!("data.coDepositors[{position}]"),
                problem,
            ));
        }
    }
    Ok(())
}

/// Gives the right advice for a key such as `md5` in a file.
fn point_to_checksum(invalid: Invalid) -> Invalid {
    let key = invalid
        .field
        .strip_prefix("data.files[")
        .and_then(|rest| rest.split_once("]."));
    let algorithm = key.and_then(|(_, key)| Algorithm::named(key).ok());
    match algorithm.filter(|_| invalid.problem.starts_with("unknown key")) {
        Some(algorithm) => {
            let advice = format!(
                r#"unknown key; give it as `checksum`: {{"algorithm": "{algorithm}", "value": …}}"#
            );
            Invalid::new(invalid.field, advice)
        }
        None => invalid,
    }
}

/// Refuses `readers` in a record with permissions, and UUIDs of objects in a record without.
/// `has_permissions` is `None` if the event does not say.
fn check_permissions(values: &Record, has_permissions: Option<bool>) -> Result<(), Invalid> {
    let mut files = values.files.iter().flatten();
    match has_permissions {
        None => Ok(()),
        Some(true) => files
            .position(|file| file.readers.is_some())
            .map_or(Ok(()), |n| Err(readers_need_no_permissions(n))),
        Some(false) => {
            let field = (values.uuid.map(|_| Key::Uuid.to_string()))
                .or_else(|| values.collection.map(|_| Key::Collection.to_string()))
                .or_else(|| {
                    files
                        .position(|file| file.uuid.is_some())
                        .map(|n| format!("files[{n}].uuid"))
                });
            let problem = "a record with `\"permissions\": false` makes no object; remove this key";
            field.map_or(Ok(()), |field| {
                Err(Invalid::new(format!("data.{field}"), problem))
            })
        }
    }
}

fn check_files(files: &[File], limit: usize) -> Result<(), Invalid> {
    if files.len() > limit {
        let problem = format!(
            "{} files is more than limits.files ({limit}); raise that setting",
            files.len()
        );
        return Err(Invalid::new("data.files", problem));
    }
    for (position, file) in files.iter().enumerate() {
        if let Some((key, problem)) = file.contradiction() {
            return Err(Invalid::new(
                format!("data.files[{position}].{key}"),
                problem,
            ));
        }
    }
    // Two paths with one UUID are a single file to the permissions, while the agreement could print
    // a different access for each.
    let mut paths = HashMap::new();
    for (position, File { uuid, path, .. }) in files.iter().enumerate() {
        if let Some(other) = uuid
            .and_then(|uuid| paths.insert(uuid, path))
            .filter(|&other| other != path)
        {
            let problem = format!(
                "`{}` has the same one; give each file its own",
                shorten(other, 200)
            );
            return Err(Invalid::new(
                format!("data.files[{position}].uuid"),
                problem,
            ));
        }
    }
    Ok(())
}
