//! From changed UUIDs to the items whose records print something of them.

use uuid::Uuid;

use super::links;
use crate::dspace::config::relations::MAX_LINKS;
use crate::dspace::database::Snapshot;
use crate::dspace::{Context, Stop};
use crate::infra::postgres::first_column;

/// A link that has gone needs no tracing, since its row was also summed under the end that is
/// nearer the item.
pub async fn items_that_print(
    context: &Context,
    snapshot: &Snapshot<'_>,
    ids: &[Uuid],
) -> Result<Vec<Uuid>, Stop> {
    // Nearly every file names this group, and nothing of it is printed.
    let ids = Vec::from_iter(
        ids.iter()
            .copied()
            .filter(|&id| id != snapshot.identity.anonymous),
    );
    let linked = links::query(snapshot, &context.config.relations).await?.map(|links| {
        format!(
            "UNION (WITH RECURSIVE linked (id, distance) AS (
                 SELECT unnest($1), 0
                 UNION SELECT link.item, distance + 1 FROM linked JOIN ({links}) link ON link.other = linked.id
                 WHERE distance < {MAX_LINKS})
             SELECT id FROM linked WHERE distance > 0)"
        )
    });
    // A later version prints the depositor and the handle of an earlier one.
    let later = snapshot.layout.has_histories().then_some(
        "UNION SELECT later.item_id FROM items JOIN versionitem own ON own.item_id = items.id
         JOIN versionitem later ON later.versionhistory_id = own.versionhistory_id
             AND later.version_number > own.version_number",
    );
    let query = format!(
        "WITH files (id) AS (
             SELECT unnest($1) UNION SELECT p.dspace_object FROM resourcepolicy p
             WHERE p.action_id = 0 AND (p.eperson_id = ANY($1) OR p.epersongroup_id = ANY($1))),
         bundles (id) AS (
             SELECT unnest($1)
             UNION SELECT l.bundle_id FROM bundle2bitstream l JOIN files ON l.bitstream_id = id),
         items (id) AS (
             SELECT l.item_id FROM item2bundle l JOIN bundles ON l.bundle_id = id
             UNION SELECT i.uuid FROM item i WHERE i.uuid = ANY($1) OR i.submitter_id = ANY($1))
         SELECT id FROM items {} {}",
        later.unwrap_or_default(),
        linked.unwrap_or_default()
    );
    let items: Vec<Option<Uuid>> = first_column(&snapshot.rows_for(&query, &ids).await?)?;
    Ok(items.into_iter().flatten().collect())
}
