//! Finds the objects that a search might accept.

use jiff::civil::Date;
use tokio_postgres::Portal;
use uuid::Uuid;

use crate::authz::rules::Search;
use crate::event::Action::{Add, Admin, Write};
use crate::event::ObjectType::{self, Collection, Community, Item};
use crate::infra::Fault;
use crate::infra::postgres::Transaction;

/// Objects of type $1 that the principals $2 hold an action $3 on, on day $4, or that stand below
/// one that they administer. Only the types $5 lie on the way down. Rows come as they are found.
const HELD: &str = "
    WITH RECURSIVE below (id, administered) AS (
        SELECT object, action = 'ADMIN' FROM authz_grant
        WHERE principal = ANY($2) AND action IN ('ADMIN', 'ADD', 'WRITE') AND action = ANY($3)
            AND $4 BETWEEN first_day AND last_day
        UNION SELECT child.id, true FROM below, LATERAL (
            SELECT id FROM authz_object WHERE type = ANY($5) AND parent = below.id
            UNION ALL SELECT id FROM authz_claim
            WHERE type = ANY($5) AND parent = below.id OFFSET 0) child
        WHERE administered
    )
    SELECT id FROM below WHERE EXISTS (SELECT FROM authz_object
        WHERE id = below.id AND type = $1 OFFSET 0)
                            OR EXISTS (SELECT FROM authz_claim
                                WHERE id = below.id AND type = $1 OFFSET 0)";

const ALL: &str = "
    SELECT id FROM authz_object WHERE type = $1 UNION ALL SELECT id FROM authz_claim
    WHERE type = $1";

/// The files of the item $1. Files of one dataset that have the same access level, and no
/// events or rival claims of their own, all get the same answer, so only one of them is returned.
/// A hold may close single files, so a dataset that has one gives them all.
const FILES: &str = "
    WITH bundle AS (
        SELECT id FROM authz_object WHERE type = 'core.bundle' AND parent = $1
        UNION SELECT id FROM authz_claim WHERE type = 'core.bundle' AND parent = $1
    )
    SELECT file.id FROM bundle, LATERAL (
        SELECT id FROM authz_object WHERE type = 'core.bitstream' AND parent = bundle.id
        UNION ALL SELECT DISTINCT ON (dataset, audience, CASE WHEN
                EXISTS (SELECT FROM authz_object WHERE id = claim.id OFFSET 0)
                OR EXISTS (SELECT FROM authz_hold
                    WHERE (subject, kind) = (claim.dataset, 'dataset') OFFSET 0)
                OR EXISTS (SELECT FROM authz_claim
                    WHERE id = claim.id AND dataset <> claim.dataset OFFSET 0) THEN id END) id
            FROM authz_claim claim WHERE type = 'core.bitstream' AND parent = bundle.id
                OFFSET 0) file";

/// Everything that might be accepted. `principals` is `None` for a site administrator.
pub async fn candidates(
    search: Search,
    transaction: &Transaction<'_>,
    origin: Uuid,
    principals: Option<Vec<String>>,
    today: Date,
) -> Result<Portal, Fault> {
    let kind = search.kind();
    let portal = match (search, principals) {
        (Search::UnreadableFile, _) => {
            transaction
                .bind(&transaction.prepare_cached(FILES).await?, &[&origin])
                .await
        }
        (_, None) => {
            transaction
                .bind(&transaction.prepare_cached(ALL).await?, &[&kind.as_str()])
                .await
        }
        (_, Some(principals)) => {
            let direct = match search {
                Search::CollectionToSubmitTo | Search::CollectionToMapTo => Add,
                Search::ItemToEdit => Write,
                _ => Admin,
            };
            let actions = vec![Admin.as_str(), direct.as_str()];
            let levels: Vec<_> = [Community, Collection, Item]
                .into_iter()
                .filter(|&level| level <= kind)
                .map(ObjectType::as_str)
                .collect();
            transaction
                .bind(
                    &transaction.prepare_cached(HELD).await?,
                    &[&kind.as_str(), &principals, &actions, &today, &levels],
                )
                .await
        }
    };
    Ok(portal?)
}
