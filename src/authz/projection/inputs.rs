//! The newest version of each object and group, from which their rows are derived.

use std::collections::{BTreeMap, HashMap};

use tokio_postgres::types::Json;
use uuid::Uuid;

use super::entities::{project_groups, project_objects};
use super::rows::Mode;
use crate::event::{Entity, EntityState, SubjectKind};
use crate::infra::Fault;
use crate::infra::postgres::{FromRow, Sql, Transaction, optional_json_column, text_column};
use crate::records::{OnOutOfScale, Stored, highest_in_scale};
use serde::de::DeserializeOwned;

text_column!(SubjectKind);

type Key = (SubjectKind, Uuid);

fn key(entity: &Entity) -> Key {
    (entity.state.kind(), entity.id)
}

/// Stores and projects the entities, and gives the result for each. Two versions of one entity
/// must not be out of scale with each other, since only the higher one is tried.
pub async fn apply(
    transaction: &Transaction<'_>,
    entities: &[Entity],
    on_out_of_scale: OnOutOfScale,
) -> Result<Vec<Stored>, Fault> {
    // Sorted by key, so that workers lock rows in one order and cannot deadlock.
    let mut newest = BTreeMap::new();
    for entity in entities {
        let known = newest.entry(key(entity)).or_insert(entity);
        if known.version < entity.version {
            *known = entity;
        }
    }
    if on_out_of_scale == OnOutOfScale::Reset {
        for entity in newest.values().copied() {
            reset_version(transaction, entity).await?;
        }
    }
    let mut written = write(transaction, &newest).await?;
    project(
        transaction,
        newest
            .values()
            .copied()
            .filter(|entity| written.contains_key(&key(entity))),
    )
    .await?;

    let mut stored = HashMap::new();
    if written.len() < entities.len() {
        stored = stored_versions(transaction, &newest).await?;
    }
    let result = |entity: &Entity| {
        let key = key(entity);
        let is_newest = std::ptr::eq(newest[&key], entity);
        match is_newest.then(|| written.remove(&key)).flatten() {
            Some(result) => result,
            None => match &stored[&key] {
                (version, digest) if *version == entity.version && *digest != entity.digest => {
                    Stored::Conflict
                }
                (version, _) => Stored::behind(entity.version, *version),
            },
        }
    };
    Ok(entities.iter().map(result).collect())
}

pub(in crate::authz) async fn version(
    sql: &impl Sql,
    kind: SubjectKind,
    id: Uuid,
) -> Result<Option<i64>, Fault> {
    let query = "SELECT version FROM authz_input WHERE (kind, id) = ($1, $2)";
    sql.value_if_any(query, &[&kind, &id]).await
}

/// Loads an object or a group. Returns `None` if it is unknown or deleted.
pub(in crate::authz) async fn load<T: DeserializeOwned>(
    sql: &impl Sql,
    kind: SubjectKind,
    id: Uuid,
) -> Result<Option<T>, Fault> {
    let query = "SELECT data FROM authz_input WHERE (kind, id) = ($1, $2)";
    sql.row(query, &[&kind, &id])
        .await?
        .map_or(Ok(None), |row| optional_json_column(&row, "data"))
}

async fn reset_version(sql: &impl Sql, entity: &Entity) -> Result<(), Fault> {
    let statement = "
        UPDATE authz_input SET abandoned_version = version, version = -1
        WHERE (kind, id) = ($1, $2) AND version > $3";
    sql.run(
        statement,
        &[
            &entity.state.kind(),
            &entity.id,
            &highest_in_scale(entity.version),
        ],
    )
    .await
    .map(drop)
}

/// Writes the entities that are newer than the stored ones, and gives those.
async fn write(
    sql: &impl Sql,
    entities: &BTreeMap<Key, &Entity>,
) -> Result<HashMap<Key, Stored>, Fault> {
    let (kinds, ids): (Vec<_>, Vec<_>) = entities.keys().copied().unzip();
    let versions: Vec<_> = entities.values().map(|entity| entity.version).collect();
    let digests: Vec<_> = entities
        .values()
        .map(|entity| entity.digest.as_slice())
        .collect();
    let data: Vec<_> = entities
        .values()
        .map(|entity| (!entity.state.is_deletion()).then_some(Json(&entity.state)))
        .collect();
    // After a reset, a late event in the abandoned unit stays without effect.
    // Postgres leaves `xmax` at 0 in a row that was inserted and not updated.
    let upsert = "
        INSERT INTO authz_input AS stored (kind, id, version, digest, data)
        SELECT * FROM unnest($1::text[], $2::uuid[], $3::bigint[], $4::bytea[], $5::json[])
        ON CONFLICT (kind, id) DO UPDATE
        SET version = excluded.version, digest = excluded.digest, data = excluded.data
        WHERE stored.version < excluded.version
            AND NOT (excluded.version <= coalesce(stored.abandoned_version, -1)
                AND excluded.version > greatest(stored.version::numeric * 100, $6::bigint))
        RETURNING kind, id, data IS NULL AND xmax = 0
            AND NOT EXISTS (SELECT FROM authz_claim WHERE id = stored.id) AS deletes_unknown";
    let rows = sql
        .rows(
            upsert,
            &[
                &kinds,
                &ids,
                &versions,
                &digests,
                &data,
                &highest_in_scale(0),
            ],
        )
        .await?;
    let written = rows.iter().map(|row| {
        let result = if row.try_get("deletes_unknown")? {
            Stored::DeletedUnknown
        } else {
            Stored::Changed
        };
        Ok((Key::from_row(row)?, result))
    });
    written.collect()
}

async fn project(sql: &impl Sql, entities: impl Iterator<Item = &Entity>) -> Result<(), Fault> {
    let (mut objects, mut group_ids, mut groups) = (Vec::new(), Vec::new(), Vec::new());
    for entity in entities {
        match &entity.state {
            EntityState::Object(object) => objects.push((entity.id, object.as_ref())),
            EntityState::Group(group) => {
                group_ids.push(entity.id);
                groups.extend(group);
            }
        }
    }
    let object_ids: Vec<_> = objects.iter().map(|&(id, _)| id).collect();
    project_objects(sql, Mode::Write, &object_ids, &objects).await?;
    project_groups(sql, Mode::Write, &group_ids, &groups)
        .await
        .map(drop)
}

/// Returns the stored version and digest of each entity.
async fn stored_versions(
    sql: &impl Sql,
    entities: &BTreeMap<Key, &Entity>,
) -> Result<HashMap<Key, (i64, Vec<u8>)>, Fault> {
    let (kinds, ids): (Vec<_>, Vec<_>) = entities.keys().copied().unzip();
    let query = "
        SELECT input.* FROM unnest($1::text[], $2::uuid[]) wanted (kind, id), LATERAL (
            SELECT kind, id, version, digest FROM authz_input
            WHERE (kind, id) = (wanted.kind, wanted.id) OFFSET 0) input";
    let rows = sql.rows(query, &[&kinds, &ids]).await?;
    let stored = |row: &tokio_postgres::Row| {
        Ok((
            Key::from_row(row)?,
            (row.try_get("version")?, row.try_get("digest")?),
        ))
    };
    rows.iter().map(stored).collect()
}
