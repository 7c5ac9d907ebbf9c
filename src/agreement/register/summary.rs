//! One row for each dataset, with what listings show and filter on.

use jiff::Timestamp;
use jiff::civil::Date;
use serde::{Deserialize, Serialize};
use tokio_postgres::Row;
use uuid::Uuid;

use super::record_names::RecordNames;
use super::search::{Filter, Searchable, Window};
use crate::dataset::{Category, DatasetId, Key};
use crate::infra::Fault;
use crate::infra::postgres::{
    Client, FromRow, Parameters, Sql, Transaction, from_row, json_column, text_column,
};
use crate::names::{self, Scope};
use crate::records::Applied;
use crate::text::keyword::keywords;

/// The record keys that a summary is made from.
const KEYS: [Key; 8] = [
    Key::CoDepositors,
    Key::Doi,
    Key::Handle,
    Key::Metadata,
    Key::Depositor,
    Key::Access,
    Key::License,
    Key::Submitted,
];

keywords! {
    State as "state" {
        Live = "live",
        /// It lacks a required key.
        Waiting = "waiting",
        Deleted = "deleted",
        /// Nothing has been stored about it since an erasure.
        Erased = "erased",
    }
}
text_column!(State);

/// What a dataset, or one version of its agreement, is found by.
#[derive(Debug, Clone, Default, Serialize, Deserialize, utoipa::ToSchema)]
pub struct Facts {
    pub title: Option<String>,
    /// `Name <address>`
    pub depositor: Option<String>,
    /// The depositor's account.
    pub eperson: Option<Uuid>,
    /// A URL, or `none`.
    pub license: Option<String>,
    pub category: Option<Category>,
    pub submitted: Option<Date>,
}

impl Facts {
    pub const COLUMNS: &str = "title, depositor, eperson, license, category, submitted";
}

from_row! { Facts: title, depositor, eperson, license, category, submitted }

#[derive(Debug, Serialize, utoipa::ToSchema)]
#[serde(rename_all = "camelCase")]
#[schema(as = DatasetSummary)]
pub struct Summary {
    pub id: String,
    pub version: i64,
    pub state: State,
    #[serde(flatten)]
    pub facts: Facts,
    /// The number of its newest agreement.
    pub agreement: Option<i32>,
    pub agreement_created_at: Option<Timestamp>,
    /// The highest number that has been accepted.
    pub last_accepted: Option<i32>,
}

const SEARCHABLE: Searchable = Searchable {
    table: "dataset_summary",
    order: "dataset",
    not_accepted: "number > coalesce(accepted, 0)",
    stored: "
        dataset, number, created_at, accepted, title, depositor, eperson, license, category,
        submitted, words",
    has_words: true,
    derived: " (SELECT version FROM arrived_record WHERE id = found.dataset),
        (SELECT state FROM record_state WHERE id = found.dataset)",
};

/// Gives `each` the matching datasets as they arrive, in the order of their ids.
pub async fn search<E: From<Fault>>(
    client: &mut Client,
    filter: &Filter,
    window: &Window,
    mut each: impl FnMut(Summary) -> Result<(), E>,
) -> Result<(), E> {
    let summary = |row: &Row| -> Result<_, Fault> {
        Ok(Summary {
            id: row.try_get("dataset")?,
            version: row.try_get("version")?,
            state: row.try_get("state")?,
            facts: Facts::from_row(row)?,
            agreement: row.try_get("number")?,
            agreement_created_at: row.try_get("created_at")?,
            last_accepted: row.try_get("accepted")?,
        })
    };
    SEARCHABLE
        .search(client, filter, window, |row| each(summary(row)?))
        .await
}

/// What the dataset is found by now.
pub async fn facts(sql: &impl Sql, id: &DatasetId) -> Result<Facts, Fault> {
    let query = format!(
        "SELECT {} FROM dataset_summary WHERE dataset = $1",
        Facts::COLUMNS
    );
    Ok(sql
        .all::<_, Vec<_>>(&query, &[id])
        .await?
        .pop()
        .unwrap_or_default())
}

/// Brings the summary up to what an event did to the record, in the event's transaction.
pub async fn follow_record(
    transaction: &Transaction<'_>,
    id: &DatasetId,
    applied: &Applied,
) -> Result<(), Fault> {
    match applied.is_new {
        // Nobody else can see a new record yet, so its summary needs no lock.
        true => write(transaction, id).await,
        false if applied.changed.iter().any(|key| KEYS.contains(key)) => {
            renew(transaction, id).await
        }
        false => Ok(()),
    }
}

/// Makes the summary again, after a change of the record, its agreements or their acceptances.
///
/// The record may also have given its depositor another account. Every version that names that
/// depositor then passes to the new account.
pub(super) async fn renew(transaction: &Transaction<'_>, id: &DatasetId) -> Result<(), Fault> {
    // The lock comes first, so that the last to write has read what all the others committed.
    let lock = "
        INSERT INTO dataset_summary (dataset) SELECT id FROM arrived_record WHERE id = $1
        ON CONFLICT (dataset) DO UPDATE SET number = NULL WHERE false";
    transaction.run(lock, &[&id]).await?;
    write(transaction, id).await
}

async fn write(transaction: &Transaction<'_>, id: &DatasetId) -> Result<(), Fault> {
    let columns = format!("number, created_at, accepted, {}", Facts::COLUMNS);
    let query = "
        SELECT to_jsonb(facts) AS facts, to_jsonb(facts) || to_jsonb(names) AS names
        FROM dataset_facts facts, record_names names WHERE facts.dataset = $1 AND names.dataset = $1";
    let update = format!(
        "WITH fresh AS MATERIALIZED (
             SELECT {columns}, $3::text FROM jsonb_populate_record(NULL::dataset_summary, $2)),
         accounts AS (
             UPDATE agreement SET eperson = fresh.eperson FROM fresh
             WHERE dataset = $1 AND agreement.depositor = fresh.depositor
                 AND agreement.eperson IS DISTINCT FROM fresh.eperson),
         first AS (
             INSERT INTO dataset_summary (dataset, {columns}, words) SELECT $1, * FROM fresh
             WHERE NOT EXISTS (SELECT FROM dataset_summary WHERE dataset = $1))
         UPDATE dataset_summary SET ({columns}, words) = (TABLE fresh)
         WHERE dataset = $1 AND EXISTS (TABLE fresh EXCEPT SELECT {columns}, words)"
    );
    if let Some(row) = transaction.row(query, &[&id]).await? {
        let fresh: serde_json::Value = row.try_get("facts")?;
        let named: RecordNames = json_column(&row, "names")?;
        let (words, labels) = (named.words(id), named.labels(id));
        let values: Parameters<'_> = &[&id, &fresh, &words];
        tokio::try_join!(
            transaction.run(&update, values),
            names::replace(transaction, Scope::Record(id), &labels)
        )?;
    }
    super::doubts::renew(transaction, id).await
}

/// Gives words to some summaries that an earlier release wrote. Returns how many.
pub async fn fold_some(client: &mut Client) -> Result<usize, Fault> {
    let query = "SELECT dataset FROM dataset_summary WHERE words IS NULL LIMIT 500";
    let found: Vec<DatasetId> = client.values(query, &[]).await?;
    for id in &found {
        let transaction = client.transaction().await?;
        renew(&transaction, id).await?;
        transaction.commit().await?;
    }
    Ok(found.len())
}

/// For those of the datasets that have one, the highest number that has been accepted.
pub async fn last_accepted(
    sql: &impl Sql,
    datasets: &[&DatasetId],
) -> Result<std::collections::HashMap<DatasetId, i32>, Fault> {
    let query = "SELECT dataset, accepted FROM dataset_summary WHERE dataset = ANY($1) AND accepted IS NOT NULL";
    sql.all(query, &[&datasets]).await
}
