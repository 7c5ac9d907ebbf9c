use std::collections::BTreeMap;

use base64::prelude::{BASE64_STANDARD, Engine};
use jiff::Timestamp;
use serde::{Deserialize, Serialize, Serializer};
use serde_json::Value;
use tokio_postgres::Row;

use super::{State, properties, storable};
use crate::infra::Fault;
use crate::infra::postgres::{Database, Sql};
use crate::worker::{ErrorClass, Origin, Topology, metrics};

/// Which letters are meant. Every condition that is set must hold.
#[derive(Debug, Clone, Default, PartialEq, Serialize, Deserialize)]
#[serde(default, deny_unknown_fields)]
pub struct Filter {
    pub ids: Vec<i64>,
    /// `None` is any state.
    pub state: Option<State>,
    pub job: Option<String>,
    #[serde(rename = "type")]
    pub event_type: Option<String>,
    pub class: Option<ErrorClass>,
    pub cause: Option<String>,
    pub subject: Option<String>,
    pub since: Option<Timestamp>,
    pub until: Option<Timestamp>,
}

impl Filter {
    const CONDITION: &str = "
        (cardinality($1::bigint[]) = 0 OR id = ANY($1)) AND ($2::text IS NULL OR state = $2)
        AND ($3::text IS NULL OR job = $3) AND ($4::text IS NULL OR event_type = $4)
        AND ($5::text IS NULL OR class = $5) AND ($6::text IS NULL OR cause = $6)
        AND ($7::text IS NULL OR subject = $7)
        AND ($8::timestamptz IS NULL OR failed_at >= $8) AND ($9::timestamptz IS NULL
            OR failed_at < $9)";

    pub fn open() -> Self {
        Self {
            state: Some(State::Open),
            ..Self::default()
        }
    }

    /// Letters that are named by id are meant in any state.
    pub fn open_by_default(self) -> Self {
        Self {
            state: self.state.or(self.ids.is_empty().then_some(State::Open)),
            ..self
        }
    }

    async fn select(
        &self,
        database: &Database,
        columns: &str,
        rest: &str,
    ) -> Result<Vec<Row>, Fault> {
        let sql = format!(
            "SELECT {columns} FROM dead_letter WHERE {} {rest}",
            Self::CONDITION
        );
        let Self {
            ids,
            state,
            job,
            event_type,
            class,
            cause,
            subject,
            since,
            until,
        } = self;
        let [job, event_type, cause, subject] =
            &[job, event_type, cause, subject].map(|text| text.as_ref().map(storable));
        database
            .client()
            .await?
            .rows(
                &sql,
                &[
                    ids, state, job, event_type, class, cause, subject, since, until,
                ],
            )
            .await
    }
}

/// How many open letters last failed in work that `origin` set going.
pub async fn count_caused_by(sql: &impl Sql, origin: &Origin) -> Result<i64, Fault> {
    let query = "SELECT count(*) FROM dead_letter WHERE state = 'open' AND event_id = $1";
    Ok(sql.one(query, &[&origin.event_id]).await?.get("count"))
}

#[derive(Debug, Clone, Serialize)]
#[serde(rename_all = "camelCase")]
pub struct Summary {
    pub id: i64,
    #[serde(skip)]
    pub digest: String,
    pub state: State,
    pub job: String,
    #[serde(rename = "type")]
    pub event_type: String,
    pub event_id: String,
    pub subject: Option<String>,
    pub class: ErrorClass,
    pub cause: String,
    pub reason: String,
    pub attempts: i32,
    /// How often it has come to be a dead letter.
    pub failures: i32,
    pub first_failed_at: Timestamp,
    pub failed_at: Timestamp,
}

impl Summary {
    const COLUMNS: &str = "id, digest, state, job, event_type, event_id, subject, class, cause, \
                           reason, attempts, failures, first_failed_at, failed_at";

    fn from_row(row: &Row) -> Self {
        Self {
            id: row.get("id"),
            digest: row.get("digest"),
            state: row.get("state"),
            job: row.get("job"),
            event_type: row.get("event_type"),
            event_id: row.get("event_id"),
            subject: row.get("subject"),
            class: class_of(row),
            cause: row.get("cause"),
            reason: row.get("reason"),
            attempts: row.get("attempts"),
            failures: row.get("failures"),
            first_failed_at: row.get("first_failed_at"),
            failed_at: row.get("failed_at"),
        }
    }
}

/// During an upgrade, a worker of the newer release may store a class that this one does not know.
fn class_of(row: &Row) -> ErrorClass {
    row.try_get("class").unwrap_or(ErrorClass::Invalid)
}

/// The matching letters, oldest first.
pub async fn list(
    database: &Database,
    filter: &Filter,
    limit: Option<u32>,
) -> Result<Vec<Summary>, Fault> {
    let rest = format!(
        "ORDER BY id LIMIT {}",
        limit.map_or("ALL".into(), |limit| limit.to_string())
    );
    Ok(filter
        .select(database, Summary::COLUMNS, &rest)
        .await?
        .iter()
        .map(Summary::from_row)
        .collect())
}

/// The ids of the letters that have these digests.
pub async fn ids_of(sql: &impl Sql, digests: &[&str]) -> Result<BTreeMap<String, i64>, Fault> {
    let rows = sql
        .rows(
            "SELECT digest, id FROM dead_letter WHERE digest = ANY($1)",
            &[&digests],
        )
        .await?;
    Ok(rows
        .iter()
        .map(|row| (row.get("digest"), row.get("id")))
        .collect())
}

/// Letters that failed alike.
#[derive(Debug, Serialize)]
#[serde(rename_all = "camelCase")]
pub struct Group {
    pub job: String,
    pub class: ErrorClass,
    pub cause: String,
    pub count: i64,
    pub last_failed_at: Timestamp,
}

/// The largest group first.
pub async fn groups(database: &Database, filter: &Filter) -> Result<Vec<Group>, Fault> {
    let columns = "job, class, cause, count(*), max(failed_at) AS last_failed_at";
    let rows = filter
        .select(
            database,
            columns,
            "GROUP BY 1, 2, 3 ORDER BY 4 DESC, 1, 2, 3",
        )
        .await?;
    let group = |row: &Row| Group {
        job: row.get("job"),
        class: class_of(row),
        cause: row.get("cause"),
        count: row.get("count"),
        last_failed_at: row.get("last_failed_at"),
    };
    Ok(rows.iter().map(group).collect())
}

pub async fn update_metrics(database: &Database, topology: &Topology) -> Result<(), Fault> {
    let sql = "SELECT job, class, count(*) FROM dead_letter WHERE state = 'open' GROUP BY 1, 2";
    let rows = database.client().await?.rows(sql, &[]).await?;
    let count = |row| {
        (
            (Row::get::<_, &str>(row, "job"), class_of(row)),
            row.get("count"),
        )
    };
    let counts: BTreeMap<_, i64> = rows.iter().map(count).collect();
    metrics::set_open_letters(topology, |job, class| {
        counts.get(&(job, class)).copied().unwrap_or(0)
    });
    Ok(())
}

#[derive(Debug, Serialize)]
#[serde(rename_all = "camelCase")]
pub struct Letter {
    #[serde(flatten)]
    pub summary: Summary,
    pub routing_key: String,
    pub properties: BTreeMap<String, Value>,
    pub body: Body,
    /// The correction that replays send in place of the body.
    pub edited_body: Option<Body>,
    pub history: Vec<Action>,
}

/// Bytes that need not be text. Their JSON has them exactly, and as well as they can be read.
#[derive(Debug)]
pub struct Body(pub Vec<u8>);

impl Serialize for Body {
    fn serialize<S: Serializer>(&self, serializer: S) -> Result<S::Ok, S::Error> {
        let text = String::from_utf8_lossy(&self.0);
        serde_json::json!({ "text": text, "base64": BASE64_STANDARD.encode(&self.0) })
            .serialize(serializer)
    }
}

#[derive(Debug, Serialize)]
pub struct Action {
    pub at: Timestamp,
    pub actor: String,
    pub action: String,
    pub note: Option<String>,
}

pub async fn letter(database: &Database, id: i64) -> Result<Option<Letter>, Fault> {
    let client = database.client().await?;
    let sql = format!(
        "SELECT {}, routing_key, properties, body, edited_body FROM dead_letter WHERE id = $1",
        Summary::COLUMNS
    );
    let Some(row) = client.row(&sql, &[&id]).await? else {
        return Ok(None);
    };
    let history = client
        .rows(
            "SELECT at, actor, action, note FROM dead_letter_log WHERE letter = $1 ORDER BY id",
            &[&id],
        )
        .await?;
    let action = |row: &Row| Action {
        at: row.get("at"),
        actor: row.get("actor"),
        action: row.get("action"),
        note: row.get("note"),
    };
    Ok(Some(Letter {
        summary: Summary::from_row(&row),
        routing_key: row.get("routing_key"),
        properties: properties::display(&properties::decode(row.get("properties"))),
        body: Body(row.get("body")),
        edited_body: row.get::<_, Option<_>>("edited_body").map(Body),
        history: history.iter().map(action).collect(),
    }))
}
