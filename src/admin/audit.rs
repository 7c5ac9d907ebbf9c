//! The audit's findings: listing them, accepting one, and looking at everything now.

use serde::Serialize;
use utoipa::ToSchema;

use super::{Error, Progress, Result};
use crate::audit::store::{self, Count, Filter};
use crate::audit::watch::{self, Left, Watcher};
use crate::audit::{AuditSettings, Listed};
use crate::authz::reports;
use crate::environment::Environment;
use crate::infra::Fault;
use crate::text::{non_blank, shorten};

const LONGEST_REASON: usize = 2000;

#[derive(Serialize, ToSchema)]
#[serde(rename_all = "camelCase")]
#[schema(as = AuditSummary)]
pub struct Summary {
    /// The findings that are not resolved, the gravest first.
    pub counts: Vec<Count>,
    /// How many changes and items the audit has yet to look at.
    pub backlog: i64,
    /// How many items it could not look at wholly, and will try again.
    pub postponed: i64,
}

impl Summary {
    pub async fn read(environment: &Environment) -> Result<Self, Fault> {
        let (sql, now) = (&environment.database, environment.now().instant());
        Ok(Self {
            counts: store::counts(sql).await?,
            backlog: watch::backlog(sql, now, i64::MAX).await?,
            postponed: watch::postponed(sql).await?,
        })
    }
}

/// The findings at these positions or all of them, and how many there are.
pub async fn list(
    environment: &Environment,
    filter: &Filter,
    positions: Option<std::ops::Range<usize>>,
) -> Result<(Vec<Listed>, i64), Fault> {
    let sql = &environment.database;
    Ok((filter.list(sql, positions).await?, filter.count(sql).await?))
}

/// Accepts all of the findings, or none. Each opens again if it gets worse.
pub async fn accept(
    environment: &Environment,
    ids: &[String],
    actor: &str,
    reason: &str,
) -> Result<Vec<Listed>> {
    let reason = non_blank(reason)
        .filter(|reason| reason.chars().count() <= LONGEST_REASON && !reason.contains('\0'));
    let reason = reason.ok_or_else(|| {
        Error::Invalid(format!("give a reason of 1 to {LONGEST_REASON} characters"))
    })?;
    let ids = Vec::from_iter(
        ids.iter()
            .map(|id| id.trim().replace('\0', "").to_lowercase()),
    );
    let mut client = environment.database.client().await?;
    let transaction = client.transaction().await.map_err(Fault::from)?;
    let accepted = store::accept(&transaction, &ids, actor, reason).await?;
    if let Some(unknown) = ids
        .iter()
        .find(|&id| accepted.iter().all(|listed| listed.finding.id != *id))
    {
        let id = shorten(unknown, 60);
        return Err(Error::NotFound(format!(
            "no open finding has the id `{id}`, so nothing was accepted"
        )));
    }
    transaction.commit().await.map_err(Fault::from)?;
    Ok(accepted)
}

/// Looks at every item now. The notices wait for a worker if the broker is away.
pub async fn run(
    environment: &Environment,
    settings: AuditSettings,
    progress: Progress<'_>,
) -> Result<Summary> {
    let (watcher, began) = (
        Watcher::new(environment, settings),
        environment.now().instant(),
    );
    watcher.ask_for_all().await?;
    let mut most = 0;
    loop {
        let left = watcher.step(true).await?;
        let waiting = watch::backlog(&environment.database, began, i64::MAX).await? as u64;
        most = most.max(waiting);
        progress(most - waiting, most);
        if left == Left::Nothing {
            break;
        }
    }
    if let Err(fault) = watcher.publish().await {
        tracing::warn!(error = %fault, "the notices wait for a worker");
    }
    match Summary::read(environment).await? {
        Summary {
            postponed: count @ 1..,
            ..
        } => Err(Error::Conflict(format!(
            "{count} of the items could not be audited wholly; the log says why"
        ))),
        summary => Ok(summary),
    }
}

/// The embargoes and leases in policies that end soon.
pub async fn ending_soon(environment: &Environment) -> Result<Vec<reports::Ending>, Fault> {
    let mut client = environment.database.client().await?;
    reports::ending_soon(
        &mut client,
        &environment.authz.get(),
        environment.now().today,
    )
    .await
}
