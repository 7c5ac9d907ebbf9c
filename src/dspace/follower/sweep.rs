//! The whole sweep, which compares every digest and so finds what the hints have missed.

use std::time::{Duration, Instant};

use uuid::Uuid;

use super::state::{Follower, Running};
use crate::dspace::database::{Connection, Snapshot};
use crate::dspace::oddity::{Kind, Oddities};
use crate::dspace::row_kinds::{Pace, RowKind};
use crate::dspace::store::{self, Scope, arrivals, entities, pending, site};
use crate::dspace::{Stop, buckets};
use crate::worker::backlog::Queues;

/// Whole sweeps take no more than this share of a core, however often they are set to come.
const MAX_LOAD: f64 = 0.01;

/// An event that a worker has in hand is in no queue. It arrives within this time.
const IN_HAND: Duration = Duration::from_secs(2);

/// The jobs that the follower's events go to.
const RECEIVERS: [&str; 3] = ["authz", "record", "payload"];

impl Follower<'_> {
    /// Takes the next step of a sweep's comparing, and starts one that is due. False if there is
    /// none.
    pub(super) async fn compare_digests(&mut self, dspace: &mut Connection) -> Result<bool, Stop> {
        let sweep = &mut self.sweep;
        let every = self
            .context
            .settings
            .sweep_every
            .0
            .max(sweep.cost.div_f64(MAX_LOAD));
        let covered = sweep
            .running
            .as_ref()
            .map_or(self.site.completed, |running| running.number);
        let is_requested = self.site.requested > covered;
        let is_due =
            sweep.running.is_none() && sweep.last.is_none_or(|last| last.elapsed() >= every);
        if is_requested || is_due {
            let is_awaited = self.site.requested > self.site.completed;
            let (number, began) = (self.site.requested, Instant::now());
            let snapshot = self.open(dspace).await?;
            self.note_site_oddities(&snapshot).await?;
            let mut row_kinds = self.row_kinds(&snapshot);
            drop(snapshot);
            row_kinds.sort_by_key(|row_kind| row_kind.pace() == Pace::Quick);
            self.sweep.running = Some(Running {
                number,
                began,
                row_kinds,
                is_awaited,
            });
            (self.sweep.cost, self.sweep.next_arrival_check) = (Duration::ZERO, Some(began));
            // What is held is decided on again, since an operator may have allowed it.
            (self.may_have_missing, self.may_have_pending) = (true, true);
            if is_awaited {
                self.next_records = began;
            }
            pending::add_recent(self.client).await?;
            self.check_arrivals().await?;
            return Ok(true);
        }
        let next = |running: &Running| running.row_kinds.last().copied();
        let Some(row_kind) = self.sweep.running.as_ref().and_then(next) else {
            return Ok(false);
        };
        if !self.unread.is_everything() {
            self.compare(dspace, row_kind).await?;
        }
        if let Some(running) = &mut self.sweep.running {
            running.row_kinds.pop();
        }
        Ok(true)
    }

    /// Compares the digests of one kind of row, so a migration or a poll waits for one table only.
    async fn compare(&mut self, dspace: &mut Connection, row_kind: RowKind) -> Result<(), Stop> {
        let began = Instant::now();
        let snapshot = self.open(dspace).await?;
        if !self.row_kinds(&snapshot).contains(&row_kind) {
            return Ok(());
        }
        let bucket = buckets::of_column(&row_kind.key());
        let digest = row_kind.digest(&snapshot.layout);
        let query = format!(
            "SELECT {bucket} AS bucket, count(*) + sum({digest}) AS digest FROM {} GROUP BY 1",
            row_kind.rows(&snapshot.layout)
        );
        let mut found = vec![0; buckets::COUNT];
        for row in snapshot.rows(&query).await? {
            found[row.try_get::<_, i32>("bucket")? as usize] = row.try_get("digest")?;
        }
        drop(snapshot);
        self.sweep.cost += began.elapsed();
        let known = entities::digests_of(self.client, row_kind).await?;
        // A bucket without digests is in the backlog already.
        let differing = known
            .into_iter()
            .filter(|&(bucket, digest)| digest != Some(found[bucket]));
        self.unread
            .add(row_kind.pace(), differing.map(|(bucket, _)| bucket));
        Ok(())
    }

    async fn note_site_oddities(&self, snapshot: &Snapshot<'_>) -> Result<(), Stop> {
        let mut odd = Oddities::default();
        let query =
            "SELECT p.policy_id::bigint FROM resourcepolicy p WHERE p.dspace_object IS NULL";
        for row in snapshot.rows(query).await? {
            let id: i64 = row.try_get("policy_id")?;
            odd.note(
                Kind::NoObject,
                Uuid::nil(),
                format!("the policy {id} names no object, and is left out"),
            );
        }
        if snapshot.identity.site.is_none() {
            odd.note(
                Kind::NoSite,
                Uuid::nil(),
                "the table site is empty; DSpace fills it when it first starts",
            );
        }
        Ok(store::replace_oddities(self.client, Scope::Site, &odd).await?)
    }

    /// Publishes again what is marked as sent but is missing here. While events are still queued,
    /// nobody can tell what is missing, so this is tried again later. An event that waits for a
    /// retry is sent once more, which does no harm.
    async fn check_arrivals(&mut self) -> Result<(), Stop> {
        let are_queued = async || {
            let queues = Queues::read(&self.context.broker).await?;
            Ok::<_, Stop>(
                queues
                    .jobs
                    .iter()
                    .any(|queue| RECEIVERS.contains(&queue.job) && queue.in_both_lanes() > 0),
            )
        };
        let mut have_arrived = !are_queued().await?;
        if !have_arrived && self.sweep.last.is_some() && self.sweep.running.is_none() {
            self.sweep.next_arrival_check = Some(Instant::now() + IN_HAND);
            return Ok(());
        }
        if have_arrived && arrivals::finds_one_behind(self.client).await? {
            tokio::time::sleep(IN_HAND).await;
            have_arrived = !are_queued().await?;
        }
        let differing = arrivals::forget_differing(self.client, have_arrived).await?;
        if !differing.is_empty() {
            tracing::warn!(
                buckets = differing.len(),
                "rightsd does not have what the follower last published; publishing it again"
            );
        }
        self.unread.add(Pace::Slow, differing);
        self.may_have_pending = true;
        self.sweep.next_arrival_check = (!have_arrived).then(|| Instant::now() + IN_HAND);
        Ok(())
    }

    /// Completes the sweep, once nothing is left to read or publish. False if none was completed.
    pub(super) async fn finish_sweep(&mut self) -> Result<bool, Stop> {
        let waits_for_records =
            self.may_have_pending && self.makes_agreements() && self.held.is_none();
        // Records are built slowly, and only someone who asked for the sweep waits for them.
        let is_done = |running: &mut Running| !(waits_for_records && running.is_awaited);
        if let Some(Running { number, began, .. }) = self.sweep.running.take_if(is_done) {
            self.former_failure = None;
            self.report().await?;
            site::complete_sweep(self.client, number, began.elapsed().as_secs_f64()).await?;
            (self.site.completed, self.site.allows_deletions) = (number, false);
            self.sweep.last = Some(began);
            tracing::info!(
                seconds = began.elapsed().as_secs(),
                "a whole sweep of DSpace is published"
            );
            return Ok(true);
        }
        if self
            .sweep
            .next_arrival_check
            .is_some_and(|at| at <= Instant::now())
        {
            self.check_arrivals().await?;
        }
        Ok(false)
    }
}
