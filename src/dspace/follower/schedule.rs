//! What the follower does next. Each step is short, so that a poll for revocations never waits
//! long.

use std::time::{Duration, Instant};

use super::hints::Hints;
use super::poller::Poller;
use super::state::{Follower, SHORTEST_PAUSE, Sweep};
use super::unread::Unread;
use crate::dspace::database::Connection;
use crate::dspace::row_kinds::Pace;
use crate::dspace::store::gaps;
use crate::dspace::store::site::{self, Site};
use crate::dspace::store::{arrivals, entities};
use crate::dspace::{Context, Reason, Stop};
use crate::event::jobs::JobName;
use crate::infra::postgres::Session;
use crate::worker::activity::subjects_in_hand;
use crate::worker::backlog::{QueueDepth, Queues};

const IDLE_PAUSE: Duration = Duration::from_millis(100);

/// A lock that lasts longer than this is reported.
const LOCK_PATIENCE: Duration = Duration::from_secs(30);

impl<'a> Follower<'a> {
    /// Goes on until the sweep `until` is completed, or for good.
    pub async fn run(
        context: &'a Context,
        client: &'a Session,
        until: Option<i64>,
    ) -> Result<(), Stop> {
        let mut dspace = context.dspace.connect().await?;
        context.broker.probe().await?;
        arrivals::forget_unconfirmed(client).await?;
        site::note_agreements_from(client, context.settings.agreements_from).await?;
        let mut unread = Unread::default();
        unread.add(Pace::Slow, entities::buckets_without_digests(client).await?);
        let (site, now) = (Site::read(client).await?, Instant::now());
        let mut follower = Self {
            former_failure: site.stopped.clone(),
            is_catching_up: site.swept_at.is_none(),
            site,
            hints: Hints::new(),
            unread,
            sweep: Sweep::new(),
            held: None,
            may_have_missing: true,
            may_have_pending: true,
            next_records: now,
            pollers: [Poller::new(), Poller::new()],
            context,
            client,
        };
        let (mut unlocked, mut reported) = (now, None::<Instant>);
        while until.is_none_or(|number| follower.site.completed < number) {
            let is_busy = match follower.step(&mut dspace).await {
                Err(stop)
                    if stop.reason == Reason::Locked && unlocked.elapsed() < LOCK_PATIENCE =>
                {
                    tokio::time::sleep(SHORTEST_PAUSE).await;
                    continue;
                }
                stepped => stepped?,
            };
            unlocked = Instant::now();
            if reported.is_none_or(|at| at.elapsed() >= SHORTEST_PAUSE) {
                follower.report().await?;
                reported = Some(Instant::now());
            }
            if !is_busy {
                tokio::time::sleep(IDLE_PAUSE).await;
            }
        }
        Ok(())
    }

    /// Also learns whether an operator has asked for something.
    pub(super) async fn report(&mut self) -> Result<(), Stop> {
        let unread = self.unread.count();
        let mut is_current =
            unread == 0 && self.sweep.has_compared_once() && !self.may_have_missing;
        // The last event to be published may have overtaken the first sweep, in another lane or batch.
        if is_current && !self.site.has_been_current {
            let queues = Queues::read(&self.context.broker).await?.jobs;
            let is_behind =
                |queue: &QueueDepth| queue.job == JobName::Authz.as_str() && queue.bulk > 0;
            let in_hand = subjects_in_hand(self.client, &[JobName::Authz.as_str()]).await?;
            is_current = !queues.iter().any(is_behind) && in_hand.is_empty();
        }
        let seen_until = self.pollers[Pace::Quick as usize].seen_until;
        let behind = is_current.then(|| seen_until.elapsed().as_secs_f64());
        let stop = self.held.as_ref().or(self.former_failure.as_ref());
        let max_lag = self.context.settings.max_lag.0;
        gaps::open(self.client, stop.map_or(max_lag, |_| Duration::ZERO)).await?;
        site::report(self.client, behind, unread, stop).await?;
        gaps::close(self.client, max_lag).await?;
        self.site = Site::read(self.client).await?;
        Ok(())
    }

    /// False if there was nothing to do.
    async fn step(&mut self, dspace: &mut Connection) -> Result<bool, Stop> {
        let has_polled = self.poll(dspace, Pace::Quick).await?;
        if self.unread.has_urgent() {
            let cost = self.read_buckets(dspace).await?;
            if has_polled {
                self.pollers[Pace::Quick as usize].add_reading(cost);
            }
            return Ok(true);
        }
        // Hints must be there before the digests are compared, or a change could fall between them.
        if self.poll(dspace, Pace::Slow).await? || self.compare_digests(dspace).await? {
            return Ok(true);
        }
        if !self.unread.is_empty() {
            self.read_buckets(dspace).await?;
        } else if self.may_have_missing {
            self.decide_on_missing().await?;
        } else if self.may_have_pending
            && self.makes_agreements()
            && !self.holds_deletions()
            && self.records_are_due()
        {
            self.build_records(dspace).await?;
        } else {
            return self.finish_sweep().await;
        }
        Ok(true)
    }

    fn records_are_due(&self) -> bool {
        self.next_records <= Instant::now() || (self.sweep.is_awaited() && self.held.is_none())
    }

    pub(super) fn holds_deletions(&self) -> bool {
        self.held
            .as_ref()
            .is_some_and(|stop| stop.reason == Reason::Deletions)
    }
}
