//! Finds the objects that a search might accept.

use jiff::civil::Date;
use tokio_postgres::Portal;
use uuid::Uuid;

use crate::authz::history::AsOf;
use crate::authz::rules::Search;
use crate::event::Action::{Add, Admin, Write};
use crate::event::ObjectType::{self, Collection, Community, Item};
use crate::infra::Fault;
use crate::infra::postgres::{Parameters, Transaction};

const HELD: &str = include_str!("granted_objects.sql");

const ALL: &str = "
    SELECT id FROM authz_object WHERE type = $1 UNION ALL SELECT id FROM authz_claim
    WHERE type = $1";

const FILES: &str = include_str!("files_of_item.sql");

/// Opens a portal on all that the search might accept. A site administrator has no `principals`.
pub async fn candidates(
    search: Search,
    transaction: &Transaction<'_>,
    as_of: AsOf,
    origin: Uuid,
    principals: Option<Vec<String>>,
    today: Date,
) -> Result<Portal, Fault> {
    let kind = search.kind();
    match (search, principals) {
        (Search::UnreadableFile, _) => as_of.portal(transaction, FILES, &[&origin]).await,
        (_, None) => as_of.portal(transaction, ALL, &[&kind.as_str()]).await,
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
            let values: Parameters<'_> = &[&kind.as_str(), &principals, &actions, &today, &levels];
            as_of.portal(transaction, HELD, values).await
        }
    }
}
