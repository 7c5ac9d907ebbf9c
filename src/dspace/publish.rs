//! Turns descriptions into events.

use std::time::Duration;

use jiff::Timestamp;
use serde::Serialize;
use serde_json::{Value, json};
use sha2::{Digest, Sha256};
use uuid::Uuid;

use super::{Context, metrics};
use crate::event::{EventType, SubjectKind};
use crate::infra::health::within;
use crate::infra::{Dependency, Fault};
use crate::worker::{Lane, Outgoing, dataref};

/// How many events wait for their confirms together.
const BATCH: usize = 1000;
const BATCH_BYTES: usize = 8 << 20;
const STORAGE_ANSWERS: Duration = Duration::from_secs(3);
const UPLOAD_ENDS: Duration = Duration::from_secs(30);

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

/// Publishes the events, and returns once the broker has them all. Those that need storage go last.
pub async fn send(
    context: &Context,
    events: &[(Description, i64)],
    lane: Lane,
) -> Result<(), Fault> {
    let (mut batch, mut bytes, time) = (Vec::new(), 0, Timestamp::now());
    let (topology, mut large) = (context.broker.topology(), Vec::new());
    for (description, version) in events {
        let (kind, subject) = (description.event_type(), description.id);
        let id = format!("{}/{subject}/{version}", description.kind);
        let event = format!(
            r#"{{"specversion":"1.0","id":"{id}","source":"/rightsd/dspace","type":"{kind}","subject":"{subject}","time":"{time}","data":{}}}"#,
            description.data(*version)
        );
        if event.len() > context.limits.message_bytes.get() {
            large.push((kind, id, event));
            continue;
        }
        bytes += event.len();
        batch.push(topology.event(lane, kind.as_str(), &id, event.into()));
        if batch.len() == BATCH || bytes > BATCH_BYTES {
            publish(context, &batch).await?;
            (batch, bytes) = (Vec::new(), 0);
        }
    }
    publish(context, &batch).await?;
    for (kind, id, event) in large {
        let event = upload(context, event).await?;
        publish(
            context,
            &[topology.event(lane, kind.as_str(), &id, event.into())],
        )
        .await?;
    }
    Ok(())
}

async fn publish(Context { broker, .. }: &Context, batch: &[Outgoing]) -> Result<(), Fault> {
    broker.declare().await?;
    broker.publish(batch).await?;
    metrics::count_published(batch.len());
    Ok(())
}

/// Moves the event's data into the inbox. No revocation is found meanwhile, so it waits briefly.
async fn upload(
    Context {
        storage, limits, ..
    }: &Context,
    event: String,
) -> Result<String, Fault> {
    within(STORAGE_ANSWERS, Dependency::STORAGE, storage.probe()).await?;
    let (in_message, in_storage) = (limits.message_bytes.get(), limits.dataref_bytes.get());
    let upload = dataref::fit(storage, in_message, in_storage, event);
    within(UPLOAD_ENDS, Dependency::STORAGE, upload).await
}
