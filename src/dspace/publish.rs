//! Turns descriptions into events.

use jiff::Timestamp;
use serde::Serialize;
use serde_json::{Value, json};
use sha2::{Digest, Sha256};
use uuid::Uuid;

use super::{Context, metrics};
use crate::event::{EventType, SubjectKind};
use crate::infra::Fault;
use crate::worker::dataref;

/// How many events wait for their confirms together.
const BATCH: usize = 1000;
const BATCH_BYTES: usize = 8 << 20;

/// The digest of something that is not there.
pub const DELETED: i64 = 0;

/// An event's `data`, still without its version.
pub struct Description {
    pub kind: SubjectKind,
    pub id: Uuid,
    pub digest: i64,
    /// A JSON object. Text takes a tenth of the memory of a tree.
    data: String,
}

impl Description {
    pub fn new(kind: SubjectKind, id: Uuid, data: &impl Serialize) -> Self {
        let mut data = json!(data);
        if let Value::Object(keys) = &mut data {
            keys.retain(|key, value| key != "version" && !value.is_null());
        }
        let data = data.to_string();
        let digest = Sha256::digest(&data)[..8]
            .iter()
            .fold(0, |digest, &byte| digest << 8 | i64::from(byte));
        Self {
            kind,
            id,
            digest: digest | 1,
            data,
        }
    }

    pub fn deletion(kind: SubjectKind, id: Uuid) -> Self {
        Self {
            kind,
            id,
            digest: DELETED,
            data: json!({ "id": id }).to_string(),
        }
    }

    pub fn event_type(&self) -> EventType {
        match (self.kind, self.digest) {
            (SubjectKind::Object, DELETED) => EventType::ObjectDeleted,
            (SubjectKind::Object, _) => EventType::ObjectChanged,
            (SubjectKind::Group, DELETED) => EventType::GroupDeleted,
            (SubjectKind::Group, _) => EventType::GroupChanged,
            (SubjectKind::Dataset, DELETED) => EventType::DatasetDeleted,
            (SubjectKind::Dataset, _) => EventType::DatasetIngested,
        }
    }

    pub fn data(&self, version: i64) -> String {
        self.data
            .replacen('{', &format!(r#"{{"version":{version},"#), 1)
    }
}

/// Publishes the events, and returns once the broker has them all.
pub async fn send(context: &Context, events: &[(Description, i64)]) -> Result<(), Fault> {
    let Context {
        broker,
        storage,
        limits,
        ..
    } = context;
    let (mut batch, mut bytes, time) = (Vec::new(), 0, Timestamp::now());
    for (n, (description, version)) in events.iter().enumerate() {
        let (kind, subject) = (description.event_type(), description.id);
        let id = format!("{}/{subject}/{version}", description.kind);
        let event = format!(
            r#"{{"specversion":"1.0","id":"{id}","source":"/rightsd/dspace","type":"{kind}","subject":"{subject}","time":"{time}","data":{}}}"#,
            description.data(*version)
        );
        let event = dataref::fit(
            storage,
            limits.message_bytes.get(),
            limits.dataref_bytes.get(),
            event,
        )
        .await?;
        bytes += event.len();
        batch.push(broker.topology().event(kind.as_str(), &id, event.into()));
        if batch.len() == BATCH || bytes > BATCH_BYTES || n + 1 == events.len() {
            broker.declare().await?;
            broker.publish(&batch).await?;
            metrics::count_published(batch.len());
            (batch, bytes) = (Vec::new(), 0);
        }
    }
    Ok(())
}
