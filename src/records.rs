//! Dataset records in Postgres. Each key has a version of its own, so that the order of events
//! does not matter.

use std::collections::BTreeMap;

use serde::{Deserialize, Serialize};
use serde_json::Value;
use tokio_postgres::types::Json;

use crate::dataset::{Change, ChangeKind, CompleteRecord, DatasetId, Depositor, Key, License, LicenseChoice, Record};
use crate::infra::postgres::{Sql, Transaction, json_column, text_column};
use crate::infra::{Fault, compute};
use crate::text::json::Digest;
use crate::text::properties::Properties;

text_column!(Key);

/// What storing a version of something came to.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum Stored {
    Changed,
    /// It was there already, or has been overtaken.
    Obsolete,
    /// That version is known with other content.
    Conflict,
}

/// Applies a change, and tells which keys got another value. The record stays locked until the
/// transaction ends.
pub async fn apply(
    transaction: &Transaction<'_>,
    change: &Change,
    digest: &Digest,
) -> Result<(Stored, Vec<Key>), Fault> {
    let (id, version, keys) = (change.id.as_str(), change.version, &change.keys);
    let lock = "INSERT INTO dataset (id) VALUES ($1) ON CONFLICT (id) DO UPDATE SET revision = 0 WHERE false";
    transaction.run(lock, &[&id]).await?;

    if let Some(stored) = seen_before(transaction, &change.id, version, digest).await? {
        return Ok((stored, Vec::new()));
    }
    transaction.run("INSERT INTO dataset_event VALUES ($1, $2, $3)", &[&id, &version, &digest.as_slice()]).await?;

    // A licence that is chosen again stays as it was resolved; a depositor is looked up afresh.
    let write = "
        WITH before AS (SELECT key, value FROM dataset_key WHERE dataset = $1 AND key = ANY($3))
        INSERT INTO dataset_key AS stored (dataset, key, version, value)
        SELECT $1, key, $2, nullif(value, 'null') FROM jsonb_each($4) WHERE key = ANY($3)
        ON CONFLICT (dataset, key) DO UPDATE
        SET version = $2, value = excluded.value, 
            resolved = CASE WHEN stored.value = excluded.value AND stored.key <> 'depositor' THEN stored.resolved END
        WHERE stored.version < $2
        RETURNING key, value IS DISTINCT FROM (SELECT value FROM before WHERE before.key = stored.key)";
    let written = transaction.rows(write, &[&id, &version, keys, &Json(&change.values)]).await?;

    let when = |kind| (change.kind == kind).then_some(version);
    let update = "
        UPDATE dataset SET revision = revision + 1, version = greatest(version, $2),
            ingested_version = greatest(ingested_version, $3), deleted_version = greatest(deleted_version, $4),
            missing = ARRAY(SELECT required FROM unnest($5::text[]) required WHERE NOT EXISTS
                (SELECT FROM dataset_key WHERE dataset = $1 AND key = required AND value IS NOT NULL))
        WHERE id = $1
        RETURNING NOT deleted AND missing = '{}', (SELECT NOT deleted AND missing = '{}' FROM dataset WHERE id = $1)";
    let parameters = (when(ChangeKind::Ingest), when(ChangeKind::Delete), Key::REQUIRED.as_slice());
    let row = transaction.one(update, &[&id, &version, &parameters.0, &parameters.1, &parameters.2]).await?;

    // A record that comes to life, or leaves it, changes in every respect.
    if row.get::<_, bool>(0) != row.get::<_, bool>(1) {
        return Ok((Stored::Changed, Key::ALL.to_vec()));
    }
    let stored = if written.is_empty() { Stored::Obsolete } else { Stored::Changed };
    Ok((stored, written.iter().filter(|row| row.get(1)).map(|row| row.get(0)).collect()))
}

/// What an event comes to if its version has been seen before.
pub async fn seen_before(
    sql: &impl Sql,
    id: &DatasetId,
    version: i64,
    digest: &Digest,
) -> Result<Option<Stored>, Fault> {
    // Other content under a version that nothing rests on any more is merely old.
    let query = "
        SELECT digest <> $3 AND (EXISTS (SELECT FROM dataset_key WHERE dataset = $1 AND version = $2)
                                 OR EXISTS (SELECT FROM dataset WHERE id = $1 AND version = $2))
        FROM dataset_event WHERE dataset = $1 AND version = $2";
    let seen = sql.row(query, &[&id.as_str(), &version, &digest.as_slice()]).await?;
    Ok(seen.map(|row| if row.get(0) { Stored::Conflict } else { Stored::Obsolete }))
}

/// A record that is complete and not deleted.
#[derive(Debug)]
pub struct Current {
    pub dataset: CompleteRecord,
    pub revision: i64,
    pub version: i64,
    pub resolved: Resolved,
}

/// What the record's references were looked up to be.
#[derive(Debug, Default, Deserialize)]
pub struct Resolved {
    pub license: Option<License>,
    pub depositor: Option<Depositor>,
    /// The titles of the audiences that are given as ids.
    #[serde(rename = "metadata")]
    pub audiences: Option<Properties>,
}

pub async fn load(sql: &impl Sql, id: &DatasetId) -> Result<Option<Current>, Fault> {
    let query = "
        SELECT revision, dataset.version, json_object_agg(key, value) AS record, json_object_agg(key, resolved) AS resolved
        FROM dataset JOIN dataset_key ON dataset = id WHERE id = $1 AND NOT deleted AND missing = '{}' GROUP BY id";
    let Some(row) = sql.row(query, &[&id.as_str()]).await? else { return Ok(None) };
    let id = id.clone();
    compute(move || {
        let (record, resolved): (Record, _) = (json_column(&row, "record")?, json_column(&row, "resolved")?);
        Ok(record.complete(id).ok().map(|dataset| Current {
            dataset,
            revision: row.get(0),
            version: row.get(1),
            resolved,
        }))
    })
    .await
}

/// The choice of licence, if it has yet to be resolved.
pub async fn unresolved_license(sql: &impl Sql, id: &DatasetId) -> Result<Option<LicenseChoice>, Fault> {
    let query = "SELECT value FROM dataset_key WHERE dataset = $1 AND key = 'license' AND value IS NOT NULL AND resolved IS NULL";
    sql.row(query, &[&id.as_str()]).await?.map(|row| json_column(&row, "value")).transpose()
}

/// Fixes what a key's `value` resolves to. The first answer stays, and one for a value that has
/// changed meanwhile is dropped.
pub async fn pin(sql: &impl Sql, id: &DatasetId, key: Key, value: Value, resolved: Value) -> Result<(), Fault> {
    let update = "
        UPDATE dataset_key SET resolved = $4
        WHERE dataset = $1 AND key = $2 AND resolved IS NULL AND jsonb_strip_nulls(value) = jsonb_strip_nulls($3)";
    sql.run(update, &[&id.as_str(), &key, &value, &resolved]).await.map(drop)
}

/// The ids of the datasets that have an agreement or are due one, in pieces. Start after `""`.
pub async fn live_after(sql: &impl Sql, last: &str) -> Result<Vec<DatasetId>, Fault> {
    let query = "SELECT id FROM dataset WHERE id > $1 AND NOT deleted AND missing = '{}' ORDER BY id LIMIT 500";
    Ok(ids(sql.rows(query, &[&last]).await?))
}

/// Reads the first column.
pub fn ids(rows: Vec<tokio_postgres::Row>) -> Vec<DatasetId> {
    rows.iter().filter_map(|row| row.get::<_, &str>(0).parse().ok()).collect()
}

pub async fn count_live(sql: &impl Sql) -> Result<i64, Fault> {
    Ok(sql.one("SELECT count(*) FROM dataset WHERE NOT deleted AND missing = '{}'", &[]).await?.get(0))
}

/// Where a record stands.
#[derive(Debug, Serialize)]
pub struct RecordStatus {
    pub version: i64,
    pub deleted: bool,
    pub missing: Vec<String>,
}

pub async fn status(sql: &impl Sql, id: &DatasetId) -> Result<Option<RecordStatus>, Fault> {
    let row = sql.row("SELECT version, deleted, missing FROM dataset WHERE id = $1", &[&id.as_str()]).await?;
    Ok(row.map(|row| RecordStatus { version: row.get(0), deleted: row.get(1), missing: row.get(2) }))
}

/// Records that lack a required key.
#[derive(Debug, Serialize)]
pub struct Waiting {
    pub count: i64,
    /// The first few, each with the keys that it lacks.
    pub first: BTreeMap<String, Vec<String>>,
}

pub async fn waiting(sql: &impl Sql) -> Result<Waiting, Fault> {
    let query =
        "SELECT id, missing, count(*) OVER () FROM dataset WHERE missing <> '{}' AND NOT deleted ORDER BY id LIMIT 20";
    let rows = sql.rows(query, &[]).await?;
    Ok(Waiting {
        count: rows.first().map_or(0, |row| row.get(2)),
        first: rows.iter().map(|row| (row.get(0), row.get(1))).collect(),
    })
}
