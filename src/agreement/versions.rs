//! The stored versions of each agreement. A row is written once, and only marked as announced
//! later.

use jiff::Timestamp;
use serde::Serialize;
use tokio_postgres::Row;
use tokio_postgres::types::Json;
use uuid::Uuid;

use super::Fingerprint;
use crate::dataset::DatasetId;
use crate::event::AgreementGenerated;
use crate::infra::postgres::{Sql, Transaction, json_column};
use crate::infra::storage::{Location, Storage};
use crate::infra::{Dependency, Fault, Severity};
use crate::text::sha256;

/// No agreement comes near this size.
pub const MAX_BYTES: u64 = 2 << 30;

#[derive(Debug, Clone, Serialize)]
#[serde(rename_all = "camelCase")]
pub struct Version {
    #[serde(flatten)]
    pub facts: AgreementGenerated,
    pub created_at: Timestamp,
    pub event_id: Uuid,
}

const COLUMNS: &str =
    "dataset, dataset_version, number, url, sha256, bytes, changed, created_at, event_id";

impl Version {
    fn from_row(row: &Row) -> Result<Self, Fault> {
        let dataset = row
            .get::<_, &str>("dataset")
            .parse()
            .map_err(|problem| Dependency::POSTGRES.fault(Severity::Permanent, problem))?;
        let facts = AgreementGenerated {
            dataset,
            dataset_version: row.get("dataset_version"),
            number: row.get("number"),
            url: row.get("url"),
            sha256: row.get("sha256"),
            bytes: row.get("bytes"),
            changed: row.get("changed"),
        };
        Ok(Self {
            facts,
            created_at: row.get("created_at"),
            event_id: row.get("event_id"),
        })
    }

    /// The PDF, provided that it is still the one that was stored.
    pub async fn read(&self, storage: &Storage) -> Result<bytes::Bytes, Fault> {
        let damaged = |problem| {
            Dependency::STORAGE.fault(
                Severity::Permanent,
                format!("{}: {problem}", self.facts.url),
            )
        };
        let pdf = storage
            .read(
                &Location::parse(&self.facts.url).map_err(damaged)?,
                MAX_BYTES,
            )
            .await?;
        if sha256(&pdf) != self.facts.sha256 {
            return Err(damaged(
                "its SHA-256 is not the recorded one; restore it from a backup",
            ));
        }
        Ok(pdf)
    }

    /// A name to save it under.
    pub fn file_name(&self) -> String {
        format!(
            "{}-agreement-{}.pdf",
            readable(&self.facts.dataset),
            self.facts.number
        )
    }
}

fn readable(dataset: &DatasetId) -> String {
    dataset
        .as_str()
        .chars()
        .take(80)
        .map(|c| if c.is_ascii_alphanumeric() { c } else { '-' })
        .collect()
}

/// Where a version is stored. The same content gets the same key, so a second try finds the first.
pub fn key(dataset: &DatasetId, number: i32, fingerprint: &Fingerprint) -> String {
    let (id_digest, content_digest) = (sha256(dataset.as_str()), fingerprint.digest());
    format!(
        "agreements/{}-{}/{number:04}-{}.pdf",
        readable(dataset),
        &id_digest[..24],
        &content_digest[..16]
    )
}

/// What the next version has to be compared with.
pub struct Latest {
    pub number: i32,
    pub fingerprint: Fingerprint,
    pub first_created_at: Timestamp,
}

/// Lets one worker at a time make a dataset's agreement, until the transaction ends. The record is
/// not locked: changes and revocations go on.
pub async fn lock(transaction: &Transaction<'_>, dataset: &DatasetId) -> Result<(), Fault> {
    // The transaction is idle for as long as the render takes.
    let sql = "
        SELECT pg_advisory_xact_lock(hashtextextended('rightsd agreement ' || $1, 0)),
               set_config('idle_in_transaction_session_timeout', '0', true)";
    transaction.rows(sql, &[&dataset.as_str()]).await.map(drop)
}

/// Fails if the connection was lost during the render. The lock went with it, so another worker
/// may be storing the same version by now.
pub async fn ensure_still_locked(transaction: &Transaction<'_>) -> Result<(), Fault> {
    transaction.run("SELECT", &[]).await.map(drop)
}

pub async fn latest(sql: &impl Sql, dataset: &DatasetId) -> Result<Option<Latest>, Fault> {
    let query = "
        SELECT number, fingerprint,
            (SELECT created_at FROM agreement WHERE dataset = $1 AND number = 1)
                AS first_created_at
        FROM agreement WHERE dataset = $1 ORDER BY number DESC LIMIT 1";
    let Some(row) = sql.row(query, &[&dataset.as_str()]).await? else {
        return Ok(None);
    };
    Ok(Some(Latest {
        number: row.get("number"),
        fingerprint: json_column(&row, "fingerprint")?,
        first_created_at: row.get("first_created_at"),
    }))
}

/// Refuses to put an older state of the record on top of a newer one.
pub async fn insert(
    sql: &impl Sql,
    version: &Version,
    revision: i64,
    fingerprint: &Fingerprint,
) -> Result<(), Fault> {
    let statement = format!(
        "INSERT INTO agreement ({COLUMNS}, revision, fingerprint)
         SELECT $1, $2, $3, $4, $5, $6, $7, $8, $9, $10, $11
         WHERE NOT EXISTS (SELECT FROM agreement WHERE dataset = $1 AND revision > $10)"
    );
    let AgreementGenerated {
        dataset,
        dataset_version,
        number,
        url,
        sha256,
        bytes,
        changed,
    } = &version.facts;
    let inserted = sql
        .run(
            &statement,
            &[
                &dataset.as_str(),
                dataset_version,
                number,
                url,
                sha256,
                bytes,
                changed,
                &version.created_at,
                &version.event_id,
                &revision,
                &Json(fingerprint),
            ],
        )
        .await?;
    if inserted == 0 {
        return Err(Dependency::POSTGRES.fault(
            Severity::Transient,
            "a newer agreement was stored meanwhile",
        ));
    }
    Ok(())
}

async fn select(
    sql: &impl Sql,
    rest: &str,
    parameters: crate::infra::postgres::Parameters<'_>,
) -> Result<Vec<Version>, Fault> {
    sql.rows(
        &format!("SELECT {COLUMNS} FROM agreement {rest}"),
        parameters,
    )
    .await?
    .iter()
    .map(Version::from_row)
    .collect()
}

/// Oldest first.
pub async fn list(sql: &impl Sql, dataset: &DatasetId) -> Result<Vec<Version>, Fault> {
    select(
        sql,
        "WHERE dataset = $1 ORDER BY number",
        &[&dataset.as_str()],
    )
    .await
}

/// The version with this number, or the newest.
pub async fn find(
    sql: &impl Sql,
    dataset: &DatasetId,
    number: Option<i32>,
) -> Result<Option<Version>, Fault> {
    let rest = "WHERE dataset = $1 AND number = coalesce($2, number) ORDER BY number DESC LIMIT 1";
    Ok(select(sql, rest, &[&dataset.as_str(), &number])
        .await?
        .pop())
}

/// Holds them until the transaction ends. Another caller waits, and then gets those that are left.
pub async fn claim_unannounced(
    transaction: &Transaction<'_>,
    dataset: &DatasetId,
) -> Result<Vec<Version>, Fault> {
    let rest = "WHERE dataset = $1 AND NOT announced ORDER BY number FOR NO KEY UPDATE";
    select(transaction, rest, &[&dataset.as_str()]).await
}

pub async fn mark_announced(sql: &impl Sql, dataset: &DatasetId, up_to: i32) -> Result<(), Fault> {
    let statement = "
        UPDATE agreement SET announced = true
        WHERE dataset = $1 AND number <= $2 AND NOT announced";
    sql.run(statement, &[&dataset.as_str(), &up_to])
        .await
        .map(drop)
}

/// The next versions of all datasets, for going through them in pieces.
pub async fn page_after(sql: &impl Sql, last: Option<&Version>) -> Result<Vec<Version>, Fault> {
    let (dataset, number) = last.map_or(("", 0), |last| {
        (last.facts.dataset.as_str(), last.facts.number)
    });
    select(
        sql,
        "WHERE (dataset, number) > ($1, $2) ORDER BY dataset, number LIMIT 500",
        &[&dataset, &number],
    )
    .await
}

pub async fn count(sql: &impl Sql) -> Result<i64, Fault> {
    Ok(sql
        .one("SELECT count(*) FROM agreement", &[])
        .await?
        .get("count"))
}
