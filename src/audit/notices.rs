//! What the audit publishes. A notice is stored with the change that causes it, and sent afterwards.

use jiff::Timestamp;
use jiff::civil::Date;
use schemars::JsonSchema;
use serde::Serialize;
use serde_json::{Value, json};
use uuid::Uuid;

use crate::dataset::DatasetId;
use crate::environment::Environment;
use crate::infra::Fault;
use crate::infra::postgres::{Sql, kept_alive};
use crate::text::keyword::keywords;

const SENT_AT_ONCE: i64 = 500;

keywords! {
    NoticeType as "type of notice" {
        Opened = "audit.opened",
        Resolved = "audit.resolved",
        EmbargoEnding = "embargo.ending",
    }
}

/// An embargo ends soon, or today.
#[derive(Debug, Serialize, JsonSchema)]
#[serde(rename_all = "camelCase")]
pub struct Ending {
    pub item: Uuid,
    pub dataset: Option<DatasetId>,
    pub title: Option<String>,
    pub handle: Option<String>,
    /// The first day of access.
    #[schemars(with = "String")]
    pub day: Date,
    pub days_left: i32,
    /// The item and its deposited files, as far as they open then. At most 1,000 of `count` are listed.
    pub objects: Vec<Uuid>,
    pub count: usize,
}

/// Notices that are about to be stored, each with the dataset whose erasure removes it.
#[derive(Default)]
pub struct Notices(Vec<(Option<DatasetId>, String)>);

impl Notices {
    pub fn add(
        &mut self,
        kind: NoticeType,
        (item, dataset): (Uuid, &Option<DatasetId>),
        data: impl Serialize,
    ) {
        let event = json!({
            "specversion": "1.0",
            "id": Uuid::new_v4(),
            "source": "/rightsd",
            "type": kind,
            "subject": dataset.as_ref().map_or(item.to_string(), ToString::to_string),
            "time": Timestamp::now(),
            "data": data,
        });
        self.0.push((dataset.clone(), event.to_string()));
    }

    pub async fn store(self, sql: &impl Sql) -> Result<(), Fault> {
        let (datasets, events): (Vec<_>, Vec<_>) = self.0.into_iter().unzip();
        let statement = "INSERT INTO audit_notice (dataset, event) SELECT * FROM unnest($1::text[], $2::text[]::jsonb[])";
        sql.run(statement, &[&datasets, &events]).await.map(drop)
    }
}

/// Publishes the stored notices in their order. After a crash, one may be published twice.
pub async fn publish(environment: &Environment) -> Result<(), Fault> {
    let (broker, mut client) = (&environment.broker, environment.database.client().await?);
    while client
        .value("SELECT EXISTS (SELECT FROM audit_notice)", &[])
        .await?
    {
        let transaction = client.transaction().await?;
        let statement = "
            WITH sent AS (DELETE FROM audit_notice WHERE number IN (
                SELECT number FROM audit_notice ORDER BY number LIMIT $1) RETURNING number, event)
            SELECT event FROM sent ORDER BY number";
        let events: Vec<Value> = transaction.values(statement, &[&SENT_AT_ONCE]).await?;
        let message = |event: &Value| {
            let [kind, id] = ["type", "id"].map(|name| event[name].as_str().unwrap_or_default());
            broker.topology().notice(kind, id, event.to_string().into())
        };
        let publishing = async {
            broker.declare().await?;
            broker
                .publish(&Vec::from_iter(events.iter().map(message)))
                .await
        };
        kept_alive(&transaction, publishing).await?;
        transaction.commit().await?;
    }
    Ok(())
}
