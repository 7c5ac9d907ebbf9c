//! The table `agreement`, with a row for each entry of the register.

use tokio_postgres::Row;
use tokio_postgres::types::Json;

use super::summary::Facts;
use super::{Basis, CoDepositor, Entry, Locked, Particulars, StoredPdf, TemplateSet, names};
use crate::dataset::DatasetId;
use crate::infra::Fault;
use crate::infra::postgres::{FromRow, Parameters, Sql, json_column, optional_json_column};
use crate::infra::storage::Storage;

/// In the column `revision`: the row came from storage, and not from this database's record.
/// Any other value there means that it was made here.
const ADOPTED: i64 = -1;

pub(super) const COLUMNS: &str = "
    dataset, number, revision, dataset_version, key_versions, fingerprint, changed, url, file,
    sha256, bytes, created_at, event_id, templates, templates_since, basis, same_revision,
    same_record, imported_at, bulk, erased, title, depositor,
    eperson, license, category, submitted";

/// How a version comes into the index.
#[derive(Debug, Clone, Copy)]
pub(super) enum Provenance {
    /// It was just made from the record.
    Made,
    Adopted {
        is_announced: bool,
    },
}

#[derive(Debug)]
pub struct Indexed {
    pub entry: Entry,
    pub pdf: StoredPdf,
    /// Whether the row was taken in from storage. If so, the record may be older than this version.
    pub is_adopted: bool,
    /// See [`reads_the_same`].
    pub same_revision: Option<String>,
    pub same_record: Option<String>,
    pub(super) lacks_facts: bool,
}

impl Indexed {
    /// What to say of an entry that has another digest than this row.
    pub(super) fn other_digest(&self) -> String {
        format!(
            "Postgres recorded the SHA-256 {}, and this entry has another, so it may have been \
         replaced; restore it and its PDF from a backup",
            self.entry.sha256
        )
    }
    fn from_row(row: &Row) -> Result<Self, Fault> {
        let pdf = stored_pdf(row)?;
        let digest: Option<String> = row.try_get("templates")?;
        // A row of format 1 names no templates, and its migration filled in only some facts.
        let lacks_facts = digest.is_none() || Facts::from_row(row)?.title.is_none();
        let templates = digest.zip(row.try_get("templates_since")?);
        let particulars = Particulars {
            dataset: row.try_get("dataset")?,
            number: row.try_get("number")?,
            dataset_version: row.try_get("dataset_version")?,
            key_versions: optional_json_column(row, "key_versions")?,
            changed: row.try_get("changed")?,
            fingerprint: json_column(row, "fingerprint")?,
            created_at: row.try_get("created_at")?,
            event_id: row.try_get("event_id")?,
            templates: templates.map(|(digest, since)| TemplateSet { digest, since }),
            basis: optional_json_column(row, "basis")?,
            imported_at: row.try_get("imported_at")?,
            bulk: row.try_get("bulk")?,
        };
        Ok(Self {
            entry: Entry {
                file: pdf.path.rsplit('/').next().unwrap_or_default().into(),
                sha256: row.try_get("sha256")?,
                bytes: row.try_get("bytes")?,
                particulars,
            },
            is_adopted: row.try_get::<_, i64>("revision")? == ADOPTED,
            same_revision: row.try_get("same_revision")?,
            same_record: row.try_get("same_record")?,
            lacks_facts,
            pdf,
        })
    }
}

pub(super) fn stored_pdf(row: &Row) -> Result<StoredPdf, Fault> {
    Ok(StoredPdf {
        path: row.try_get::<_, Option<_>>("file")?.unwrap_or_default(),
        sha256: row.try_get("sha256")?,
        is_erased: row.try_get("erased")?,
        first_url: row.try_get("url")?,
    })
}

/// A dataset's rows, oldest first.
pub async fn of(sql: &impl Sql, dataset: &DatasetId) -> Result<Vec<Indexed>, Fault> {
    select(sql, "dataset = $1 ORDER BY number", &[dataset]).await
}

async fn select(
    sql: &impl Sql,
    condition: &str,
    parameters: Parameters<'_>,
) -> Result<Vec<Indexed>, Fault> {
    let query = format!("SELECT {COLUMNS} FROM agreement WHERE {condition}");
    let rows = sql.rows(&query, parameters).await?;
    rows.iter().map(Indexed::from_row).collect()
}

/// The next rows of all datasets, for going through them in pieces.
pub(super) async fn after(sql: &impl Sql, last: Option<&Indexed>) -> Result<Vec<Indexed>, Fault> {
    let last = last.map(|last| &last.entry.particulars);
    let (dataset, number) = last.map_or(("", 0), |last| (last.dataset.as_str(), last.number));
    let next = "(dataset, number) > ($1, $2) ORDER BY dataset, number LIMIT 500";
    select(sql, next, &[&dataset, &number]).await
}

/// The rows whose PDFs are in the folder of this name.
pub(super) async fn in_folder(sql: &impl Sql, folder: &str) -> Result<Vec<Indexed>, Fault> {
    // `0` is the character after the slash.
    select(sql, "file > $1 || '/' AND file < $1 || '0'", &[&folder]).await
}

/// Writes an entry's row. It replaces a row that has the same digest and differs otherwise.
pub(super) async fn put(
    Locked { sql, .. }: &Locked<'_>,
    storage: &Storage,
    entry: &Entry,
    provenance: Provenance,
) -> Result<(), Fault> {
    let statement = "
        WITH replaced AS (DELETE FROM agreement WHERE (dataset, number) = ($1, $2) RETURNING 1)
        INSERT INTO agreement (dataset, number, dataset_version, key_versions, changed,
            fingerprint, created_at, event_id, templates, templates_since,
            url, sha256, bytes, revision, announced, basis, imported_at, bulk)
        SELECT $1, $2, $3, $4, $5, $6, $7, $8, $9, $10, $11, $12, $13, $14, $15, $16, $17, $18
        WHERE (SELECT count(*) FROM replaced) >= 0";
    let particulars = &entry.particulars;
    let (revision, is_announced) = match provenance {
        Provenance::Made => (0, false),
        Provenance::Adopted { is_announced } => (ADOPTED, is_announced),
    };
    let url = names::location(storage, &particulars.dataset)
        .join(&entry.file)
        .url();
    let templates = particulars.templates.as_ref();
    sql.run(
        statement,
        &[
            &particulars.dataset,
            &particulars.number,
            &particulars.dataset_version,
            &particulars.key_versions.as_ref().map(Json),
            &particulars.changed,
            &Json(&particulars.fingerprint),
            &particulars.created_at,
            &particulars.event_id,
            &templates.map(|set| &set.digest),
            &templates.map(|set| set.since),
            &url,
            &entry.sha256,
            &entry.bytes,
            &revision,
            // Nothing was generated, so nobody is to send an imported version to its depositor.
            &(is_announced || particulars.is_imported()),
            &particulars.basis.as_ref().map(Json),
            &particulars.imported_at,
            &particulars.bulk,
        ],
    )
    .await
    .map(drop)
}

/// Notes what a version prints. An account that the row has already stays.
pub(super) async fn describe(
    Locked { sql, dataset }: &Locked<'_>,
    number: i32,
    facts: &Facts,
    co_depositors: &[CoDepositor],
) -> Result<(), Fault> {
    super::co_depositors::put(sql, dataset, number, co_depositors).await?;
    let statement = "
        UPDATE agreement SET title = left($3, 1000), depositor = left($4, 1000),
            eperson = coalesce(eperson, $5), license = left($6, 500), category = $7, submitted = $8
        WHERE (dataset, number) = ($1, $2)";
    let values: Parameters<'_> = &[
        dataset,
        &number,
        &facts.title,
        &facts.depositor,
        &facts.eperson,
        &facts.license,
        &facts.category,
        &facts.submitted,
    ];
    sql.run(statement, values).await.map(drop)
}

/// Notes that this version stands for a later basis too, which the next one then starts from.
///
/// So a change of the record that printed nothing is not taken for a new one after an upgrade, and
/// a clause that applies only later comes from the revision that an operator has regenerated with.
pub async fn reads_the_same(
    Locked { sql, dataset }: &Locked<'_>,
    number: i32,
    later: &Basis,
) -> Result<(), Fault> {
    let statement = "
        UPDATE agreement SET same_revision = $3, same_record = $4
        WHERE (dataset, number) = ($1, $2) AND ($3, $4) IS DISTINCT FROM (
            coalesce(same_revision, basis ->> 'revision'),
            coalesce(same_record, basis ->> 'record'))";
    sql.run(
        statement,
        &[dataset, &number, &later.revision, &later.record],
    )
    .await
    .map(drop)
}

pub async fn mark_announced(sql: &impl Sql, dataset: &DatasetId, up_to: i32) -> Result<(), Fault> {
    let statement = "
        UPDATE agreement SET announced = true
        WHERE dataset = $1 AND number <= $2 AND NOT announced";
    sql.run(statement, &[&dataset, &up_to]).await.map(drop)
}

pub async fn count(sql: &impl Sql) -> Result<i64, Fault> {
    sql.value("SELECT count(*) FROM agreement", &[]).await
}

/// Makes every row forget where its PDF was first stored, which an erasure would delete too.
pub async fn forget_former_locations(sql: &impl Sql, storage: &Storage) -> Result<(), Fault> {
    let statement = "UPDATE agreement SET url = $1 || '/' || file WHERE file IS NOT NULL";
    sql.run(statement, &[&names::root(storage).url()])
        .await
        .map(drop)
}
