//! Compares the projection with its inputs, and fixes it.
//!
//! Both go through the inputs a piece at a time, each in one transaction that touches only rows
//! that are wrong. Workers and reads go on meanwhile.

use deadpool_postgres::Object as Client;
use tokio_postgres::IsolationLevel;
use uuid::Uuid;

pub use super::rows::Mode;
use super::{contests, datasets, entities};
use crate::authz::history::Cause;
use crate::dataset::DatasetId;
use crate::event::{Group, Object};
use crate::infra::Fault;
use crate::infra::backoff::briefly;
use crate::infra::postgres::{Database, Sql, Transaction, first_column, json_column, kept_alive};
use crate::records;

const PIECE: usize = 1000;

#[derive(Debug, Default)]
pub struct Verification {
    pub checked: u64,
    /// The inputs whose rows differ, each as its kind and id.
    pub differing: Vec<String>,
}

pub async fn count_inputs(database: &Database) -> Result<i64, Fault> {
    let client = database.client().await?;
    let entities: i64 = client
        .value("SELECT count(*) FROM authz_input", &[])
        .await?;
    Ok(entities + records::count_all(&client).await?)
}

pub async fn verify(
    database: &Database,
    mode: Mode,
    progress: impl Fn(u64),
) -> Result<Verification, Fault> {
    let mut verification = Verification::default();
    let mut note = |kind: &str, checked: usize, mut differing: Vec<String>| {
        differing.sort();
        differing.dedup();
        verification
            .differing
            .extend(differing.iter().map(|id| format!("{kind} {id}")));
        verification.checked += checked as u64;
        progress(verification.checked);
    };
    // Owners are taken from the projection too, so that rows without an input are found.
    for (kind, owners) in [
        (
            "object",
            &[("authz_object", "id"), ("authz_grant", "object")][..],
        ),
        ("group", &[("authz_member", "member_of")]),
    ] {
        let inputs = format!("(SELECT id FROM authz_input WHERE kind = '{kind}') input");
        let query = next_owners(&[&[(inputs.as_str(), "id")], owners].concat());
        let mut from = Some(Uuid::nil());
        while let Some(first) = from {
            let ids: Vec<Uuid> = database.values(&query, &[&first]).await?;
            let (piece, next) = ids.split_at(ids.len().min(PIECE));
            note(
                kind,
                piece.len(),
                briefly(|| verify_entities(database, mode, kind, piece)).await?,
            );
            from = next.first().copied();
        }
    }
    let query = next_owners(&[("authz_claim", "dataset"), ("authz_reader", "dataset")]);
    let mut from = Some(String::new());
    while let Some(first) = from {
        let client = database.client().await?;
        let mut ids = records::all_from(&client, &first, PIECE as i64 + 1).await?;
        ids.extend(
            client
                .values::<DatasetId, Vec<_>>(&query, &[&first])
                .await?,
        );
        drop(client);
        ids.sort();
        ids.dedup();
        for id in ids.iter().take(PIECE) {
            let differs = briefly(|| verify_dataset(database, mode, id)).await?;
            note(
                "dataset",
                1,
                differs.then(|| id.to_string()).into_iter().collect(),
            );
        }
        from = ids.get(PIECE).map(DatasetId::to_string);
    }
    Ok(verification)
}

/// Builds the query for one piece of the owners from `$1` on, and the first of the next piece.
fn next_owners(columns: &[(&str, &str)]) -> String {
    let select = |(table, column): &(&str, &str)| {
        format!(
            "(SELECT DISTINCT {column} AS id FROM {table} WHERE {column} >= $1 ORDER BY 1
                 LIMIT {PIECE} + 1)"
        )
    };
    format!(
        "{} ORDER BY 1 LIMIT {PIECE} + 1",
        columns
            .iter()
            .map(select)
            .collect::<Vec<_>>()
            .join(" UNION ")
    )
}

/// Comparing needs one snapshot. When fixing, the caller also locks the inputs; if one has changed
/// since the snapshot, Postgres fails the transaction and it is tried again.
async fn begin(client: &mut Client) -> Result<Transaction<'_>, Fault> {
    let transaction = client
        .build_transaction()
        .isolation_level(IsolationLevel::RepeatableRead)
        .start()
        .await?;
    let cause = Cause::action("`rightsd authz rebuild`", None);
    cause.note(&transaction).await?;
    Ok(transaction)
}

async fn verify_entities(
    database: &Database,
    mode: Mode,
    kind: &str,
    ids: &[Uuid],
) -> Result<Vec<String>, Fault> {
    let mut client = database.client().await?;
    let transaction = begin(&mut client).await?;
    let lock = if mode == Mode::Write {
        "FOR UPDATE"
    } else {
        ""
    };
    let query = format!(
        "SELECT id, coalesce(data, 'null') AS data FROM authz_input
         WHERE kind = $1 AND id = ANY($2) ORDER BY id {lock}"
    );
    let rows = transaction.rows(&query, &[&kind, &ids]).await?;
    let differing = if kind == "object" {
        let objects: Vec<Option<Object>> = rows
            .iter()
            .map(|row| json_column(row, "data"))
            .collect::<Result<_, _>>()?;
        let found = first_column::<_, Vec<Uuid>>(&rows)?.into_iter();
        let objects: Vec<_> = found.zip(objects.iter().map(Option::as_ref)).collect();
        entities::project_objects(&transaction, mode, ids, &objects).await?
    } else {
        let groups: Vec<Option<Group>> = rows
            .iter()
            .map(|row| json_column(row, "data"))
            .collect::<Result<_, _>>()?;
        entities::project_groups(
            &transaction,
            mode,
            ids,
            &groups.iter().flatten().collect::<Vec<_>>(),
        )
        .await?
    };
    transaction.commit().await?;
    Ok(differing)
}

async fn verify_dataset(database: &Database, mode: Mode, id: &DatasetId) -> Result<bool, Fault> {
    let mut client = database.client().await?;
    let transaction = begin(&mut client).await?;
    if mode == Mode::Write {
        records::lock(&transaction, id).await?;
    }
    let differs = kept_alive(&transaction, datasets::verify(&transaction, mode, id)).await?;
    transaction.commit().await?;
    if mode == Mode::Write {
        contests::note_dataset(&client, id).await?;
    }
    Ok(differs)
}
