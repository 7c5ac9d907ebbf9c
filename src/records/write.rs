//! Applying an event to its record.

use serde_json::Value;
use tokio_postgres::types::Json;

use super::{OnOutOfScale, Stored, highest_in_scale, is_out_of_scale};
use crate::dataset::{Change, ChangeKind, DatasetId, Key};
use crate::infra::Fault;
use crate::infra::postgres::{FromRow, Parameters, Sql, Transaction};
use crate::text::json::Digest;

/// What an event did to its record.
#[derive(Debug)]
pub struct Applied {
    pub stored: Stored,
    /// False for a repeat and for a refused version, which leave no trace.
    pub is_recorded: bool,
    /// Whether this was the first event about the dataset.
    pub is_new: bool,
    /// The keys that got another value.
    pub changed: Vec<Key>,
}

/// Applies a change. The record stays locked until the transaction ends.
pub async fn apply(
    transaction: &Transaction<'_>,
    change: &Change,
    digest: &Digest,
    on_out_of_scale: OnOutOfScale,
) -> Result<Applied, Fault> {
    let (id, version) = (&change.id, change.version);
    let unchanged = |stored| {
        Ok(Applied {
            stored,
            is_recorded: false,
            is_new: false,
            changed: Vec::new(),
        })
    };
    let is_new = create_or_lock(transaction, id).await?;
    let mut highest = version;
    if !is_new {
        let (seen, status) = tokio::try_join!(
            seen_before(transaction, id, version, digest, &change.keys),
            super::status(transaction, id)
        )?;
        let erased = status.as_ref().and_then(|status| status.erased_through);
        if let Some(stored) = erased.filter(|&through| version <= through) {
            return unchanged(Stored::Obsolete { stored });
        }
        if let Some(stored) = seen {
            return unchanged(stored);
        }
        highest = status.map_or(version, |status| status.version);
    }
    if is_out_of_scale(version, highest) {
        match on_out_of_scale {
            OnOutOfScale::Refuse => return unchanged(Stored::OutOfScale { stored: highest }),
            OnOutOfScale::Reset => reset_versions(transaction, id, version).await?,
        }
    }
    let remember = "INSERT INTO dataset_event (dataset, version, digest) VALUES ($1, $2, $3)";
    let values: Parameters<'_> = &[id, &version, &digest.as_slice()];
    let (_, written) = tokio::try_join!(
        transaction.run(remember, values),
        write_keys(transaction, change)
    )?;
    let life_changed = update_status(transaction, change).await?;
    let stored = match written {
        _ if is_new && change.kind == ChangeKind::Delete => Stored::DeletedUnknown,
        None if !life_changed => Stored::Obsolete { stored: highest },
        _ => Stored::Changed,
    };
    // A record that gains or loses its agreement and permissions has changed in every respect.
    let changed = if life_changed {
        Key::ALL.to_vec()
    } else {
        written.unwrap_or_default()
    };
    Ok(Applied {
        stored,
        is_recorded: true,
        is_new,
        changed,
    })
}

/// Lowers every version of the record that `version` is out of scale with. They become the last
/// version from before the jump, so that the other events that were refused since still apply.
async fn reset_versions(
    transaction: &Transaction<'_>,
    id: &DatasetId,
    version: i64,
) -> Result<(), Fault> {
    let statement = include_str!("reset_versions.sql");
    transaction
        .run(statement, &[&id, &version, &highest_in_scale(version)])
        .await
        .map(drop)
}

/// Locks the record's row, or creates it and says so. `DO UPDATE` locks the row that it finds, and
/// `WHERE false` keeps it from writing anything.
async fn create_or_lock(transaction: &Transaction<'_>, id: &DatasetId) -> Result<bool, Fault> {
    let statement = "
        INSERT INTO dataset (id) VALUES ($1)
        ON CONFLICT (id) DO UPDATE SET revision = 0 WHERE false";
    Ok(transaction.run(statement, &[&id]).await? > 0)
}

/// Makes an empty record, unless there is one. An agreement's row needs it.
pub async fn create(sql: &impl Sql, id: &DatasetId) -> Result<(), Fault> {
    let statement = "INSERT INTO dataset (id) VALUES ($1) ON CONFLICT DO NOTHING";
    sql.run(statement, &[&id]).await.map(drop)
}

/// Deletes the record as an event of the version `through` would, and also what that very version
/// wrote. Gives the deletion, for the permissions to follow.
pub async fn erase(
    transaction: &Transaction<'_>,
    id: &DatasetId,
    through: i64,
) -> Result<Change, Fault> {
    create_or_lock(transaction, id).await?;
    let statement = "
        WITH keys AS (
            INSERT INTO dataset_key AS stored (dataset, key, version)
            SELECT $1, unnest($3::text[]), $2
            ON CONFLICT (dataset, key) DO UPDATE SET version = $2, value = NULL, resolved = NULL
            WHERE stored.version <= $2)
        UPDATE dataset SET ingested_version = NULL WHERE id = $1 AND ingested_version <= $2";
    transaction
        .run(statement, &[&id, &through, &Key::ALL])
        .await?;
    let deletion = Change {
        id: id.clone(),
        version: through,
        kind: ChangeKind::Delete,
        keys: Key::ALL.to_vec(),
        values: Default::default(),
    };
    update_status(transaction, &deletion).await?;
    Ok(deletion)
}

/// Keeps the record from changing until the transaction ends.
pub async fn lock(transaction: &Transaction<'_>, id: &DatasetId) -> Result<(), Fault> {
    let statement = "SELECT FROM dataset WHERE id = $1 FOR UPDATE";
    transaction.run(statement, &[&id]).await.map(drop)
}

/// Writes those of the change's keys whose stored version is lower, and gives those that got
/// another value. `None` if no key was written.
async fn write_keys(
    transaction: &Transaction<'_>,
    change: &Change,
) -> Result<Option<Vec<Key>>, Fault> {
    let statement = include_str!("write_keys.sql");
    let Change {
        id,
        version,
        keys,
        values,
        ..
    } = change;
    let written: Vec<(Key, bool)> = transaction
        .all(
            statement,
            &[
                &id,
                version,
                keys,
                &Json(values),
                &[Key::Depositor, Key::CoDepositors].as_slice(),
            ],
        )
        .await?;
    let changed = written.iter().filter(|(_, is_changed)| *is_changed);
    Ok((!written.is_empty()).then(|| changed.map(|&(key, _)| key).collect()))
}

/// Brings the record's own row up to date, and tells whether the record has become live or has
/// stopped being so. A live record is complete and not deleted.
async fn update_status(transaction: &Transaction<'_>, change: &Change) -> Result<bool, Fault> {
    // The subquery in RETURNING still sees the row as it was before the update.
    let statement = "
        UPDATE dataset SET revision = revision + 1, version = greatest(version, $2),
            ingested_version = greatest(ingested_version, $3),
            deleted_version = greatest(deleted_version, $4),
            missing = ARRAY(
                SELECT required FROM unnest($5::text[]) WITH ORDINALITY keys (required, place)
                WHERE NOT EXISTS (
                    SELECT FROM dataset_key
                    WHERE dataset = $1 AND key = required AND value IS NOT NULL)
                ORDER BY place)
        WHERE id = $1
        RETURNING NOT deleted AND missing = '{}' AS is_live,
            (SELECT NOT deleted AND missing = '{}' FROM dataset WHERE id = $1) AS was_live";
    let version_if = |kind| (change.kind == kind).then_some(change.version);
    let (ingested, deleted) = (
        version_if(ChangeKind::Ingest),
        version_if(ChangeKind::Delete),
    );
    let (id, required) = (change.id.as_str(), Key::REQUIRED.as_slice());
    let row = transaction
        .one(
            statement,
            &[&id, &change.version, &ingested, &deleted, &required],
        )
        .await?;
    Ok(row.try_get::<_, bool>("is_live")? != row.try_get::<_, bool>("was_live")?)
}

/// If this version has been received before, whether this event repeats it or contradicts it.
///
/// A contradiction counts as a conflict until higher versions have replaced all that either event
/// wrote. `keys` are those that this one writes.
pub async fn seen_before(
    sql: &impl Sql,
    id: &DatasetId,
    version: i64,
    digest: &Digest,
    keys: &[Key],
) -> Result<Option<Stored>, Fault> {
    let query = "
        SELECT digest <> $3 AND (
            EXISTS (SELECT FROM dataset_key WHERE dataset = $1 AND version = $2)
            OR EXISTS (SELECT FROM dataset WHERE id = $1 AND version = $2)
            OR EXISTS (SELECT FROM dataset, unnest($4::text[]) written
                WHERE id = $1 AND coalesce(greatest(ingested_version, deleted_version), -1) < $2
                    AND NOT EXISTS (SELECT FROM dataset_key
                        WHERE dataset = $1 AND key = written AND version > $2))) AS conflicts,
            (SELECT version FROM dataset WHERE id = $1) AS stored
        FROM dataset_event WHERE dataset = $1 AND version = $2";
    let seen = sql
        .row(query, &[&id, &version, &digest.as_slice(), &keys])
        .await?;
    let seen = seen.as_ref().map(FromRow::from_row).transpose()?;
    Ok(seen.map(|(conflicts, stored)| {
        if conflicts {
            Stored::Conflict
        } else {
            Stored::Obsolete { stored }
        }
    }))
}

/// Stores what a key's `value` was looked up to be. The first answer stays, and an answer for a
/// value that has changed meanwhile is dropped.
pub async fn pin(
    sql: &impl Sql,
    id: &DatasetId,
    key: Key,
    value: Value,
    resolved: Value,
) -> Result<(), Fault> {
    let update = "
        UPDATE dataset_key SET resolved = $4
        WHERE dataset = $1 AND key = $2 AND resolved IS NULL
            AND jsonb_strip_nulls(value) = jsonb_strip_nulls($3)";
    sql.run(update, &[&id, &key, &value, &resolved])
        .await
        .map(drop)
}
