//! The stored findings of each dataset against its form.

use serde::Serialize;
use tokio_postgres::types::Json;

use super::check::{self, Finding};
use super::store::Cache;
use crate::dataset::{DatasetId, Metadata};
use crate::infra::postgres::{Database, Sql, json_column};
use crate::infra::{Fault, compute};
use crate::records;

/// Whether the dataset names a form, or still has findings from one that it named.
pub async fn need_renewing(sql: &impl Sql, id: &DatasetId) -> Result<bool, Fault> {
    let query = "
        SELECT EXISTS (SELECT FROM dataset_key WHERE dataset = $1 AND key = 'form' AND value IS NOT NULL)
            OR EXISTS (SELECT FROM form_finding WHERE dataset = $1)";
    Ok(sql.one(query, &[&id.as_str()]).await?.get(0))
}

/// The next datasets that name a form. Start after `""`.
pub async fn datasets_after(sql: &impl Sql, last: &str, limit: i64) -> Result<Vec<DatasetId>, Fault> {
    let query = "SELECT dataset FROM dataset_key WHERE key = 'form' AND value IS NOT NULL AND dataset > $1 ORDER BY dataset LIMIT $2";
    Ok(records::ids(sql.rows(query, &[&last, &limit]).await?))
}

/// Holds the dataset as it is now against its form as that is now.
pub async fn renew(database: &Database, forms: &Cache, id: &DatasetId) -> Result<(), Fault> {
    let id = id.as_str();
    let mut client = database.client().await?;
    let transaction = client.transaction().await?;
    // One check at a time, so that the last to write is the last to have read.
    transaction.rows("SELECT pg_advisory_xact_lock(hashtextextended('rightsd findings ' || $1, 0))", &[&id]).await?;
    transaction.run("DELETE FROM form_finding WHERE dataset = $1", &[&id]).await?;
    let query = "
        SELECT form.value #>> '{}' AS form, metadata.value AS metadata
        FROM dataset JOIN dataset_key form ON form.dataset = id AND form.key = 'form'
                     JOIN dataset_key metadata ON metadata.dataset = id AND metadata.key = 'metadata'
        WHERE id = $1 AND NOT deleted AND form.value IS NOT NULL AND metadata.value IS NOT NULL";
    if let Some(row) = transaction.row(query, &[&id]).await? {
        let (form, metadata): (String, Metadata) = (row.get("form"), json_column(&row, "metadata")?);
        let locales = forms.current(&transaction).await?;
        let findings = compute(move || {
            let found =
                locales.preferring(&[]).find_map(|configuration| check::findings(configuration, &form, &metadata));
            found.unwrap_or_else(|| vec![check::unknown_form(&form)])
        })
        .await;
        if !findings.is_empty() {
            transaction
                .run(
                    "INSERT INTO form_finding VALUES ($1, $2, $3)",
                    &[&id, &row.get::<_, &str>("form"), &Json(findings)],
                )
                .await?;
        }
    }
    Ok(transaction.commit().await?)
}

#[derive(Debug, Serialize)]
pub struct Listed {
    pub dataset: String,
    pub form: String,
    #[serde(flatten)]
    pub finding: Finding,
}

/// The findings of one dataset, or of the first `datasets` that have any.
pub async fn list(sql: &impl Sql, id: Option<&DatasetId>, datasets: Option<i64>) -> Result<Vec<Listed>, Fault> {
    let query = "SELECT dataset, form, findings FROM form_finding WHERE $1::text IS NULL OR dataset = $1 ORDER BY dataset LIMIT $2";
    let mut listed = Vec::new();
    for row in sql.rows(query, &[&id.map(DatasetId::as_str), &datasets]).await? {
        let findings: Vec<Finding> = json_column(&row, "findings")?;
        listed.extend(findings.into_iter().map(|finding| Listed { dataset: row.get(0), form: row.get(1), finding }));
    }
    Ok(listed)
}

/// How many datasets have findings.
pub async fn count(sql: &impl Sql) -> Result<i64, Fault> {
    Ok(sql.one("SELECT count(*) FROM form_finding", &[]).await?.get(0))
}
