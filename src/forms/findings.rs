//! The stored findings of each dataset against its form.

use serde::Serialize;
use tokio_postgres::types::Json;

use super::check::{self, Finding};
use super::store::Cache;
use crate::dataset::{DatasetId, Key};
use crate::infra::postgres::{Database, Sql, json_column};
use crate::infra::{Fault, compute};
use crate::records;

/// Whether the dataset names a form, or still has findings from one that it named.
pub async fn need_renewing(sql: &impl Sql, id: &DatasetId) -> Result<bool, Fault> {
    let query = "SELECT FROM form_finding WHERE dataset = $1";
    let has_findings = async { sql.row(query, &[&id.as_str()]).await };
    let (record, findings) =
        tokio::try_join!(records::load_keys(sql, id, &[Key::Form]), has_findings)?;
    Ok(record.form.is_some() || findings.is_some())
}

/// Checks the current record against the current form, and replaces the stored findings.
pub async fn renew(database: &Database, forms: &Cache, id: &DatasetId) -> Result<(), Fault> {
    let mut client = database.client().await?;
    let transaction = client.transaction().await?;
    // One check at a time, so that the last to write is the last to have read.
    let lock = "SELECT pg_advisory_xact_lock(hashtextextended('rightsd findings ' || $1, 0))";
    transaction.run(lock, &[&id.as_str()]).await?;
    transaction
        .run(
            "DELETE FROM form_finding WHERE dataset = $1",
            &[&id.as_str()],
        )
        .await?;
    let record = records::load_keys(&transaction, id, &[Key::Form, Key::Metadata]).await?;
    if let Some((form, metadata)) = record.form.zip(record.metadata) {
        let (locales, name) = (forms.current(&transaction).await?, form.clone());
        let findings = compute(move || {
            let found = locales
                .preferring(&[])
                .find_map(|configuration| check::findings(configuration, &name, &metadata));
            found.unwrap_or_else(|| vec![check::unknown_form(&name)])
        })
        .await;
        if !findings.is_empty() {
            let insert = "INSERT INTO form_finding (dataset, form, findings) VALUES ($1, $2, $3)";
            transaction
                .run(insert, &[&id.as_str(), &form, &Json(findings)])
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
pub async fn list(
    sql: &impl Sql,
    id: Option<&DatasetId>,
    datasets: Option<i64>,
) -> Result<Vec<Listed>, Fault> {
    let query = "
        SELECT dataset, form, findings FROM form_finding WHERE $1::text IS NULL OR dataset = $1
        ORDER BY dataset LIMIT $2";
    let mut listed = Vec::new();
    for row in sql
        .rows(query, &[&id.map(DatasetId::as_str), &datasets])
        .await?
    {
        let findings: Vec<Finding> = json_column(&row, "findings")?;
        listed.extend(findings.into_iter().map(|finding| Listed {
            dataset: row.get("dataset"),
            form: row.get("form"),
            finding,
        }));
    }
    Ok(listed)
}

/// How many datasets have findings.
pub async fn count(sql: &impl Sql) -> Result<i64, Fault> {
    Ok(sql
        .one("SELECT count(*) FROM form_finding", &[])
        .await?
        .get("count"))
}
