//! What the follower does next. Each step is short, so that a look for revocations never waits
//! long, and each kind of step pauses in proportion to what it cost DSpace's Postgres.

use std::collections::BTreeSet;
use std::time::{Duration, Instant};

use super::hints::Hints;
use super::sweep::Sweep;
use crate::dspace::database::{Connection, Pulse};
use crate::dspace::sources::Pace;
use crate::dspace::store::site::{self, Site};
use crate::dspace::store::{audit, entities};
use crate::dspace::{Context, Reason, Stop, buckets};
use crate::infra::postgres::Client;

const SHORTEST_PAUSE: Duration = Duration::from_millis(500);
const IDLE_PAUSE: Duration = Duration::from_millis(100);

/// How `dspace.load` is shared among looking for revocations, looking at the rest, and records.
const QUICK_SHARE: f64 = 0.85;
const SLOW_SHARE: f64 = 0.075;
pub(super) const RECORD_SHARE: f64 = 0.075;

/// Commits in another database of the cluster are noticed too. After this many looks that found
/// nothing, and no sign of a write in DSpace's own, looking may take only the share below.
const LOOKS_UNTIL_QUIET: u32 = 3;
const QUIET_LOAD: f64 = 0.004;

/// A lock that lasts longer than this is reported.
const LOCK_PATIENCE: Duration = Duration::from_secs(30);

/// The looks of one pace.
struct Watch {
    pulse: Pulse,
    /// When the pulse was last read.
    checked: Instant,
    /// When the last look began. Nothing had been committed that it did not see.
    began: Instant,
    cost: Duration,
    in_vain: u32,
}

pub(super) struct Follower<'a> {
    pub context: &'a Context,
    /// It holds the lock.
    pub client: &'a mut Client,
    pub site: Site,
    pub hints: Hints,
    /// The buckets that the last quick look found. They are read before the others.
    pub urgent: BTreeSet<usize>,
    pub backlog: BTreeSet<usize>,
    pub sweep: Sweep,
    /// Set while a guard keeps deletions or agreements back.
    pub held: Option<Stop>,
    pub may_have_missing: bool,
    pub may_have_pending: bool,
    pub next_records: Instant,
    watches: [Watch; 2],
    /// All changes of permissions before this have been seen.
    seen_until: Instant,
}

impl<'a> Follower<'a> {
    /// Goes on until the sweep `until` is completed, or for good.
    pub async fn run(
        context: &'a Context,
        client: &'a mut Client,
        until: Option<i64>,
    ) -> Result<(), Stop> {
        let mut dspace = context.dspace.connect().await?;
        context.broker.probe().await?;
        audit::forget_unconfirmed(client).await?;
        let known = entities::bucket_digests(&*client).await?;
        let now = Instant::now();
        let watch = || Watch {
            pulse: Pulse::default(),
            checked: now,
            began: now,
            cost: Duration::ZERO,
            in_vain: 0,
        };
        let mut follower = Self {
            site: Site::read(&*client).await?,
            hints: Hints::new(),
            urgent: BTreeSet::new(),
            backlog: (0..buckets::COUNT)
                .filter(|bucket| !known.contains_key(bucket))
                .collect(),
            sweep: Sweep::new(),
            held: None,
            may_have_missing: true,
            may_have_pending: true,
            next_records: now,
            watches: [watch(), watch()],
            seen_until: now,
            context,
            client,
        };
        drop(known);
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
        let unread = self.urgent.union(&self.backlog).count();
        let is_current = unread == 0 && self.sweep.has_compared_once() && !self.may_have_missing;
        let behind = is_current.then(|| self.seen_until.elapsed().as_secs_f64());
        site::report(&*self.client, behind, unread, self.held.as_ref()).await?;
        self.site = Site::read(&*self.client).await?;
        Ok(())
    }

    /// False if there was nothing to do.
    async fn step(&mut self, dspace: &mut Connection) -> Result<bool, Stop> {
        self.look(dspace, Pace::Quick).await?;
        if !self.urgent.is_empty() {
            let cost = self.read_buckets(dspace, true).await?;
            // A change of a whole site must not put off the next look for minutes.
            let quick = &mut self.watches[Pace::Quick as usize];
            quick.cost += cost.min(quick.cost);
            self.backlog.append(&mut self.urgent);
            return Ok(true);
        }
        // Hints must be there before the digests are compared, or a change could fall between them.
        self.look(dspace, Pace::Slow).await?;
        if self.compare_digests(dspace).await? {
            return Ok(true);
        }
        if !self.backlog.is_empty() {
            self.read_buckets(dspace, false).await?;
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

    /// Looks at the hints of one pace, if that is due and anything has been committed.
    async fn look(&mut self, dspace: &mut Connection, pace: Pace) -> Result<(), Stop> {
        let watch = &mut self.watches[pace as usize];
        let share = self.context.settings.load
            * if pace == Pace::Quick {
                QUICK_SHARE
            } else {
                SLOW_SHARE
            };
        let is_first = watch.pulse == Pulse::default();
        if !is_first && watch.checked.elapsed() < SHORTEST_PAUSE {
            return Ok(());
        }
        let began = Instant::now();
        watch.checked = began;
        let pulse = dspace.pulse().await?;
        let is_written =
            pulse.rows_written.is_none() || pulse.rows_written != watch.pulse.rows_written;
        if pulse.commits != watch.pulse.commits {
            let is_quiet = !is_written && watch.in_vain >= LOOKS_UNTIL_QUIET;
            let share = if is_quiet {
                share.min(QUIET_LOAD)
            } else {
                share
            };
            let pause = watch.cost.div_f64(share);
            if !is_first && watch.began.elapsed() < pause {
                return Ok(());
            }
            let snapshot = self.open(dspace).await?;
            let (sources, mut is_in_vain) = (self.sources(&snapshot), !is_written);
            for source in sources.into_iter().filter(|source| source.pace() == pace) {
                let found = if pace == Pace::Quick {
                    &mut self.urgent
                } else {
                    &mut self.backlog
                };
                let before = found.len();
                self.hints.look(&snapshot, source, found).await?;
                is_in_vain &= found.len() == before;
            }
            let watch = &mut self.watches[pace as usize];
            let in_vain = if is_in_vain { watch.in_vain + 1 } else { 0 };
            *watch = Watch {
                pulse,
                checked: began,
                began,
                cost: began.elapsed(),
                in_vain,
            };
        }
        if pace == Pace::Quick {
            self.seen_until = began;
        }
        Ok(())
    }
}
