//! What callers hand to a [`Creator`](super::Creator).

use std::collections::BTreeMap;

use serde::de::IgnoredAny;

use super::Error;
use crate::dataset::{self, DatasetId, Depositor, Key, Record, Sha1};
use crate::easy::emd;
use crate::event::{DatasetEvent, Envelope, Event, EventType, Payload};
use crate::text::{Invalid, decode, json, xml};

/// A dataset's descriptive metadata in EASY's XML format.
#[derive(Debug, Clone)]
pub struct Emd(pub(super) emd::Emd);

impl Emd {
    /// Reads a document in UTF-8, UTF-16 or the encoding that it declares.
    pub fn parse(document: &[u8]) -> Result<Self, Error> {
        Ok(Self(emd::Emd::parse(&xml::decode(document)?)?))
    }
}

/// One row of the agreement's file table.
#[derive(Debug, Clone)]
pub struct File(pub(super) dataset::File);

impl File {
    /// A file with its SHA-1 in hexadecimal, if that is known, and its access: `ANONYMOUS`,
    /// `KNOWN`, `RESTRICTED_GROUP`, `RESTRICTED_REQUEST`, `NONE`, or by default what the
    /// dataset's category implies.
    pub fn new(path: &str, sha1: Option<&str>, access: Option<&str>) -> Result<Self, Error> {
        let field = |name| move |problem| Invalid::new(name, problem);
        Ok(Self(dataset::File::new(
            dataset::File::check_path(path.to_owned()).map_err(field("path"))?,
            Sha1::if_calculated(sha1.unwrap_or_default()).map_err(field("sha1"))?,
            access
                .map(str::parse)
                .transpose()
                .map_err(field("access"))?,
        )))
    }
}

/// A whole dataset.
#[derive(Debug)]
pub struct Dataset(pub(super) Box<DatasetEvent>);

impl Dataset {
    /// Reads a `dataset.ingested` event, or just its `data`.
    pub fn from_json(document: &[u8]) -> Result<Self, Error> {
        let text = decode(document)?;
        let keys: BTreeMap<String, IgnoredAny> = json::parse(&text, "")?;
        let data = if keys.contains_key("data") || keys.contains_key("dataref") {
            match Envelope::parse(&Envelope::completed(&text)?)? {
                Envelope {
                    kind: EventType::DatasetIngested | EventType::DatasetChanged,
                    payload: Payload::Inline(data),
                } => data.to_owned(),
                Envelope {
                    payload: Payload::Stored { .. },
                    ..
                } => {
                    return Err(
                        Invalid::new("dataref", "give the payload's own file instead").into(),
                    );
                }
                _ => {
                    return Err(Invalid::new(
                        "type",
                        "give an event that has a whole record, such as dataset.ingested",
                    )
                    .into());
                }
            }
        } else {
            text.into_owned()
        };
        Ok(Self(Event::ingest(&data)?))
    }

    pub(crate) fn from_record(id: Option<&str>, record: Record) -> Self {
        let id = id
            .and_then(|id| id.parse().ok())
            .unwrap_or(DatasetId::UNKNOWN);
        Self(DatasetEvent::of_record(id, record).into())
    }

    pub(crate) fn in_easy(id: &str) -> Result<Self, Error> {
        Ok(Self(Event::ingest(
            &serde_json::json!({ "id": id, "version": 0, "fetch": "easy" }).to_string(),
        )?))
    }

    /// This dataset, with these keys as they are in `record`.
    pub(crate) fn with(mut self, keys: &[Key], record: Record) -> Self {
        self.0.replace(keys, record);
        self
    }

    pub(crate) fn with_depositor(self, depositor: Depositor) -> Self {
        self.with(
            &[Key::Depositor],
            Record {
                depositor: Some(depositor),
                ..Record::default()
            },
        )
    }
}
