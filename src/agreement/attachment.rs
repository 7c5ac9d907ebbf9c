//! Reads back the `agreement.json` that every PDF carries, those of format 1 too.

use jiff::Timestamp;
use lopdf::{Document, Object};
use serde::Deserialize;

use super::content::{Content, FileRow, Promises};
use super::passages::Amendment;
use super::register::{Attached, CoDepositor};
use super::wording::Revision;
use crate::agreement::register::summary::Facts;
use crate::dataset::DatasetId;

pub struct Attachment {
    pub content: Content,
    /// The version in the footer.
    pub license_version: String,
    pub archive: serde_json::Value,
    /// The agreement's place in the register. PDFs of format 1 have none.
    pub register: Option<Attached>,
    /// How its wording differs from that of the version before, if it says.
    pub amendments: Option<Vec<Amendment>>,
    created: Timestamp,
}

/// The keys that [`Content`] does not read.
#[derive(Deserialize)]
struct Rest {
    files: Vec<FileRow>,
    version: String,
    archive: serde_json::Value,
    created: Created,
    register: Option<Attached>,
    replaces: Option<Replaces>,
}

#[derive(Deserialize)]
struct Replaces {
    amendments: Option<Vec<Amendment>>,
}

#[derive(Deserialize)]
struct Created {
    iso: Timestamp,
}

impl Attachment {
    pub fn of(pdf: &[u8]) -> Result<Self, &'static str> {
        let document = Document::load_mem(pdf)
            .ok()
            .filter(|_| super::is_whole_pdf(pdf))
            .ok_or("it is not a whole PDF")?;
        let is_attached = |stream: &&lopdf::Stream| {
            stream
                .dict
                .get(b"Type")
                .and_then(Object::as_name)
                .is_ok_and(|name| name == b"EmbeddedFile")
        };
        let streams = document
            .objects
            .values()
            .filter_map(|object| object.as_stream().ok());
        streams
            .filter(is_attached)
            .find_map(|stream| Self::parse(&stream.get_plain_content().ok()?))
            .ok_or("it has no readable agreement.json")
    }

    pub(crate) fn parse(json: &[u8]) -> Option<Self> {
        let (content, rest): (Content, Rest) = (
            serde_json::from_slice(json).ok()?,
            serde_json::from_slice(json).ok()?,
        );
        Some(Self {
            content: content.read_back(rest.files),
            license_version: rest.version,
            archive: rest.archive,
            register: rest.register,
            amendments: rest.replaces.and_then(|replaces| replaces.amendments),
            created: rest.created.iso,
        })
    }

    pub fn dataset(&self) -> Option<DatasetId> {
        self.content.id.clone()
    }

    pub fn created(&self) -> Timestamp {
        self.register
            .as_ref()
            .map_or(self.created, |attached| attached.particulars.created_at)
    }

    pub fn co_depositors(&self) -> Vec<CoDepositor> {
        let accounts = self
            .register
            .iter()
            .flat_map(|attached| &attached.co_epersons);
        self.content
            .co_depositors()
            .into_iter()
            .zip(accounts.copied())
            .collect()
    }

    /// `revision` is the one that it was printed in. Without it, the built-in labels are taken.
    pub fn promises(&self, revision: Option<&Revision>) -> Promises {
        self.content
            .promises(&Revision::texts(revision, &self.content.language))
    }

    pub fn facts(&self) -> Facts {
        self.content
            .facts(self.register.as_ref().and_then(|attached| attached.eperson))
    }
}
