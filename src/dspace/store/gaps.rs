//! The periods in which the follower was stopped or behind. DSpace may have differed from the
//! history of permissions then.

use std::time::Duration;

use jiff::Timestamp;

use super::site;
use crate::infra::Fault;
use crate::infra::postgres::{Sql, from_row};

pub struct Gap {
    /// It is `None` for the time before the first sync had ended.
    pub since: Option<Timestamp>,
    /// It is `None` while the gap lasts.
    pub until: Option<Timestamp>,
}

from_row! { Gap: since, until }

impl Gap {
    /// What there is to say of the follower.
    pub fn in_words(&self) -> &'static str {
        match self.since {
            Some(_) => "was stopped or behind",
            None => "had not finished its first sync",
        }
    }
}

/// Opens a gap from when the follower was last current, if that is at least `lag` ago.
pub(in crate::dspace) async fn open(sql: &impl Sql, lag: Duration) -> Result<(), Fault> {
    let statement = "
        INSERT INTO dspace_gap SELECT current_at FROM dspace_site
        WHERE coalesce(current_at <= now() - make_interval(secs => $1), true) ON CONFLICT DO NOTHING";
    sql.run(statement, &[&lag.as_secs_f64()]).await.map(drop)
}

/// Closes the gap, if the follower has caught up with the time at which it was noticed.
pub(in crate::dspace) async fn close(sql: &impl Sql, max_lag: Duration) -> Result<(), Fault> {
    let statement = "
        UPDATE dspace_gap SET until = now() FROM dspace_site WHERE until IS NULL AND stop_reason IS NULL
            AND current_at > greatest(noticed_at, now() - make_interval(secs => $1))";
    sql.run(statement, &[&max_lag.as_secs_f64()])
        .await
        .map(drop)
}

/// All the gaps in the order of time, including one that no follower is there to notice.
pub async fn all(sql: &impl Sql, max_lag: Duration) -> Result<Vec<Gap>, Fault> {
    let query = "SELECT since, until FROM dspace_gap ORDER BY noticed_at";
    let mut gaps: Vec<Gap> = sql.all(query, &[]).await?;
    let (since, has_leader) = site::standing(sql).await?;
    let lag = site::Site::read(sql).await?.behind_seconds;
    let is_stalled = since.is_some() && (!has_leader || lag > Some(max_lag.as_secs_f64()));
    if is_stalled && gaps.iter().all(|gap| gap.until.is_some()) {
        gaps.push(Gap { since, until: None });
    }
    Ok(gaps)
}

pub async fn forget_before(sql: &impl Sql, time: Timestamp) -> Result<(), Fault> {
    let statement = "DELETE FROM dspace_gap WHERE until < $1";
    sql.run(statement, &[&time]).await.map(drop)
}
