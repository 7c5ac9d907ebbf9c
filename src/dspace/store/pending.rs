//! The way from a changed row to the records that print it.

use std::collections::HashMap;
use std::time::Duration;

use uuid::Uuid;

use super::IN_RANGES;
use crate::dataset::Depositor;
use crate::dspace::buckets::{self, Pass};
use crate::dspace::oddity::Kind;
use crate::dspace::publish::DELETED;
use crate::infra::Fault;
use crate::infra::postgres::{FromRow, Sql, from_row, optional_json_column};

/// Stores the digest of each UUID's printed rows, and notes those that changed. `items` are the
/// UUIDs that are items. Call it before the digests of the buckets are saved.
pub async fn note_printed(
    sql: &impl Sql,
    pass: &Pass,
    digests: &HashMap<Uuid, i64>,
    items: &[Uuid],
) -> Result<(), Fault> {
    let statement = format!(
        include_str!("note_printed.sql"),
        IN_RANGES = IN_RANGES,
        bucket = buckets::of_column("id")
    );
    let (ids, digests): (Vec<Uuid>, Vec<i64>) = digests.iter().unzip();
    sql.run(
        &statement,
        &[&pass.firsts, &pass.lasts, &ids, &digests, &items],
    )
    .await
    .map(drop)
}

/// Returns the next UUIDs to trace to items.
pub async fn untraced(sql: &impl Sql, limit: i64) -> Result<Vec<Uuid>, Fault> {
    let query = "SELECT id FROM dspace_pending WHERE NOT is_traced ORDER BY id LIMIT $1";
    sql.values(query, &[&limit]).await
}

/// Returns the next items to build records for: any, or those last noted `quiet_for` ago or earlier.
pub async fn settled(
    sql: &impl Sql,
    quiet_for: Option<Duration>,
    limit: i64,
) -> Result<Vec<Uuid>, Fault> {
    // A time ahead was noted before Postgres's clock was set back.
    let query = "
        SELECT id FROM dspace_pending WHERE is_traced
            AND ($1::float8 IS NULL OR noted_at NOT BETWEEN now() - make_interval(secs => $1) AND now())
        ORDER BY id LIMIT $2";
    sql.values(query, &[&quiet_for.map(|time| time.as_secs_f64()), &limit])
        .await
}

pub async fn add_items(sql: &impl Sql, items: &[Uuid]) -> Result<(), Fault> {
    let statement = "
        INSERT INTO dspace_pending SELECT DISTINCT true, unnest($1::uuid[])
        ON CONFLICT (is_traced, id) DO UPDATE SET noted_at = now()";
    sql.run(statement, &[&items]).await.map(drop)
}

pub async fn remove(sql: &impl Sql, is_traced: bool, ids: &[Uuid]) -> Result<(), Fault> {
    let statement = "DELETE FROM dspace_pending WHERE is_traced = $1 AND id = ANY($2)";
    sql.run(statement, &[&is_traced, &ids]).await.map(drop)
}

/// Queues again the records that were published since the last sweep began. One may show a row that
/// came and went between two polls, and no digest would ever tell. Those that would have been
/// refused are tried again too, since a limit may have been raised. Items whose deposit licence
/// could not be downloaded are queued as well, since DSpace's server may be back.
pub async fn add_recent(sql: &impl Sql) -> Result<(), Fault> {
    let statement = "
        INSERT INTO dspace_pending SELECT true, id FROM dspace_entity
        WHERE kind = 'dataset' AND version >= (SELECT extract(epoch FROM swept_at) * 1000
            FROM dspace_site)
        UNION SELECT true, id FROM dspace_oddity WHERE scope = 'record' AND kind IN ($1, $2)
        ON CONFLICT DO NOTHING";
    sql.run(statement, &[&Kind::NoAgreement, &Kind::NoLicenceWords])
        .await
        .map(drop)
}

pub async fn count(sql: &impl Sql) -> Result<i64, Fault> {
    sql.value("SELECT count(*) FROM dspace_pending", &[]).await
}

/// What is known about an item's record.
pub struct Standing {
    pub digest: Option<i64>,
    /// It has a record, and its object has been deleted.
    pub is_to_be_deleted: bool,
    /// An operator has erased it, and the follower must not bring it back.
    pub was_erased: bool,
}

pub async fn standings(sql: &impl Sql, items: &[Uuid]) -> Result<HashMap<Uuid, Standing>, Fault> {
    let query = "
        SELECT item, record.digest,
            record.id IS NOT NULL AND record.digest IS DISTINCT FROM $2 AND EXISTS (
                SELECT FROM dspace_entity WHERE (id, kind, digest) = (item, 'object', $2))
                    AS is_to_be_deleted,
            EXISTS (SELECT FROM arrived_record
                WHERE id = item::text AND was_erased OFFSET 0) AS was_erased
        FROM unnest($1::uuid[]) item
        LEFT JOIN dspace_entity record ON (record.id, record.kind) = (item, 'dataset')";
    let rows = sql.rows(query, &[&items, &DELETED]).await?;
    let entry = |row: &tokio_postgres::Row| Ok((row.try_get("item")?, Standing::from_row(row)?));
    rows.iter().map(entry).collect()
}

from_row! { Standing: digest, is_to_be_deleted, was_erased }

/// What an item's last record says of its deposit.
pub struct LastDeposit {
    pub depositor: Option<Depositor>,
    /// The words of the licence that was accepted.
    pub licence: Option<String>,
}

pub async fn last_deposits(
    sql: &impl Sql,
    items: &[Uuid],
) -> Result<HashMap<Uuid, LastDeposit>, Fault> {
    let query = "SELECT id::uuid, depositor, licence FROM arrived_deposit WHERE id = ANY($1::uuid[]::text[])";
    let entry = |row: &tokio_postgres::Row| {
        let (depositor, licence) = (
            optional_json_column(row, "depositor")?,
            row.try_get("licence")?,
        );
        Ok((row.try_get("id")?, LastDeposit { depositor, licence }))
    };
    sql.rows(query, &[&items])
        .await?
        .iter()
        .map(entry)
        .collect()
}

/// What the follower has made of an item that has no record here.
pub struct Prospect {
    pub is_followed: bool,
    /// Its record has been published, or the follower has yet to look at it.
    pub is_on_its_way: bool,
    pub obstacle: Option<String>,
    pub agreements_from: Option<jiff::civil::Date>,
}

from_row! { Prospect: is_followed, is_on_its_way, obstacle, agreements_from }

pub async fn prospect(sql: &impl Sql, item: Uuid) -> Result<Prospect, Fault> {
    let query = "
        SELECT EXISTS (SELECT FROM dspace_entity WHERE (id, kind) = ($1, 'object')) AS is_followed,
            EXISTS (SELECT FROM dspace_entity WHERE (id, kind) = ($1, 'dataset'))
                OR EXISTS (SELECT FROM dspace_pending WHERE is_traced IN (true, false) AND id = $1)
                OR NOT EXISTS (SELECT FROM dspace_printed WHERE id = $1) AS is_on_its_way,
            (SELECT min(detail) FROM dspace_oddity WHERE (scope, id, kind) = ('record', $1, $2)) AS obstacle,
            agreements_from
        FROM dspace_site";
    Ok(Prospect::from_row(
        &sql.one(query, &[&item, &Kind::NoAgreement]).await?,
    )?)
}
