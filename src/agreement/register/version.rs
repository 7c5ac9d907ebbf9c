//! A version as listings show it, and the ways to find one.

use jiff::Timestamp;
use serde::{Deserialize, Serialize};
use tokio_postgres::Row;
use uuid::Uuid;

use super::doubts::Doubt;
use super::search::{Filter, Searchable, Window};
use super::summary::Facts;
use super::{Basis, StoredPdf, index, names};
use crate::dataset::DatasetId;
use crate::event::AgreementGenerated;
use crate::infra::Fault;
use crate::infra::postgres::{
    Client, FromRow, Parameters, Sql, Transaction, json_column, optional_json_column,
};
use crate::infra::storage::Storage;

#[derive(Debug, Clone, Serialize, utoipa::ToSchema)]
#[serde(rename_all = "camelCase")]
pub struct Version {
    #[serde(flatten)]
    pub announced: AgreementGenerated,
    pub created_at: Timestamp,
    pub event_id: Uuid,
    /// Whether the archive had the PDF already. `createdAt` is then the start of its day, in UTC.
    pub imported: bool,
    pub imported_at: Option<Timestamp>,
    /// The text that it is in, and the digest of that text's revision. Older versions name neither.
    pub text: Option<String>,
    pub revision: Option<String>,
    #[serde(flatten)]
    pub facts: Facts,
    /// The acceptances of this version, oldest first.
    pub acceptances: Vec<Accepted>,
    /// The highest number of this dataset that has been accepted.
    pub last_accepted: Option<i32>,
    /// Whether its PDF has been deleted.
    pub erased: bool,
    #[serde(skip)]
    pub pdf: StoredPdf,
}

#[derive(Debug, Clone, Serialize, Deserialize, utoipa::ToSchema)]
pub struct Accepted {
    /// Who accepted. It is null after an erasure.
    pub by: Option<String>,
    pub at: Timestamp,
    /// Why it should be looked at. It counts all the same.
    #[serde(default, skip_serializing_if = "Vec::is_empty")]
    pub doubts: Vec<Doubt>,
}

const SEARCHABLE: Searchable = Searchable {
    table: "agreement",
    order: "dataset, number",
    has_words: false,
    not_accepted: "
        (dataset, number) IN (
            SELECT dataset, number FROM dataset_summary WHERE number > coalesce(accepted, 0))",
    stored: index::COLUMNS,
    derived: " (SELECT accepted FROM dataset_summary WHERE dataset = found.dataset), (
            SELECT coalesce(json_agg(given ORDER BY at, by), '[]') FROM (
                SELECT DISTINCT accepted_by AS by, accepted_at AS at, doubts FROM valid_acceptance
                WHERE (dataset, number) = (found.dataset, found.number)) given) AS acceptances",
};

/// True for a version that names the account `$2` as its depositor or as a co-depositor.
const IS_OWNED: &str =
    "(dataset, number) IN (SELECT dataset, number FROM agreement_party WHERE eperson = $2)";

/// Chooses the versions of the dataset `$1` that belong to the account `$2`. NULL is any.
fn owned(dataset: Option<&DatasetId>, owner: Option<Uuid>) -> String {
    let dataset = dataset.map_or("$1::text IS NULL", |_| "dataset = $1");
    let owner = owner.map_or("$2::uuid IS NULL", |_| IS_OWNED);
    format!("WHERE {dataset} AND {owner}")
}

impl Version {
    fn from_row(storage: &Storage, row: &Row) -> Result<Self, Fault> {
        let pdf = index::stored_pdf(row)?;
        let basis: Option<Basis> = optional_json_column(row, "basis")?;
        let imported_at: Option<_> = row.try_get("imported_at")?;
        let (text, revision) = basis
            .map(|basis| (basis.text.to_string(), basis.revision))
            .unzip();
        Ok(Self {
            announced: AgreementGenerated {
                dataset: row.try_get("dataset")?,
                dataset_version: row.try_get("dataset_version")?,
                number: row.try_get("number")?,
                url: pdf.location(storage).url(),
                sha256: row.try_get("sha256")?,
                bytes: row.try_get("bytes")?,
                changed: row.try_get("changed")?,
                bulk: row.try_get("bulk")?,
            },
            created_at: row.try_get("created_at")?,
            event_id: row.try_get("event_id")?,
            imported: imported_at.is_some(),
            imported_at,
            text,
            revision,
            facts: Facts::from_row(row)?,
            acceptances: json_column(row, "acceptances")?,
            last_accepted: row.try_get("accepted")?,
            erased: pdf.is_erased,
            pdf,
        })
    }

    /// The headers for sending the PDF over HTTP, with a name to save it under.
    pub fn download_headers(&self) -> [(&'static str, String); 2] {
        let AgreementGenerated {
            dataset, number, ..
        } = &self.announced;
        let name = format!("{}-agreement-{number}.pdf", names::readable(dataset));
        [
            ("content-type", "application/pdf".into()),
            (
                "content-disposition",
                format!("attachment; filename=\"{name}\""),
            ),
        ]
    }

    async fn select(
        sql: &impl Sql,
        storage: &Storage,
        rest: &str,
        parameters: Parameters<'_>,
    ) -> Result<Vec<Self>, Fault> {
        let Searchable {
            stored,
            derived,
            order,
            ..
        } = SEARCHABLE;
        let found = format!("SELECT {stored} FROM agreement {rest}");
        let query = format!("SELECT {stored}, {derived} FROM ({found}) found ORDER BY {order}");
        let rows = sql.rows(&query, parameters).await?;
        rows.iter()
            .map(|row| Self::from_row(storage, row))
            .collect()
    }

    /// Returns the dataset's versions, oldest first.
    pub async fn list(
        sql: &impl Sql,
        storage: &Storage,
        dataset: &DatasetId,
    ) -> Result<Vec<Self>, Fault> {
        Self::select(sql, storage, "WHERE dataset = $1", &[&dataset]).await
    }

    /// The version with this number, or the newest. With an `owner`, only theirs are looked at.
    pub async fn find(
        sql: &impl Sql,
        storage: &Storage,
        dataset: &DatasetId,
        number: Option<i32>,
        owner: Option<Uuid>,
    ) -> Result<Option<Self>, Fault> {
        let owned = owned(Some(dataset), owner);
        let rest =
            format!("{owned} AND number = coalesce($3, number) ORDER BY number DESC LIMIT 1");
        Ok(
            Self::select(sql, storage, &rest, &[&dataset, &owner, &number])
                .await?
                .pop(),
        )
    }

    /// How many versions there are, and those at the positions `wanted`.
    pub async fn page(
        sql: &impl Sql,
        storage: &Storage,
        dataset: Option<&DatasetId>,
        owner: Option<Uuid>,
        wanted: std::ops::Range<usize>,
    ) -> Result<(usize, Vec<Self>), Fault> {
        let (owned, dataset) = (owned(dataset, owner), dataset.map(DatasetId::as_str));
        let count = format!("SELECT count(*) FROM agreement {owned}");
        let total: i64 = sql.value(&count, &[&dataset, &owner]).await?;
        let rest = format!("{owned} ORDER BY dataset, number OFFSET $3 LIMIT $4");
        let (offset, limit) = (wanted.start as i64, wanted.len() as i64);
        let mut versions =
            Self::select(sql, storage, &rest, &[&dataset, &owner, &offset, &limit]).await?;
        // An owner must not learn that a later version of someone else's was accepted.
        for version in versions
            .iter_mut()
            .filter(|version| owner.is_some() && version.last_accepted.is_some())
        {
            let own = format!(
                "SELECT max(number) FROM valid_acceptance WHERE dataset = $1 AND {IS_OWNED}"
            );
            version.last_accepted = sql
                .value(&own, &[&version.announced.dataset, &owner])
                .await?;
        }
        Ok((total as usize, versions))
    }

    /// Gives `each` the matching versions as they arrive, by dataset and number.
    pub async fn search<E: From<Fault>>(
        client: &mut Client,
        storage: &Storage,
        filter: &Filter,
        window: &Window,
        mut each: impl FnMut(Self) -> Result<(), E>,
    ) -> Result<(), E> {
        SEARCHABLE
            .search(client, filter, window, |row| {
                each(Self::from_row(storage, row)?)
            })
            .await
    }

    /// Locks and returns the dataset's unannounced versions, until the transaction ends. Another
    /// caller waits, and then gets those that are still unannounced.
    pub async fn lock_unannounced(
        transaction: &Transaction<'_>,
        storage: &Storage,
        dataset: &DatasetId,
    ) -> Result<Vec<Self>, Fault> {
        let rest = "WHERE dataset = $1 AND NOT announced ORDER BY number FOR NO KEY UPDATE";
        Self::select(transaction, storage, rest, &[&dataset]).await
    }
}

impl std::fmt::Display for Accepted {
    fn fmt(&self, f: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        let (at, by) = (self.at.strftime("%Y-%m-%d %H:%M:%SZ"), self.by.as_deref());
        write!(f, "{at} by {}", by.unwrap_or("(erased)"))?;
        self.doubts
            .iter()
            .try_for_each(|doubt| write!(f, " (doubtful: {doubt})"))
    }
}
