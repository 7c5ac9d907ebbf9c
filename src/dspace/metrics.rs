//! The follower's state is in Postgres, so every worker reports it, whichever of them leads.

use super::Reason;
use super::oddity::Kind;
use super::store;
use super::store::site::Site;
use crate::infra::Fault;
use crate::infra::metrics::{UNLABELLED, metrics};
use crate::infra::postgres::Sql;

metrics! {
from POSTGRES:
SWEEP_AGE: Gauge = "dspace_sweep_age_seconds" []
    "Time since the last whole sweep of DSpace's database began.";
BEHIND: Gauge = "dspace_behind_seconds" []
    "Every change of permissions in DSpace that is older than this has arrived.";
STOPPED: IntGaugeVec = "dspace_stopped" ["reason"]
    "Whether the follower has stopped, and why.";
ODD_ROWS: IntGaugeVec = "dspace_odd_rows" ["oddity"]
    "Rows in DSpace's database that could not be taken as they are.";
}

metrics! {
    PUBLISHED: IntCounterVec = "dspace_events_total" [] "Events that the follower has published.";
}

pub fn init() {
    [&SWEEP_AGE, &BEHIND]
        .into_iter()
        .for_each(|gauge| gauge.set(0.0));
    Reason::ALL
        .iter()
        .for_each(|reason| STOPPED.with_label_values(&[reason.as_str()]).set(0));
    Kind::ALL
        .iter()
        .for_each(|kind| ODD_ROWS.with_label_values(&[kind.as_str()]).set(0));
    PUBLISHED.with_label_values(UNLABELLED);
}

pub(super) fn count_published(events: usize) {
    PUBLISHED
        .with_label_values(UNLABELLED)
        .inc_by(events as u64);
}

pub async fn sample(sql: &impl Sql) -> Result<(), Fault> {
    let (site, odd) = (Site::read(sql).await?, store::count_oddities(sql).await?);
    SWEEP_AGE.set(site.sweep_age_seconds.unwrap_or(0.0));
    BEHIND.set(site.behind_seconds.unwrap_or(0.0));
    for &reason in Reason::ALL {
        let applies = site
            .stopped
            .as_ref()
            .is_some_and(|stop| stop.reason == reason);
        STOPPED
            .with_label_values(&[reason.as_str()])
            .set(applies.into());
    }
    for &kind in Kind::ALL {
        let count = odd
            .iter()
            .find(|counted| counted.kind == kind)
            .map_or(0, |counted| counted.count);
        ODD_ROWS.with_label_values(&[kind.as_str()]).set(count);
    }
    Ok(())
}
