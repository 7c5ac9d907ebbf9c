//! Reading records, whole or in part.

use std::collections::BTreeMap;

use serde::Serialize;
use tokio_postgres::Row;

use crate::dataset::{CompleteRecord, DatasetId, Key, LicenseChoice, Record, Resolved};
use crate::infra::postgres::{FromRow, Sql, from_row, from_rows, json_column, total};
use crate::infra::{Fault, compute};

/// A record that is complete and not deleted.
#[derive(Debug)]
pub struct Current {
    pub dataset: CompleteRecord,

    pub version: i64,
    /// The version that last wrote each key.
    pub key_versions: BTreeMap<String, i64>,
    /// The version that last gave each key another value, where that is known.
    pub changed_at: BTreeMap<String, Option<i64>>,
    pub resolved: Resolved,
}

pub async fn load(sql: &impl Sql, id: &DatasetId) -> Result<Option<Current>, Fault> {
    let query = "
        SELECT dataset.version,
            json_object_agg(key, value) AS record, json_object_agg(key, resolved) AS resolved,
            json_object_agg(key, dataset_key.version) AS key_versions,
            json_object_agg(key, changed_at) AS changed_at
        FROM dataset JOIN dataset_key ON dataset = id
        WHERE id = $1 AND NOT deleted AND missing = '{}' GROUP BY id";
    let Some(row) = sql.row(query, &[&id]).await? else {
        return Ok(None);
    };
    let id = id.clone();
    compute(move || {
        let record: Record = json_column(&row, "record")?;
        let resolved = json_column(&row, "resolved")?;
        let key_versions = json_column(&row, "key_versions")?;
        let changed_at = json_column(&row, "changed_at")?;

        let version = row.try_get("version")?;
        Ok(record.complete(id).ok().map(|dataset| Current {
            dataset,
            version,
            key_versions,
            changed_at,
            resolved,
        }))
    })
    .await
}

/// Only these keys of a record, whether it is complete or not. A deleted record has none.
pub async fn load_keys(sql: &impl Sql, id: &DatasetId, keys: &[Key]) -> Result<Record, Fault> {
    let query = "
        SELECT coalesce(json_object_agg(key, value), '{}') AS record
        FROM dataset JOIN dataset_key ON dataset = id
        WHERE id = $1 AND NOT deleted AND key = ANY($2)";
    json_column(&sql.one(query, &[&id, &keys]).await?, "record")
}

/// The version that last wrote each key.
pub async fn key_versions(sql: &impl Sql, id: &DatasetId) -> Result<BTreeMap<Key, i64>, Fault> {
    let query = "SELECT key, version FROM dataset_key WHERE dataset = $1 AND key = ANY($2)";
    sql.all(query, &[&id, &Key::ALL]).await
}

/// Whether an event with this version has been received.
pub async fn has_version(sql: &impl Sql, id: &DatasetId, version: i64) -> Result<bool, Fault> {
    let query = "SELECT FROM dataset_event WHERE (dataset, version) = ($1, $2)";
    Ok(sql.row(query, &[&id, &version]).await?.is_some())
}

/// What has become of one version of a record.
pub struct Standing {
    /// Whether some of the record is still as that version wrote it.
    pub is_in_force: bool,
    /// The required keys that the record waits for. A deletion waits for none, and a change after
    /// one for all.
    pub missing: Vec<String>,
}

from_row! { Standing: is_in_force, missing }

pub async fn standing(sql: &impl Sql, id: &DatasetId, version: i64) -> Result<Standing, Fault> {
    let query = "
        SELECT (version = $2 OR EXISTS (SELECT FROM dataset_key WHERE (dataset, version) = ($1, $2)))
                AND NOT EXISTS (SELECT FROM dataset_erasure WHERE dataset = $1 AND through_version >= $2)
                AS is_in_force,
            CASE WHEN deleted_version >= $2 THEN '{}' WHEN deleted THEN $3 ELSE missing END AS missing
        FROM dataset WHERE id = $1";
    let row = sql
        .one(query, &[&id, &version, &Key::REQUIRED.as_slice()])
        .await?;
    Ok(Standing::from_row(&row)?)
}

/// One key as it is stored.
#[derive(Debug, Serialize, utoipa::ToSchema)]
pub struct StoredKey {
    pub version: i64,
    pub value: serde_json::Value,
    /// The result of looking the value up, such as a licence from the catalogue.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub resolved: Option<serde_json::Value>,
}

from_row! { StoredKey: version, value, resolved }

/// Every key that was ever written, cleared ones included.
pub async fn stored_keys(
    sql: &impl Sql,
    id: &DatasetId,
) -> Result<BTreeMap<String, StoredKey>, Fault> {
    let query = "
        SELECT key, version, coalesce(value, 'null') AS value, resolved
        FROM dataset_key WHERE dataset = $1";
    let rows = sql.rows(query, &[&id]).await?;
    let entry = |row: &Row| Ok((row.try_get("key")?, StoredKey::from_row(row)?));
    rows.iter().map(entry).collect()
}

/// The choice of licence, if it has yet to be resolved for an agreement.
pub async fn unresolved_license(
    sql: &impl Sql,
    id: &DatasetId,
) -> Result<Option<LicenseChoice>, Fault> {
    let query = "
        SELECT value FROM dataset_key
        WHERE dataset = $1 AND key = $2 AND value IS NOT NULL AND resolved IS NULL AND NOT EXISTS (
            SELECT FROM dataset_key WHERE dataset = $1 AND key = $3 AND value = 'false')";
    let row = sql
        .row(query, &[&id, &Key::License, &Key::Agreement])
        .await?;
    row.map(|row| json_column(&row, "value")).transpose()
}

/// Returns the next ids after `last` of datasets that are complete and not deleted. Start at `""`.
pub async fn live_after(sql: &impl Sql, last: &str) -> Result<Vec<DatasetId>, Fault> {
    let query = "
        SELECT id FROM dataset WHERE id > $1 AND NOT deleted AND missing = '{}'
        ORDER BY id LIMIT 500";
    sql.values(query, &[&last]).await
}

/// The next datasets that name a form. Start after `""`.
pub async fn with_form_after(
    sql: &impl Sql,
    last: &str,
    limit: i64,
) -> Result<Vec<DatasetId>, Fault> {
    // The key is spelled out so that Postgres can use the partial index `dataset_with_form`.
    let query = format!(
        "SELECT dataset AS id FROM dataset_key
         WHERE key = '{}' AND value IS NOT NULL AND dataset > $1 ORDER BY dataset LIMIT $2",
        Key::Form
    );
    sql.values(&query, &[&last, &limit]).await
}

/// The ids from `first` on, those of deleted and incomplete records included.
pub async fn all_from(sql: &impl Sql, first: &str, limit: i64) -> Result<Vec<DatasetId>, Fault> {
    let query = "SELECT id FROM dataset WHERE id >= $1 ORDER BY id LIMIT $2";
    sql.values(query, &[&first, &limit]).await
}

pub async fn count_all(sql: &impl Sql) -> Result<i64, Fault> {
    sql.value("SELECT count(*) FROM dataset", &[]).await
}

pub async fn count_live(sql: &impl Sql) -> Result<i64, Fault> {
    let query = "SELECT count(*) FROM dataset WHERE NOT deleted AND missing = '{}'";
    sql.value(query, &[]).await
}

#[derive(Debug, Serialize, utoipa::ToSchema)]
pub struct RecordStatus {
    pub version: i64,
    pub deleted: bool,
    /// The required keys that it lacks.
    pub missing: Vec<String>,
    /// Events up to this version have been erased, and stay without effect.
    #[serde(skip)]
    pub erased_through: Option<i64>,
}

pub async fn status(sql: &impl Sql, id: &DatasetId) -> Result<Option<RecordStatus>, Fault> {
    let query = "
        SELECT version, deleted, missing,
            (SELECT max(through_version) FROM dataset_erasure WHERE dataset = $1) AS erased_through
        FROM dataset WHERE id = $1";
    let row = sql.row(query, &[&id]).await?;
    Ok(row.as_ref().map(RecordStatus::from_row).transpose()?)
}

from_row! { RecordStatus: version, deleted, missing, erased_through }

/// Records that lack a required key.
#[derive(Debug, Serialize, utoipa::ToSchema)]
pub struct Waiting {
    pub count: i64,
    /// The first few, each with the keys that it lacks.
    pub first: BTreeMap<String, Vec<String>>,
}

pub async fn waiting(sql: &impl Sql, skipped: i64) -> Result<Waiting, Fault> {
    let query = "
        SELECT id, missing, count(*) OVER () FROM dataset
        WHERE missing <> '{}' AND NOT deleted ORDER BY id LIMIT 20 OFFSET $1";
    let rows = sql.rows(query, &[&skipped]).await?;
    Ok(Waiting {
        count: total(&rows, "count")?,
        first: from_rows(&rows)?,
    })
}
