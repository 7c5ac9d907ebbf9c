//! Reading letters: a list, a page, or one in full.

use std::collections::BTreeMap;

use base64::prelude::{BASE64_STANDARD, Engine};
use jiff::Timestamp;
use serde::Serialize;
use serde_json::Value;
use tokio_postgres::Row;
use utoipa::ToSchema;

use super::{Filter, State, stored_properties};
use crate::infra::Fault;
use crate::infra::postgres::{Database, FromRow, Sql, first_column, from_row, from_rows};
use crate::worker::{ErrorClass, Origin};

/// How many open letters last failed in work that `origin` set going.
pub async fn count_caused_by(sql: &impl Sql, origin: &Origin) -> Result<i64, Fault> {
    let query = "SELECT count(*) FROM dead_letter WHERE state = 'open' AND event_id = $1";
    sql.value(query, &[&origin.event_id]).await
}

#[derive(Debug, Clone, Serialize, ToSchema)]
#[schema(as = LetterSummary)]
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
    /// How many times the message has become a dead letter.
    pub failures: i32,
    pub first_failed_at: Timestamp,
    pub failed_at: Timestamp,
    /// Its payload has been removed, so it can never be replayed.
    pub erased: bool,
    /// It is discarded, and that has ended a hold.
    #[serde(skip)]
    pub was_held: bool,
}

impl Summary {
    const COLUMNS: &str = "id, digest, state, job, event_type, event_id, subject, class, cause, \
                           reason, attempts, failures, first_failed_at, failed_at, erased, \
                           was_held AND state = 'discarded' AS was_held";
}

impl FromRow for Summary {
    fn from_row(row: &Row) -> Result<Self, tokio_postgres::Error> {
        Ok(Self {
            id: row.try_get("id")?,
            digest: row.try_get("digest")?,
            state: row.try_get("state")?,
            job: row.try_get("job")?,
            event_type: row.try_get("event_type")?,
            event_id: row.try_get("event_id")?,
            subject: row.try_get("subject")?,
            class: class_of(row),
            cause: row.try_get("cause")?,
            reason: row.try_get("reason")?,
            attempts: row.try_get("attempts")?,
            failures: row.try_get("failures")?,
            first_failed_at: row.try_get("first_failed_at")?,
            failed_at: row.try_get("failed_at")?,
            erased: row.try_get("erased")?,
            was_held: row.try_get("was_held")?,
        })
    }
}

/// During an upgrade, a worker of the newer release may store a class that this one does not know.
pub(super) fn class_of(row: &Row) -> ErrorClass {
    row.try_get("class").unwrap_or(ErrorClass::Invalid)
}

/// The matching letters, oldest first.
pub async fn list(
    database: &Database,
    filter: &Filter,
    limit: Option<u32>,
) -> Result<Vec<Summary>, Fault> {
    let (columns, limit) = (
        Summary::COLUMNS,
        limit.map_or("ALL".into(), |n| n.to_string()),
    );
    let query =
        |letters: &str| format!("SELECT {columns} FROM {letters} ORDER BY id LIMIT {limit}");
    Ok(from_rows(&filter.select(database, query).await?)?)
}

/// How many letters match, and some of them, newest first. Those whose digests the query `urgent`
/// gives come before all others, and so do those whose discard ended a hold.
pub async fn page(
    database: &Database,
    filter: &Filter,
    urgent: &str,
    positions: std::ops::Range<usize>,
) -> Result<(i64, Vec<Summary>), Fault> {
    // One list of ids, so that the statement is the same for every page.
    let query = |letters: &str| {
        format!(
            "SELECT coalesce(array_agg(id), '{{}}') AS ids FROM (
                 SELECT id FROM {letters}
                 ORDER BY digest IN ({urgent}) OR (was_held AND state = 'discarded') DESC,
                     failed_at DESC, id DESC) sorted"
        )
    };
    let rows = filter.select(database, query).await?;
    let all: Vec<i64> = first_column::<_, Vec<_>>(&rows)?.pop().unwrap_or_default();
    let ids: Vec<_> = all
        .iter()
        .copied()
        .skip(positions.start)
        .take(positions.len())
        .collect();
    let mut letters = with_ids(database, &ids).await?;
    letters.sort_by_key(|letter| ids.iter().position(|&id| id == letter.id));
    Ok((all.len() as i64, letters))
}

pub async fn with_ids(database: &Database, ids: &[i64]) -> Result<Vec<Summary>, Fault> {
    match ids {
        [] => Ok(Vec::new()),
        ids => list(database, &Filter::by_ids(ids), None).await,
    }
}

/// Letters as they were at one moment, in parallel lists.
#[derive(Default)]
pub struct Snapshot {
    pub ids: Vec<i64>,
    pub states: Vec<State>,
    pub failures: Vec<i32>,
}

from_row! { Snapshot: ids = "letters", states, failures }

impl Snapshot {
    /// The matching letters that are in one of `states` and still have their payload.
    pub async fn take(
        database: &Database,
        filter: &Filter,
        states: &[State],
    ) -> Result<Self, Fault> {
        let states: Vec<_> = states.iter().map(|state| format!("'{state}'")).collect();
        let query = |letters: &str| {
            format!(
                "SELECT array_agg(id) AS letters, array_agg(state) AS states,
                     array_agg(failures) AS failures
                 FROM (SELECT id, state, failures FROM {letters} AND NOT erased AND state IN ({})
                     ORDER BY id) sorted
                 HAVING count(*) > 0",
                states.join(", ")
            )
        };
        let rows = filter.select(database, query).await?;
        Ok(from_rows::<_, Vec<_>>(&rows)?.pop().unwrap_or_default())
    }

    /// Whether the letter has the same state and count of failures as in the snapshot.
    pub fn has_unchanged(&self, letter: &Summary) -> bool {
        let then = |n: usize| (self.states[n], self.failures[n]);
        self.ids.binary_search(&letter.id).map(then) == Ok((letter.state, letter.failures))
    }
}

/// Returns the ids of the letters that someone has acted on after `since`, by Postgres's clock.
pub async fn handled_since(
    sql: &impl Sql,
    ids: &[i64],
    since: Timestamp,
) -> Result<std::collections::HashSet<i64>, Fault> {
    let query = "SELECT letter FROM dead_letter_log WHERE letter = ANY($1) AND at > $2";
    sql.values(query, &[&ids, &since]).await
}

/// The ids of the letters that have these digests.
pub async fn ids_of(sql: &impl Sql, digests: &[&str]) -> Result<BTreeMap<String, i64>, Fault> {
    let query = "SELECT digest, id FROM dead_letter WHERE digest = ANY($1)";
    sql.all(query, &[&digests]).await
}

#[derive(Debug, Serialize, ToSchema)]
#[serde(rename_all = "camelCase")]
pub struct Letter {
    #[serde(flatten)]
    pub summary: Summary,
    pub routing_key: String,
    pub properties: BTreeMap<String, Value>,
    pub body: Body,
    /// The correction that replays send in place of the body.
    pub edited_body: Option<Body>,
    /// A correction that has been typed in the console and not sent, and by whom.
    pub draft: Option<String>,
    pub drafted_by: Option<String>,
    #[serde(rename = "history")]
    pub log: Vec<Action>,
}

/// A payload that need not be text: once as readable text, and once as the exact bytes.
#[derive(Debug, Serialize, ToSchema)]
pub struct Body {
    pub text: String,
    #[serde(rename = "base64", serialize_with = "in_base64")]
    #[schema(value_type = String)]
    pub bytes: Vec<u8>,
}

impl Body {
    fn new(bytes: Vec<u8>) -> Self {
        Self {
            text: String::from_utf8_lossy(&bytes).into(),
            bytes,
        }
    }
}

fn in_base64<S: serde::Serializer>(bytes: &[u8], output: S) -> Result<S::Ok, S::Error> {
    output.serialize_str(&BASE64_STANDARD.encode(bytes))
}

#[derive(Debug, Serialize, ToSchema)]
#[schema(as = LoggedAction)]
pub struct Action {
    pub at: Timestamp,
    pub actor: String,
    pub action: String,
    pub note: Option<String>,
}

from_row! { Action: at, actor, action, note }

pub async fn letter(database: &Database, id: i64) -> Result<Option<Letter>, Fault> {
    let client = database.client().await?;
    let sql = format!(
        "SELECT {}, routing_key, properties, body, edited_body, draft, drafted_by
         FROM dead_letter WHERE id = $1",
        Summary::COLUMNS
    );
    let Some(row) = client.row(&sql, &[&id]).await? else {
        return Ok(None);
    };
    let log = "SELECT at, actor, action, note FROM dead_letter_log WHERE letter = $1 ORDER BY id";
    Ok(Some(Letter {
        summary: Summary::from_row(&row)?,
        routing_key: row.try_get("routing_key")?,
        properties: stored_properties::display(&stored_properties::decode(
            row.try_get("properties")?,
        )),
        body: Body::new(row.try_get("body")?),
        edited_body: row.try_get::<_, Option<_>>("edited_body")?.map(Body::new),
        draft: row.try_get("draft")?,
        drafted_by: row.try_get("drafted_by")?,
        log: client.all(log, &[&id]).await?,
    }))
}

/// The corrections that replays of these letters would send.
pub async fn corrections(sql: &impl Sql, ids: &[i64]) -> Result<BTreeMap<i64, Vec<u8>>, Fault> {
    let query =
        "SELECT id, edited_body FROM dead_letter WHERE id = ANY($1) AND edited_body IS NOT NULL";
    sql.all(query, &[&ids]).await
}
