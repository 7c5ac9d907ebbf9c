//! The stored findings of each dataset.

use jiff::civil::Date;
use serde::Serialize;
use tokio_postgres::types::Json;

use super::check::{self, Finding};
use super::record;
use super::store::Cache;
use crate::dataset::{DatasetId, Key};
use crate::infra::postgres::{Database, FromRow, Sql, Transaction, json_column, kept_alive};
use crate::infra::{Fault, compute};
use crate::records;
use crate::text::Clock;

/// The keys that show whether a record can have a finding at all.
const TELLING_KEYS: [Key; 2] = [Key::Form, Key::Metadata];

/// Whether the dataset has findings, or may get some.
pub async fn need_renewing(sql: &impl Sql, id: &DatasetId, clock: &Clock) -> Result<bool, Fault> {
    let query = "SELECT FROM form_finding WHERE dataset = $1";
    let stored = async { sql.row(query, &[&id]).await };
    let (record, stored) = tokio::try_join!(records::load_keys(sql, id, &TELLING_KEYS), stored)?;
    Ok(stored.is_some()
        || record.form.is_some()
        || record::embargo_in_metadata(&record, clock).is_some())
}

/// Removes the stored findings. No other check of the dataset runs until the transaction ends, so
/// the last to write is the last to have read.
pub async fn forget(transaction: &Transaction<'_>, id: &DatasetId) -> Result<(), Fault> {
    let lock = "SELECT pg_advisory_xact_lock(hashtextextended('rightsd findings ' || $1, 0))";
    transaction.run(lock, &[&id]).await?;
    let statement = "DELETE FROM form_finding WHERE dataset = $1";
    transaction.run(statement, &[&id]).await.map(drop)
}

/// Checks the current record, also against its current form, and replaces the stored findings.
pub async fn renew(
    database: &Database,
    forms: &Cache,
    id: &DatasetId,
    clock: Clock,
) -> Result<(), Fault> {
    let mut client = database.client().await?;
    let transaction = client.transaction().await?;
    forget(&transaction, id).await?;

    let mut record = records::load_keys(&transaction, id, &TELLING_KEYS).await?;
    // Only this finding needs the list of files, which can be very long.
    if record::embargo_in_metadata(&record, &clock).is_some() {
        record = records::load_keys(&transaction, id, Key::ALL).await?;
    }
    let (locales, form) = (forms.current(&transaction).await?, record.form.clone());
    let checking = compute(move || {
        let mut findings = Vec::from_iter(record::embargo(&record, &clock));
        if let Some((form, metadata)) = record.form.zip(record.metadata) {
            let found = locales
                .preferring(&[])
                .find_map(|configuration| check::findings(configuration, &form, &metadata));
            findings.extend(found.unwrap_or_else(|| vec![check::unknown_form(&form)]));
        }
        findings
    });
    let findings = kept_alive(&transaction, checking).await;
    if !findings.is_empty() {
        let ends: Option<Vec<_>> = findings.iter().map(|finding| finding.until).collect();
        let expires = ends.and_then(|ends| ends.into_iter().max());
        let insert = "
            INSERT INTO form_finding (dataset, form, findings, expires) VALUES ($1, $2, $3, $4)";
        transaction
            .run(
                insert,
                &[&id, &form.unwrap_or_default(), &Json(findings), &expires],
            )
            .await?;
    }
    Ok(transaction.commit().await?)
}

/// Replaces what drafting the dataset's agreement has found.
pub async fn set_of_agreement(
    sql: &impl Sql,
    id: &DatasetId,
    findings: &[Finding],
) -> Result<(), Fault> {
    let statement = "
        WITH none AS (DELETE FROM agreement_finding WHERE dataset = $1 AND $2 = '[]'::jsonb)
        INSERT INTO agreement_finding (dataset, findings) SELECT $1, $2 WHERE $2 <> '[]'
        ON CONFLICT (dataset) DO UPDATE SET findings = $2";
    sql.run(statement, &[&id, &Json(findings)]).await.map(drop)
}

#[derive(Debug, Serialize, utoipa::ToSchema)]
#[schema(as = DatasetFinding)]
pub struct Listed {
    pub dataset: String,
    /// The name of the dataset's form. Empty if the record names none.
    pub form: String,
    #[serde(flatten)]
    pub finding: Finding,
}

/// The findings of one dataset, or of the datasets at these positions among all that have any.
pub async fn list(
    sql: &impl Sql,
    id: Option<&DatasetId>,
    datasets: Option<std::ops::Range<usize>>,
    today: Date,
) -> Result<Vec<Listed>, Fault> {
    let query = "
        SELECT dataset, form, findings FROM dataset_finding
        WHERE ($1::text IS NULL OR dataset = $1) AND (expires > $3) IS NOT FALSE
        ORDER BY dataset LIMIT $2 OFFSET $4";
    let (limit, offset) = datasets
        .map(|it| (it.len() as i64, it.start as i64))
        .unzip();
    let mut listed = Vec::new();
    for row in sql
        .rows(
            query,
            &[&id.map(DatasetId::as_str), &limit, &today, &offset],
        )
        .await?
    {
        let mut findings: Vec<Finding> = json_column(&row, "findings")?;
        findings.retain(|finding| finding.until.is_none_or(|until| until > today));
        let (dataset, form): (String, String) = FromRow::from_row(&row)?;
        listed.extend(findings.into_iter().map(|finding| Listed {
            dataset: dataset.clone(),
            form: form.clone(),
            finding,
        }));
    }
    Ok(listed)
}

/// How many datasets have findings.
pub async fn count(sql: &impl Sql, today: Date) -> Result<i64, Fault> {
    let query = "SELECT count(*) FROM dataset_finding WHERE (expires > $1) IS NOT FALSE";
    sql.value(query, &[&today]).await
}
