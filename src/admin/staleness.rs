//! Whether the permissions that rightsd shows may be out of date.

use std::time::Duration;

use jiff::Timestamp;
use serde::Serialize;

use crate::authz::history::Standpoint;
use crate::dspace::store::site::{self, Site};
use crate::environment::Environment;
use crate::infra::Fault;

/// The lag is measured with canaries, so even an idle worker shows a lag of up to the pause between
/// two of them. This is twice the usual pause, and only a longer lag counts as stale.
const USUAL_LAG: Duration = Duration::from_secs(60);

#[derive(Debug, Serialize, utoipa::ToSchema)]
pub struct Stale {
    /// Later changes may be missing. It is null if the permissions were never complete.
    pub since: Option<Timestamp>,
    pub because: String,
}

impl Stale {
    /// An answer about the past is never stale.
    pub async fn of(
        environment: &Environment,
        standpoint: &Standpoint,
    ) -> Result<Option<Self>, Fault> {
        match standpoint.is_past() {
            true => Ok(None),
            false => Self::read(environment).await,
        }
    }

    /// Returns `None` if the permissions are current.
    pub async fn read(environment: &Environment) -> Result<Option<Self>, Fault> {
        let sql = &environment.database;
        let site = Site::read(sql).await?;
        // This process need not be the one that has DSpace's settings.
        if environment.dspace.is_some() || site.administrator_group.is_some() {
            let (since, has_leader) = site::standing(sql).await?;
            let limit = environment.follower_max_lag.as_secs_f64();
            let because = match site.stopped {
                Some(stop) => Some(format!("the follower of DSpace has stopped: {stop}")),
                None if !has_leader => Some("no worker is following DSpace".into()),
                None if since.is_none() => Some("the first sync with DSpace has not ended".into()),
                None if site.behind_seconds > Some(limit) => {
                    Some("the follower of DSpace is behind".into())
                }
                None => None,
            };
            if let Some(because) = because {
                return Ok(Some(Self { since, because }));
            }
        }
        environment.read_lag().await?;
        let lag = environment.lag.of_events();
        let lag = lag.filter(|&lag| lag > USUAL_LAG || environment.lag.is_over_limit());
        Ok(lag.map(|lag| Self {
            since: Timestamp::now().checked_sub(lag).ok(),
            because: "events about access are not being dealt with in time".into(),
        }))
    }
}

impl std::fmt::Display for Stale {
    fn fmt(&self, f: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        match self.since {
            Some(since) => write!(
                f,
                "the permissions are stale since {since:.0}, because {}",
                self.because
            ),
            None => write!(f, "the permissions are stale, because {}", self.because),
        }
    }
}
