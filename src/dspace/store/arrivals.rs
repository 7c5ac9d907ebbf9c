//! Finds the events that are marked as published, but have not arrived in rightsd.
//!
//! A crash leaves a pass unconfirmed. A restored database, or a broker that lost its queues, leaves
//! the projection behind the store or ahead of it. In each case the entity's digest is forgotten
//! and its bucket is read again, which publishes it with a version above both.

use uuid::Uuid;

use crate::dspace::buckets;
use crate::dspace::entities::ORIGIN;
use crate::infra::Fault;
use crate::infra::postgres::{Session, Sql, for_searching};

/// The end of a statement that defines `doubted (kind, id)`. Marks those to be read again.
fn read_again() -> String {
    format!(
        "records AS (
             INSERT INTO dspace_pending SELECT true, id FROM doubted WHERE kind = 'dataset'
             ON CONFLICT DO NOTHING),
         found AS (SELECT DISTINCT {} AS bucket FROM doubted WHERE kind <> 'dataset'),
         forgotten AS (DELETE FROM dspace_bucket WHERE bucket IN (TABLE found))
         TABLE found",
        buckets::of_column("id")
    )
}

/// Runs a statement that goes through whole tables.
async fn scan(
    client: &Session,
    statement: &str,
    parameters: crate::infra::postgres::Parameters<'_>,
) -> Result<Vec<tokio_postgres::Row>, Fault> {
    let mut client = client.client().await;
    let transaction = for_searching(&mut client).await?;
    let rows = transaction.query(statement, parameters).await?;
    transaction.commit().await?;
    Ok(rows)
}

pub async fn forget_unconfirmed(client: &Session) -> Result<(), Fault> {
    let statement = format!(
        "WITH doubted AS (
             UPDATE dspace_entity SET digest = NULL, pass = 0
             WHERE pass > (SELECT confirmed FROM dspace_site) RETURNING kind, id), {}",
        read_again()
    );
    scan(client, &statement, &[]).await.map(drop)
}

/// Each entity beside the version that rightsd has of it.
const COMPARED: &str = "
    compared AS (
        SELECT entity.kind, entity.id, entity.version, arrived.version AS arrived
        FROM dspace_entity entity LEFT JOIN arrived_entity arrived USING (kind, id)
        WHERE entity.kind <> 'dataset' AND digest IS NOT NULL
        UNION ALL
        SELECT kind, entity.id, entity.version, arrived.version
        FROM dspace_entity entity LEFT JOIN arrived_record arrived ON arrived.id = entity.id::text
        WHERE kind = 'dataset' AND digest IS NOT NULL AND was_erased IS NOT TRUE)";

/// Whether some event has not arrived.
pub async fn finds_one_behind(client: &Session) -> Result<bool, Fault> {
    let query = format!(
        "WITH {COMPARED} SELECT FROM compared WHERE version > coalesce(arrived, -1) LIMIT 1"
    );
    Ok(!scan(client, &query, &[]).await?.is_empty())
}

/// Forgets what differs, and returns the buckets to read again. An entity that is behind counts
/// only with `all_have_arrived`, when no event is on its way any more.
pub async fn forget_differing(
    client: &Session,
    all_have_arrived: bool,
) -> Result<Vec<usize>, Fault> {
    let statement = format!(
        include_str!("forget_differing.sql"),
        COMPARED = COMPARED,
        read_again = read_again()
    );
    let rows = scan(client, &statement, &[&all_have_arrived, &ORIGIN]).await?;
    super::buckets_in(&rows)
}

/// Returns those of the objects that have a dataset record, or an odd row about one.
pub async fn with_record(sql: &impl Sql, objects: &[Uuid]) -> Result<Vec<Uuid>, Fault> {
    let query = "
        SELECT id FROM dspace_entity WHERE id = ANY($1) AND kind = 'dataset'
        UNION SELECT id FROM dspace_oddity WHERE scope = 'record' AND id = ANY($1)";
    sql.values(query, &[&objects]).await
}
