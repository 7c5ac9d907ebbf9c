//! The dataset record, from which both the agreement and the permissions are derived. No I/O.
//!
//! A [`Record`] is what is known so far, and any of its keys may be missing. An event makes a
//! [`Change`] to some of those keys. Once the required keys are there the record is a
//! [`CompleteRecord`], and only that gets an agreement and permissions.

mod acceptance;
mod access;
mod checksum;
mod depositor;
mod file;
mod identifier;
mod key;
mod language;
mod license;
mod metadata;
mod resolved;
pub mod terms;

use serde::{Deserialize, Serialize};
use uuid::Uuid;

pub use acceptance::Acceptance;
pub use access::{Access, Category, FileAccess};
pub use checksum::{Algorithm, Checksum};
pub use depositor::Depositor;
pub use file::{File, Reader, ReaderKind, Sha1};
pub use identifier::{DatasetId, Doi, Handle};
pub use key::Key;
pub use language::{LanguageTag, TextName};
pub use license::{License, LicenseChoice, Rights};
pub use metadata::Metadata;
pub use resolved::Resolved;

use crate::text::{Day, Invalid};

/// What is known of a dataset. Its JSON form is what Postgres stores, key by key.
#[derive(Debug, Clone, Default, PartialEq, Serialize, Deserialize)]
pub struct Record {
    pub metadata: Option<Metadata>,
    pub doi: Option<Doi>,
    pub submitted: Option<Day>,
    pub depositor: Option<Depositor>,
    #[serde(rename = "coDepositors")]
    pub co_depositors: Option<Vec<Depositor>>,
    pub access: Option<Access>,
    pub license: Option<LicenseChoice>,
    pub files: Option<Vec<File>>,
    pub published: Option<bool>,
    pub uuid: Option<Uuid>,
    pub collection: Option<Uuid>,
    pub form: Option<String>,
    pub language: Option<LanguageTag>,
    pub handle: Option<Handle>,
    pub permissions: Option<bool>,
    pub accepted: Option<Acceptance>,
    pub text: Option<TextName>,
    pub agreement: Option<bool>,
    #[serde(rename = "firstText")]
    pub first_text: Option<TextName>,
    pub predecessor: Option<String>,
}

impl Record {
    /// The dataset, or the first required key that it lacks.
    pub fn complete(self, id: DatasetId) -> Result<CompleteRecord, Key> {
        Ok(CompleteRecord {
            id,
            metadata: self.metadata.ok_or(Key::Metadata)?,
            doi: self.doi,
            submitted: self.submitted,
            depositor: self.depositor.ok_or(Key::Depositor)?,
            access: self.access.ok_or(Key::Access)?,
            license: self.license,
            files: self.files.ok_or(Key::Files)?,
            published: self.published.unwrap_or(true),
            uuid: self.uuid,
            collection: self.collection,
            form: self.form,
            language: self.language,
            handle: self.handle,
            permissions: self.permissions.unwrap_or(true),
            accepted: self.accepted,
            text: self.text,
            first_text: self.first_text,
            predecessor: self.predecessor,
            agreement: self.agreement.unwrap_or(true),
            co_depositors: self.co_depositors.unwrap_or_default(),
        })
    }

    /// Moves one key's value here from `source`.
    pub fn take_key(&mut self, key: Key, source: &mut Self) {
        match key {
            Key::Metadata => self.metadata = source.metadata.take(),
            Key::Doi => self.doi = source.doi.take(),
            Key::Submitted => self.submitted = source.submitted.take(),
            Key::Depositor => self.depositor = source.depositor.take(),
            Key::Access => self.access = source.access.take(),
            Key::License => self.license = source.license.take(),
            Key::Files => self.files = source.files.take(),
            Key::Published => self.published = source.published.take(),
            Key::Uuid => self.uuid = source.uuid.take(),
            Key::Collection => self.collection = source.collection.take(),
            Key::Form => self.form = source.form.take(),
            Key::Language => self.language = source.language.take(),
            Key::Handle => self.handle = source.handle.take(),
            Key::Permissions => self.permissions = source.permissions.take(),
            Key::Accepted => self.accepted = source.accepted.take(),
            Key::Text => self.text = source.text.take(),
            Key::FirstText => self.first_text = source.first_text.take(),
            Key::Predecessor => self.predecessor = source.predecessor.take(),
            Key::Agreement => self.agreement = source.agreement.take(),
            Key::CoDepositors => self.co_depositors = source.co_depositors.take(),
        }
    }
}

/// A record with all that an agreement and its permissions need.
#[derive(Debug, Clone, PartialEq)]
pub struct CompleteRecord {
    pub id: DatasetId,
    pub metadata: Metadata,
    pub doi: Option<Doi>,
    pub submitted: Option<Day>,
    pub depositor: Depositor,
    pub co_depositors: Vec<Depositor>,
    pub access: Access,
    pub license: Option<LicenseChoice>,
    pub files: Vec<File>,
    pub published: bool,
    pub uuid: Option<Uuid>,
    pub collection: Option<Uuid>,
    pub form: Option<String>,
    pub language: Option<LanguageTag>,
    pub handle: Option<Handle>,
    /// False if the record only makes an agreement, and no objects or grants.
    pub permissions: bool,
    pub accepted: Option<Acceptance>,
    pub text: Option<TextName>,
    pub first_text: Option<TextName>,
    pub predecessor: Option<String>,
    /// False if the record only gives permissions.
    pub agreement: bool,
}

impl CompleteRecord {
    /// Refuses `readers` in a record with permissions, which two valid events can together produce.
    pub fn check_readers(&self) -> Result<(), Invalid> {
        let listed = self.files.iter().position(|file| file.readers.is_some());
        listed
            .filter(|_| self.permissions)
            .map_or(Ok(()), |n| Err(readers_need_no_permissions(n)))
    }

    /// Every file in path order, with the access that holds for it: the strictest given for its
    /// path.
    pub fn files_with_access(&self) -> Vec<(&File, FileAccess)> {
        let implied = self.access.category.file_access();
        let mut files: Vec<_> = self
            .files
            .iter()
            .map(|file| (file, file.access.unwrap_or(implied)))
            .collect();
        files.sort_by_key(|&(file, _)| (&file.path, &file.sha1, &file.checksum, &file.readers));
        for same_path in files.chunk_by_mut(|(a, _), (b, _)| a.path == b.path) {
            let strictest = same_path
                .iter()
                .map(|&(_, access)| access)
                .fold(FileAccess::Anonymous, Ord::max);
            same_path
                .iter_mut()
                .for_each(|(_, access)| *access = strictest);
        }
        files
    }
}

pub fn readers_need_no_permissions(position: usize) -> Invalid {
    let problem = "readers are only printed, and grant nothing; add `\"permissions\": false`, or \
                   give `access` instead";
    Invalid::new(format!("data.files[{position}].readers"), problem)
}

/// What one event does to a record.
#[derive(Debug, Clone, PartialEq)]
pub struct Change {
    pub id: DatasetId,
    pub version: i64,
    pub kind: ChangeKind,
    /// The keys that the event writes. A key that `values` lacks is cleared.
    pub keys: Vec<Key>,
    pub values: Record,
}

#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum ChangeKind {
    Ingest,
    Partial,
    Delete,
}
