//! The items and files that datasets have had, which their records may no longer name.

use std::collections::{BTreeSet, HashMap, HashSet};

use jiff::Timestamp;
use uuid::Uuid;

use crate::authz::parts::{file_uuid, item_uuid};
use crate::dataset::DatasetId;
use crate::infra::postgres::Sql;
use crate::infra::{Fault, compute};

/// The dataset's item, or its file with exactly this path: the one that it had at that time, or
/// else the last that it had.
pub async fn find(
    sql: &impl Sql,
    dataset: &DatasetId,
    path: Option<&str>,
    at: Timestamp,
) -> Result<Option<Uuid>, Fault> {
    const BEST_FIRST: &str = "ORDER BY since <= $2 AND coalesce(until > $2, true) DESC, until DESC";
    let query = format!(
        "SELECT id FROM authz_claim_ever
         WHERE (dataset, audience, type || '') = ($1, 'ITEM', 'core.item') {BEST_FIRST}"
    );
    let items: Vec<Uuid> = sql.values(&query, &[dataset, &at]).await?;
    let Some(path) = path else {
        return Ok(items.first().copied());
    };
    let made = Vec::from_iter(items.iter().map(|&item| file_uuid(item, path)));
    let query = format!(
        "SELECT id FROM authz_claim_ever
         WHERE dataset = $1 AND coalesce(path = $3, id = ANY($4)) {BEST_FIRST} LIMIT 1"
    );
    sql.value_if_any(&query, &[dataset, &at, &path, &made])
        .await
}

/// The last dataset that has had the object as a part.
pub async fn dataset_of(sql: &impl Sql, object: Uuid) -> Result<Option<DatasetId>, Fault> {
    let query = "SELECT dataset FROM authz_claim_ever WHERE id = $1 ORDER BY until DESC LIMIT 1";
    sql.value_if_any(query, &[&object]).await
}

/// The paths of those of the files that a dataset has dropped, unless they have been erased.
pub async fn paths(sql: &impl Sql, files: &[Uuid]) -> Result<HashMap<Uuid, String>, Fault> {
    let query = "
        SELECT id, dataset, path FROM authz_claim_past
        WHERE id = ANY($1) AND type || '' = 'core.bitstream' ORDER BY removed";
    let (mut found, mut datasets, mut wanted) = (HashMap::new(), BTreeSet::new(), HashSet::new());
    for row in sql.rows(query, &[&files]).await? {
        let id: Uuid = row.try_get("id")?;
        match row.try_get("path")? {
            Some(path) => drop(found.insert(id, path)),
            None => {
                datasets.insert(row.try_get::<_, DatasetId>("dataset")?);
                wanted.insert(id);
            }
        }
    }
    // The other files' UUIDs were made from one of the dataset's items and one of its paths.
    for dataset in datasets {
        let query = "SELECT items, paths FROM authz_history WHERE dataset = $1";
        let named: Vec<(Vec<Option<Uuid>>, Vec<String>)> = sql.all(query, &[&dataset]).await?;
        let made = compute(move || {
            let mut made = Vec::new();
            for (items, paths) in &named {
                for item in items.iter().map(|&item| item_uuid(&dataset, item)) {
                    made.extend(paths.iter().map(|it| (file_uuid(item, it), it.clone())));
                }
            }
            made
        });
        found.extend(made.await.into_iter().filter(|(id, _)| wanted.contains(id)));
    }
    Ok(found)
}
