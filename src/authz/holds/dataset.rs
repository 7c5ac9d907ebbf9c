//! Works out a dataset's ceiling from its stored record and the refused event.

use std::collections::BTreeMap;
use std::sync::Arc;

use serde_json::json;

use tokio_postgres::types::Json;
use uuid::Uuid;

use super::Hold;
use super::ceiling::{Allowed, DatasetCeiling, FileChanges};
use crate::authz::parts::{Level, file_levels, item_uuid};
use crate::authz::projection::datasets::{Claimed, claimed};
use crate::dataset::{DatasetId, FileAccess, Key, Record};
use crate::infra::postgres::{Sql, json_column};
use crate::infra::{Fault, compute};
use crate::records;
use crate::text::sha256;

/// All in the stored record that a ceiling depends on.
#[derive(Debug)]
struct Stored {
    record: Record,
    claimed: Claimed,
    /// See [`FileChanges::basis`].
    files_basis: Vec<i64>,
}

/// Works out again those holds whose keys or basis have changed.
pub async fn derive(sql: &impl Sql, id: &DatasetId, holds: &[Hold]) -> Result<(), Fault> {
    let versions = records::key_versions(sql, id).await?;
    let version_of = |key| versions.get(&key).copied().unwrap_or(-1);
    let record = records::load_keys(sql, id, &[Key::Access, Key::Published, Key::Uuid]).await?;
    let claimed = claimed(sql, id, item_uuid(id, record.uuid)).await?;
    let is_live = i64::from(claimed != Claimed::Nothing);
    let files_basis = vec![version_of(Key::Files), version_of(Key::Uuid), is_live];
    let stored = Arc::new(Stored {
        record,
        claimed,
        files_basis,
    });
    // A release that prints this differently only works each hold out once more.
    let printed = stored.clone();
    let basis = compute(move || sha256(format!("{printed:?}"))).await;

    for hold in holds {
        let mut keys = hold.keys.clone();
        keys.retain(|&key| version_of(key) <= hold.through);
        if keys.is_empty() {
            hold.remove(sql).await?;
        } else if keys != hold.keys || hold.basis.as_ref() != Some(&basis) {
            work_out(sql, id, hold, &keys, stored.clone(), basis.clone()).await?;
        }
    }
    Ok(())
}

async fn work_out(
    sql: &impl Sql,
    id: &DatasetId,
    hold: &Hold,
    keys: &[Key],
    stored: Arc<Stored>,
    basis: String,
) -> Result<(), Fault> {
    let row = hold.ceiling(sql).await?;
    let before: DatasetCeiling = compute(move || json_column(&row, "ceiling")).await?;
    // Comparing the files takes long, so it is done again only when one side has changed.
    let compares_files = stored.files_basis != before.files.basis;
    let mut refused = load_reading(sql, hold, compares_files).await?;
    let mut merged = stored.record.clone();
    for &key in keys {
        merged.take_key(key, &mut refused);
    }
    let mut files = before.files;
    if compares_files {
        files = FileChanges {
            basis: stored.files_basis.clone(),
            ..compare_files(sql, id, hold, keys, stored.record.uuid, &mut merged).await?
        };
    }

    let is_incomplete = keys
        .iter()
        .any(|key| matches!(key, Key::Metadata | Key::Depositor));
    let grants = ![merged.published, merged.permissions].contains(&Some(false)) && !is_incomplete;
    let category = |record: &Record| record.access.as_ref().map(|access| access.category);
    let ceiling = DatasetCeiling {
        all_follow_category: stored.claimed == Claimed::Format1
            && category(&merged) != category(&stored.record),
        access: merged.access.filter(|_| grants),
        files,
        basis,
    };
    let (closes, ceiling) = compute(move || (closes(&stored, &ceiling), json!(ceiling))).await;
    let update = "
        UPDATE authz_hold SET keys = $3, ceiling = $4, closes = $5 WHERE (letter, body) = ($1, $2)";
    sql.run(
        update,
        &[&hold.letter, &hold.body, &keys, &ceiling, &closes],
    )
    .await
    .map(drop)
}

async fn load_reading(sql: &impl Sql, hold: &Hold, with_files: bool) -> Result<Record, Fault> {
    let query = "
        SELECT json_object_agg(key, value) AS reading FROM authz_hold, json_each(reading)
        WHERE (letter, body) = ($1, $2) AND ($3 OR key <> $4)";
    let row = sql
        .one(query, &[&hold.letter, &hold.body, &with_files, &Key::Files])
        .await?;
    compute(move || json_column(&row, "reading")).await
}

/// Stores the files whose level the refused event changes, and sums the changes up.
async fn compare_files(
    sql: &impl Sql,
    id: &DatasetId,
    hold: &Hold,
    keys: &[Key],
    stored_uuid: Option<Uuid>,
    merged: &mut Record,
) -> Result<FileChanges, Fault> {
    let (item, refused_item) = (item_uuid(id, stored_uuid), item_uuid(id, merged.uuid));
    let refused = merged.files.take().filter(|_| keys.contains(&Key::Files));
    let mut changes = FileChanges {
        drops_item: refused_item != item,
        drops_all_files: refused.as_ref().is_some_and(Vec::is_empty),
        ..FileChanges::default()
    };
    let mut changed = BTreeMap::new();
    if !changes.drops_all_files && (refused.is_some() || changes.drops_item) {
        let stored = records::load_keys(sql, id, &[Key::Files])
            .await?
            .files
            .unwrap_or_default();
        (changed, changes.moves) = compute(move || {
            let after = file_levels(refused_item, refused.as_ref().unwrap_or(&stored));
            let (mut changed, mut moves) = (BTreeMap::new(), std::collections::BTreeSet::new());
            for (file, level) in file_levels(item, &stored) {
                let new_level = after.get(&file).copied().unwrap_or(DatasetCeiling::DROPPED);
                moves.insert((level, new_level));
                if new_level != level {
                    changed.insert(file, new_level);
                }
            }
            (changed, moves)
        })
        .await;
    }
    let update = "UPDATE authz_hold SET file_levels = $3 WHERE (letter, body) = ($1, $2)";
    sql.run(update, &[&hold.letter, &hold.body, &Json(changed)])
        .await?;
    Ok(changes)
}

/// Whether anyone may read something by the stored record that the ceiling does not allow.
fn closes(
    Stored {
        record, claimed, ..
    }: &Stored,
    ceiling: &DatasetCeiling,
) -> bool {
    let Some(access) = record
        .access
        .as_ref()
        .filter(|_| record.published != Some(false))
    else {
        return false;
    };
    let levels: Vec<_> = match claimed {
        Claimed::Nothing => return false,
        Claimed::Levels(levels) => levels.iter().copied().collect(),
        Claimed::Format1 => vec![
            Level::Item,
            Level::DEFAULT,
            Level::Stated(FileAccess::Anonymous),
        ],
    };
    let moves = &ceiling.files.moves;
    let staying = levels
        .into_iter()
        .filter(|&level| moves.is_empty() || level == Level::Item);
    staying
        .map(|level| (level, level))
        .chain(moves.iter().copied())
        .any(|(level, new_level)| {
            let allowed = ceiling.readers(new_level).into_iter();
            let allowed = Allowed::new(allowed.map(|(principal, start)| ((), principal, start)));
            let mut given = level.readers(access).into_iter();
            given.any(|(principal, start)| !allowed.includes((), principal, start))
        })
}
