//! The event or the operator behind a change.

use std::collections::{BTreeMap, BTreeSet, HashMap};

use jiff::Timestamp;
use serde::{Deserialize, Serialize};
use tokio_postgres::types::Json;

use crate::infra::Fault;
use crate::infra::postgres::Sql;
use crate::worker::Origin;

/// In a change's causes, the key of the one that is for every subject.
const ALL_SUBJECTS: &str = "";

/// How many changes have their causes in memory at once.
const READ_AT_ONCE: usize = 500;

/// All of it is absent for a change that a worker of an earlier release made.
#[derive(Debug, Clone, Default, Serialize, Deserialize, utoipa::ToSchema)]
#[serde(rename_all = "camelCase")]
#[schema(as = ChangeCause)]
pub struct Cause {
    /// The id of the event.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub event: Option<String>,
    /// The event's own `time`.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub event_time: Option<Timestamp>,
    /// What was done, if it was not simply that the event was applied.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub action: Option<String>,
    /// Who did that.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub operator: Option<String>,
}

impl Cause {
    pub fn event(origin: &Origin) -> Self {
        Self {
            event: Some(origin.event_id.clone()).filter(|id| !id.is_empty()),
            event_time: origin.time,
            ..Self::default()
        }
    }

    pub fn action(action: &str, operator: Option<&str>) -> Self {
        Self {
            action: Some(action.into()),
            operator: operator.map(Into::into),
            ..Self::default()
        }
    }

    /// Gives all that the running transaction changes this cause.
    pub async fn note(self, transaction: &impl Sql) -> Result<(), Fault> {
        Causes::from(self).note(transaction).await
    }
}

impl std::fmt::Display for Cause {
    fn fmt(&self, f: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        let event = self.event.as_ref().map(|id| match self.event_time {
            Some(time) => format!("the event {id} of {time}"),
            None => format!("the event {id}"),
        });
        let operator = self.operator.as_ref().map(|name| format!("by {name}"));
        let parts = [event, self.action.clone(), operator];
        f.write_str(&Vec::from_iter(parts.into_iter().flatten()).join(", "))
    }
}

/// The causes of one transaction, by the object, group or dataset that each is about.
#[derive(Debug, Default, Serialize, Deserialize)]
pub struct Causes(BTreeMap<String, Cause>);

impl From<Cause> for Causes {
    fn from(cause: Cause) -> Self {
        Self::from_iter([(ALL_SUBJECTS.into(), cause)])
    }
}

impl FromIterator<(String, Cause)> for Causes {
    fn from_iter<I: IntoIterator<Item = (String, Cause)>>(causes: I) -> Self {
        Self(causes.into_iter().collect())
    }
}

impl Causes {
    /// Call this at any point of a transaction. Nothing is stored unless it changes the projection.
    pub async fn note(&self, transaction: &impl Sql) -> Result<(), Fault> {
        let statement = "SELECT FROM set_config('rightsd.causes', $1::json::text, true)";
        transaction.run(statement, &[&Json(self)]).await.map(drop)
    }
}

/// Finds the cause of each change, which is given by its time and its subject.
pub(super) async fn of_changes<'a>(
    sql: &impl Sql,
    changes: &'a BTreeMap<Timestamp, BTreeSet<String>>,
) -> Result<HashMap<(Timestamp, &'a str), Cause>, Fault> {
    let query = "SELECT at, causes FROM authz_change WHERE at = ANY($1) AND causes IS NOT NULL";
    let mut found = HashMap::new();
    for times in Vec::from_iter(changes.keys()).chunks(READ_AT_ONCE) {
        let rows: Vec<(Timestamp, Json<Causes>)> = sql.all(query, &[&times]).await?;
        for (at, Json(Causes(causes))) in rows {
            for subject in changes.get(&at).into_iter().flatten() {
                let cause = causes.get(subject).or(causes.get(ALL_SUBJECTS));
                found.extend(cause.map(|cause| ((at, subject.as_str()), cause.clone())));
            }
        }
    }
    Ok(found)
}
