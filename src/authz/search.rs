//! "Is there any" questions. Postgres names candidates, and the usual rules judge each.

use jiff::civil::Date;
use tokio_postgres::Portal;
use uuid::Uuid;

use super::primitives::Subject;
use crate::event::Action::{Add, Admin, Read, Write};
use crate::event::ObjectType::{self, Bitstream, Collection, Community, Item};
use crate::infra::Fault;
use crate::infra::postgres::Transaction;

#[derive(Debug, Clone, Copy, PartialEq, Eq, Hash, strum::Display)]
pub enum Search {
    #[strum(to_string = "the user administers a community")]
    AdministeredCommunity,
    #[strum(to_string = "the user administers a collection")]
    AdministeredCollection,
    #[strum(to_string = "the user may submit to a collection")]
    CollectionToSubmitTo,
    #[strum(to_string = "the user may map the item into another collection")]
    CollectionToMapTo,
    #[strum(to_string = "the user may edit an item")]
    ItemToEdit,
    #[strum(to_string = "the item has a file that the user may not read")]
    UnreadableFile,
}

/// Objects of type $1 that the principals $2 hold an action $3 on, on day $4, or that stand below
/// one that they administer. Only the types $5 lie on the way down. Rows come as they are found.
const HELD: &str = "
    WITH RECURSIVE below (id, administered) AS (
        SELECT object, action = 'ADMIN' FROM authz_grant
        WHERE principal = ANY($2) AND action IN ('ADMIN', 'ADD', 'WRITE') AND action = ANY($3) AND $4 BETWEEN first_day AND last_day
        UNION SELECT child.id, true FROM below, LATERAL (
            SELECT id FROM authz_object WHERE type = ANY($5) AND parent = below.id
            UNION ALL SELECT id FROM authz_claim WHERE type = ANY($5) AND parent = below.id OFFSET 0) child
        WHERE administered
    )
    SELECT id FROM below WHERE EXISTS (SELECT FROM authz_object WHERE id = below.id AND type = $1 OFFSET 0)
                            OR EXISTS (SELECT FROM authz_claim WHERE id = below.id AND type = $1 OFFSET 0)";

const ALL: &str = "SELECT id FROM authz_object WHERE type = $1 UNION ALL SELECT id FROM authz_claim WHERE type = $1";

/// The files of the item $1. Of those that nothing but their audience sets apart, one stands for all.
const FILES: &str = "
    WITH bundle AS (
        SELECT id FROM authz_object WHERE type = 'core.bundle' AND parent = $1
        UNION SELECT id FROM authz_claim WHERE type = 'core.bundle' AND parent = $1
    )
    SELECT file.id FROM bundle, LATERAL (
        SELECT id FROM authz_object WHERE type = 'core.bitstream' AND parent = bundle.id
        UNION ALL SELECT DISTINCT ON (dataset, audience, CASE WHEN
                EXISTS (SELECT FROM authz_object WHERE id = claim.id OFFSET 0)
                OR EXISTS (SELECT FROM authz_claim WHERE id = claim.id AND dataset <> claim.dataset OFFSET 0) THEN id END) id
            FROM authz_claim claim WHERE type = 'core.bitstream' AND parent = bundle.id OFFSET 0) file";

impl Search {
    fn kind(self) -> ObjectType {
        match self {
            Self::AdministeredCommunity => Community,
            Self::AdministeredCollection | Self::CollectionToSubmitTo | Self::CollectionToMapTo => Collection,
            Self::ItemToEdit => Item,
            Self::UnreadableFile => Bitstream,
        }
    }

    /// Whether `found` is what is sought, for a question that is about `origin`.
    pub(super) fn accepts(self, found: Subject<'_>, origin: Subject<'_>) -> bool {
        let submits = || (found.direct(Read) && found.direct(Add)) || found.admin();
        found.is(self.kind())
            && match self {
                Self::AdministeredCommunity | Self::AdministeredCollection => found.admin(),
                Self::CollectionToSubmitTo => submits(),
                Self::CollectionToMapTo => {
                    found.id() != origin.parent().id()
                        && submits()
                        && (found.can(Write) || found.ancestors().any(|above| above.can(Write) || above.can(Add)))
                }
                Self::ItemToEdit => (found.direct(Read) && found.direct(Write)) || found.admin(),
                Self::UnreadableFile => {
                    found.holder().is_original_bundle() && found.parent().id() == origin.id() && !found.can(Read)
                }
            }
    }

    /// Everything that might be accepted. `principals` is `None` for a site administrator.
    pub(super) async fn candidates(
        self,
        transaction: &Transaction<'_>,
        origin: Uuid,
        principals: Option<Vec<String>>,
        today: Date,
    ) -> Result<Portal, Fault> {
        let kind = self.kind();
        let portal = match (self, principals) {
            (Self::UnreadableFile, _) => transaction.bind(&transaction.prepare_cached(FILES).await?, &[&origin]).await,
            (_, None) => transaction.bind(&transaction.prepare_cached(ALL).await?, &[&kind.as_str()]).await,
            (_, Some(principals)) => {
                let direct = match self {
                    Self::CollectionToSubmitTo | Self::CollectionToMapTo => Add,
                    Self::ItemToEdit => Write,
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
}
