//! All that a person or a group may do beyond what everyone may, or would lose on leaving a group.

use std::ops::Range;

use serde::Serialize;
use tokio_postgres::IsolationLevel;
use uuid::Uuid;

use super::naming::Names;
use super::staleness::Stale;
use super::when::{Later, Past, When};
use super::{Error, Result};
use crate::authz::what::{Leaving, Reach, Reaches};
use crate::authz::{Principal, Viewer};
use crate::environment::Environment;
use crate::infra::postgres::Sql;
use crate::names::Kind;

/// A listing keeps its transaction open while its reader pauses, as in a pager. It is ended after
/// this long, since a migration would have to wait for it.
const PATIENCE: &str = "SET LOCAL idle_in_transaction_session_timeout = '10min'";

pub struct What<'a> {
    /// A group stands for someone who is logged in and in only that group.
    pub principal: Principal,
    pub without_group: Option<Uuid>,
    pub when: &'a When,
}

/// What has to be said beside a list.
#[derive(Serialize, utoipa::ToSchema)]
pub struct Listed {
    /// Whether the list goes on after the positions that were asked for.
    pub more: bool,
    pub notes: Vec<String>,
    pub past: Option<Past>,
    pub stale: Option<Stale>,
}

impl What<'_> {
    /// Calls `each` with the entries at these positions, as they are found.
    pub async fn list<E: From<Error>>(
        &self,
        environment: &Environment,
        positions: Range<usize>,
        each: impl FnMut(Reach) -> Result<(), E>,
    ) -> Result<Listed, E> {
        let (more, leaving) = self.go_through(environment, positions, each).await??;
        let standpoint = &self.when.standpoint;
        let leaving = match leaving {
            Some(Leaving::InVain) => Some("They would stay in that group, through another one."),
            Some(Leaving::Indirectly) => Some(
                "They are in that group only through others. This is as if they were taken out of \
                 it and stayed in those.",
            ),
            Some(Leaving::NotInIt) => Some("They are not in that group."),
            Some(Leaving::Directly) | None => None,
        };
        let authors = standpoint.settings.site.authors_download.then_some(
            "This DSpace also lets an item's submitter and authors download its files, and those \
             are not listed.",
        );
        let past = self.when.past(environment, Later::NotFollowed).await;
        let stale = Stale::of(environment, standpoint).await;
        Ok(Listed {
            more,
            notes: leaving.into_iter().chain(authors).map(Into::into).collect(),
            past: past.map_err(Error::from)?,
            stale: stale.map_err(Error::from)?,
        })
    }

    /// The inner error is that of `each`.
    async fn go_through<E>(
        &self,
        environment: &Environment,
        positions: Range<usize>,
        mut each: impl FnMut(Reach) -> Result<(), E>,
    ) -> Result<Result<(bool, Option<Leaving>), E>> {
        let viewer = Viewer::member(self.principal);
        let mut client = environment.database.client().await?;
        let start = client.build_transaction().read_only(true);
        let start = start
            .isolation_level(IsolationLevel::RepeatableRead)
            .start();
        let transaction = start.await.map_err(crate::infra::Fault::from)?;
        transaction.run(PATIENCE, &[]).await?;
        let standpoint = &self.when.standpoint;
        let mut reaches =
            Reaches::new(&transaction, standpoint, &viewer, self.without_group).await?;
        let (mut count, mut names) = (0, Names::default());
        while let Some(found) = reaches.next().await? {
            let numbered = (count..).zip(found);
            let numbered = numbered.inspect(|_| count += 1);
            let wanted = numbered.filter(|(position, _)| positions.contains(position));
            let wanted = Vec::from_iter(wanted.map(|(_, reach)| reach));
            let ids = wanted.iter().map(|reach| reach.object.to_string());
            names.add(&transaction, Kind::ALL, ids.collect()).await?;
            for mut reach in wanted {
                reach.name = names.take(reach.object);
                if let Err(error) = each(reach) {
                    return Ok(Err(error));
                }
            }
            if count > positions.end {
                break;
            }
        }
        Ok(Ok((count > positions.end, reaches.leaving)))
    }
}
