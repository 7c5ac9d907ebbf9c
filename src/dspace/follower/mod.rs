//! Runs the follower: one at a time, and starting afresh after any failure.

mod deletions;
mod hints;
mod objects;
mod poller;
mod polling;
mod reader;
mod records;
mod rehearsal;
mod schedule;
mod state;
mod sweep;
mod unread;

use std::sync::Arc;
use std::time::{Duration, Instant};

use tokio_util::sync::CancellationToken;

pub use self::rehearsal::rehearse;
use self::state::Follower;
use super::store::site::{self, Overrides, Site};
use super::store::{gaps, pending};
use super::{Context, Reason, Stop};
use crate::infra::Dependency;
use crate::infra::backoff::Backoff;
use crate::infra::health::Health;
use crate::infra::postgres::{Session, kept_alive};

const TRY_TO_LEAD_EVERY: Duration = Duration::from_millis(250);

/// Follows until `shutdown`. While another process leads, it stands by.
pub async fn keep_following(context: Arc<Context>, health: Health, shutdown: CancellationToken) {
    let following = async {
        let (mut backoff, mut logged) = (Backoff::up_to(Duration::from_secs(5)), None);
        loop {
            health.all_up(&[Dependency::POSTGRES]).await;
            let started = Instant::now();
            let Err(stop) = follow(&context, None).await else {
                continue;
            };
            if started.elapsed() > Duration::from_secs(30) {
                logged = None;
                backoff.reset();
            }
            if logged.as_ref() != Some(&stop) {
                tracing::warn!(reason = %stop.reason, error = stop.message, "the follower of DSpace has stopped, and keeps trying");
            }
            logged = Some(stop);
            backoff.pause().await;
        }
    };
    shutdown.run_until_cancelled(following).await;
}

/// How much of a sweep is left.
pub struct Progress {
    pub unread_share: f64,
    pub pending_records: i64,
}

/// Returns when a whole sweep that began after the call is published, by this process or by the
/// one that leads.
pub async fn sweep_once(
    context: &Context,
    overrides: Overrides,
    progress: &(dyn Fn(Progress) + Sync),
) -> Result<(), Stop> {
    let number = request_sweep(context, overrides).await?;
    let watching = async {
        loop {
            tokio::time::sleep(TRY_TO_LEAD_EVERY * 2).await;
            let client = context.database.client().await?;
            progress(Progress {
                unread_share: Site::read(&client).await?.unread_share,
                pending_records: pending::count(&client).await?,
            });
        }
    };
    tokio::select! {
        followed = follow(context, Some(number)) => followed?,
        failed = watching => return failed,
    }
    Site::read(&context.database)
        .await?
        .stopped
        .map_or(Ok(()), Err)
}

/// Asks for a sweep. The leader may follow another database, so the caller's own is checked first.
async fn request_sweep(context: &Context, overrides: Overrides) -> Result<i64, Stop> {
    let client = context.database.client().await?;
    let known = Site::read(&client).await?;
    let keyed = if overrides.accept_site {
        &[][..]
    } else {
        &known.keyed_tables
    };
    let mut dspace = context.dspace.connect().await?;
    let found = dspace.snapshot(keyed, context.anonymous_group).await;
    match found.map(|snapshot| snapshot.identity) {
        Ok(found) if overrides.accept_site => site::accept(&client, found).await?,
        Ok(found) => known.admit(&found)?,
        // A locked table is no reason to refuse, because the follower waits for locks.
        Err(stop) if stop.reason == Reason::Locked && !overrides.accept_site => {}
        Err(stop) => return Err(stop),
    }
    Ok(site::request_sweep(&client, overrides.allow_deletions).await?)
}

/// Goes on until the sweep `until` is completed, or for good.
async fn follow(context: &Context, until: Option<i64>) -> Result<(), Stop> {
    // A pool of its own closes the connection when this ends, and that releases the lock. Every
    // write goes through that connection, so a follower that has lost the lock writes nothing more.
    let pool = context.database.separate("dspace", 1);
    let client = Session::new(pool.client().await?).await?;
    while !site::try_to_lead(&client).await? {
        if let Some(number) = until
            && Site::read(&client).await?.completed >= number
        {
            return Ok(());
        }
        tokio::time::sleep(TRY_TO_LEAD_EVERY).await;
    }
    gaps::open(&client, Duration::ZERO).await?;
    let followed = kept_alive(&client, Follower::run(context, &client, until)).await;
    if let Err(stop) = &followed {
        // If this fails too, the age of the last sweep still tells.
        let _ = site::report_failure(&client, stop).await;
    }
    followed
}
