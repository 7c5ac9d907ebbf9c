//! What was last published about each object, group and dataset, and the digests of the buckets.

use std::collections::HashMap;

use jiff::Timestamp;
use uuid::Uuid;

use super::IN_RANGES;
use crate::dspace::buckets::{self, Pass};
use crate::dspace::publish::{DELETED, Description};
use crate::dspace::row_kinds::RowKind;
use crate::event::SubjectKind;
use crate::infra::Fault;
use crate::infra::postgres::{FromRow, Sql, from_row};

pub type Key = (SubjectKind, Uuid);

pub struct Published {
    /// The digest of the last event, or `None` if that event may not have arrived.
    pub digest: Option<i64>,
    pub is_missing: bool,
}

from_row! { Published: digest, is_missing }

/// Events whose versions are committed.
pub struct Staged {
    pass: i64,
    pub events: Vec<(Description, i64)>,
}

/// Returns what was last published about each object and group in the pass.
pub async fn in_pass(sql: &impl Sql, pass: &Pass) -> Result<HashMap<Key, Published>, Fault> {
    let query = format!(
        "SELECT entity.* FROM {IN_RANGES}, LATERAL (
             SELECT kind, id, digest, missing IS NOT NULL AS is_missing FROM dspace_entity
             WHERE id BETWEEN first AND last AND kind <> 'dataset' OFFSET 0) entity"
    );
    let rows = sql.rows(&query, &[&pass.firsts, &pass.lasts]).await?;
    let entry = |row| Ok((Key::from_row(row)?, Published::from_row(row)?));
    rows.iter().map(entry).collect()
}

/// Gives each description its version: the time in milliseconds, or more if that is not higher
/// than the last. The clock covers a store that was restored, and the last version a clock that
/// was set back.
pub async fn stage(sql: &impl Sql, descriptions: Vec<Description>) -> Result<Staged, Fault> {
    let now = Timestamp::now().as_millisecond();
    let pass = sql
        .value("SELECT confirmed + 1 AS pass FROM dspace_site", &[])
        .await?;
    let statement = "
        INSERT INTO dspace_entity AS known (kind, id, digest, version, pass)
        SELECT *, $4, $5 FROM unnest($1::text[], $2::uuid[], $3::bigint[])
        ON CONFLICT (id, kind) DO UPDATE SET digest = excluded.digest, pass = $5, missing = NULL,
            version = greatest(least(known.version, 9223372036854775806) + 1, $4)
        RETURNING kind, id, version";
    let (kinds, ids, digests): (Vec<_>, Vec<_>, Vec<_>) = descriptions
        .iter()
        .map(|one| (one.kind, one.id, one.digest))
        .collect();
    let rows = sql
        .rows(statement, &[&kinds, &ids, &digests, &now, &pass])
        .await?;
    let mut versions = HashMap::<Key, i64>::new();
    for row in &rows {
        versions.insert(Key::from_row(row)?, row.try_get("version")?);
    }
    let versioned = |description: Description| {
        let version = versions[&(description.kind, description.id)];
        (description, version)
    };
    Ok(Staged {
        pass,
        events: descriptions.into_iter().map(versioned).collect(),
    })
}

pub async fn confirm(sql: &impl Sql, staged: &Staged) -> Result<(), Fault> {
    let statement = "
        UPDATE dspace_site SET confirmed = $1, last_kind = coalesce($2, last_kind),
            last_id = coalesce($3, last_id), last_version = coalesce($4, last_version)";
    let last = staged
        .events
        .last()
        .filter(|(last, _)| last.kind != SubjectKind::Dataset);
    let (kind, id) = last.map(|(last, _)| (last.kind, last.id)).unzip();
    let version = last.map(|(_, version)| version);
    sql.run(statement, &[&staged.pass, &kind, &id, &version])
        .await
        .map(drop)
}

/// Notes objects that have gone from DSpace, or that are back.
pub async fn set_missing(sql: &impl Sql, objects: &[Uuid], is_missing: bool) -> Result<(), Fault> {
    let statement = "
        UPDATE dspace_entity SET missing = CASE WHEN $2 THEN 'new' END
        WHERE id = ANY($1) AND kind = 'object'";
    sql.run(statement, &[&objects, &is_missing]).await.map(drop)
}

/// How many objects have gone and are not deleted yet.
#[derive(Debug, Clone, Copy, Default)]
pub struct Missing {
    /// How many have gone since the follower last decided on deletions.
    pub new: i64,
    pub held: i64,
}

pub async fn count_missing(sql: &impl Sql) -> Result<Missing, Fault> {
    let query = "
        SELECT count(*) FILTER (WHERE missing = 'new') AS new,
            count(*) FILTER (WHERE missing = 'held') AS held
        FROM dspace_entity WHERE missing IS NOT NULL";
    Ok(Missing::from_row(&sql.one(query, &[]).await?)?)
}

from_row! { Missing: new, held }

/// Counts the objects whose last event was not a deletion.
pub async fn count_objects(sql: &impl Sql) -> Result<i64, Fault> {
    let query =
        "SELECT count(*) FROM dspace_entity WHERE kind = 'object' AND digest IS DISTINCT FROM $1";
    sql.value(query, &[&DELETED]).await
}

pub async fn hold_missing(sql: &impl Sql) -> Result<(), Fault> {
    sql.run(
        "UPDATE dspace_entity SET missing = 'held' WHERE missing = 'new'",
        &[],
    )
    .await
    .map(drop)
}

/// Some of the missing objects: the new ones, or also those that are held.
pub async fn next_missing(sql: &impl Sql, also_held: bool) -> Result<Vec<Uuid>, Fault> {
    let query = "
        SELECT id FROM dspace_entity WHERE missing IS NOT NULL AND (missing = 'new' OR $1)
        LIMIT 10000";
    sql.values(query, &[&also_held]).await
}

/// Returns the buckets that have no stored digests, and so have to be read.
pub async fn buckets_without_digests(sql: &impl Sql) -> Result<Vec<usize>, Fault> {
    let query =
        "SELECT generate_series(0, $1 - 1) AS bucket EXCEPT SELECT bucket FROM dspace_bucket";
    super::buckets_in(&sql.rows(query, &[&(buckets::COUNT as i32)]).await?)
}

/// Returns each bucket's stored digest for one kind of row.
pub async fn digests_of(
    sql: &impl Sql,
    row_kind: RowKind,
) -> Result<HashMap<usize, Option<i64>>, Fault> {
    let query = "SELECT bucket, digests[$1 + 1] AS digest FROM dspace_bucket";
    let digests: Vec<(i32, _)> = sql.all(query, &[&(row_kind as i32)]).await?;
    Ok(digests
        .into_iter()
        .map(|(bucket, digest)| (bucket as usize, digest))
        .collect())
}

pub async fn save_bucket_digests(
    sql: &impl Sql,
    digests: &HashMap<usize, Vec<i64>>,
) -> Result<(), Fault> {
    let statement = "
        INSERT INTO dspace_bucket
        SELECT key::int, ARRAY(SELECT json_array_elements_text(value)::bigint) FROM json_each($1)
        ON CONFLICT (bucket) DO UPDATE SET digests = excluded.digests";
    sql.run(statement, &[&tokio_postgres::types::Json(digests)])
        .await
        .map(drop)
}
