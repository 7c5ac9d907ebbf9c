//! Keeps the stored findings current.
//!
//! Triggers note each change in `audit_change`. A step traces those to their items, looks at the
//! items that are due, and notes when a date makes each due again. One process takes a step at a
//! time, on a connection of its own, and it locks nothing that a change of access needs.

use std::collections::HashSet;
use std::sync::Arc;
use std::sync::atomic::{AtomicBool, Ordering::Relaxed};
use std::time::{Duration, Instant};

use jiff::Timestamp;
use uuid::Uuid;

use super::item::Item;
use super::notices::{self, Notices};
use super::statements::Licences;
use super::{AuditSettings, projection, store};
use crate::authz::survey::{self, Part};
use crate::dspace::store::site;
use crate::environment::Environment;
use crate::infra::postgres::{Sql, Transaction, kept_alive};
use crate::infra::supervisor::Supervisor;
use crate::infra::{Dependency, Fault, Severity, compute};
use crate::text::{Clock, sha256};

/// Raise this when the rules judge the same items differently, so that all are looked at again.
const RULES: u32 = 1;

const LOOK_EVERY: Duration = Duration::from_secs(1);
/// After each step the audit rests this many times as long, so that events keep their pace.
const REST: u32 = 3;
const LONGEST_REST: Duration = Duration::from_secs(30);

const CHANGES_AT_ONCE: i64 = 20_000;
const ITEMS_AT_ONCE: i64 = 200;
/// A step takes fewer items if they have more files than this.
const FILES_AT_ONCE: i64 = 20_000;

const LOCK: &str = "hashtextextended('rightsd audit', 0)";

pub struct Watcher {
    environment: Arc<Environment>,
    settings: AuditSettings,
    has_compared_settings: AtomicBool,
}

/// What a step has left to do.
#[derive(PartialEq)]
pub enum Left {
    More,
    Nothing,
}

impl Watcher {
    pub fn new(environment: &Environment, settings: AuditSettings) -> Self {
        Self {
            environment: environment.with_pool("audit", 1),
            settings,
            has_compared_settings: false.into(),
        }
    }

    pub fn keep_watching(self, supervisor: &Supervisor) {
        let watch = async |watcher: Arc<Self>| {
            let watched = watcher.catch_up().await;
            watched.inspect_err(|fault| {
                if fault.severity != Severity::Unavailable {
                    tracing::warn!(error = %fault, "the audit has failed, and tries again");
                }
            })
        };
        supervisor.repeat(
            "audit",
            &[Dependency::POSTGRES],
            LOOK_EVERY,
            self.into(),
            watch,
        );
    }

    async fn catch_up(&self) -> Result<(), Fault> {
        loop {
            self.give_way().await;
            let began = Instant::now();
            let left = self.step(false).await?;
            if self.environment.health.is_up(Dependency::BROKER) {
                self.publish().await?;
            }
            if left != Left::More {
                return Ok(());
            }
            tokio::time::sleep((began.elapsed() * REST).min(LONGEST_REST)).await;
        }
    }

    /// Events decide access and the audit only reports, so it waits while they have a backlog.
    async fn give_way(&self) {
        let began = Instant::now();
        while self.environment.lag.is_catching_up() && began.elapsed() < LONGEST_REST {
            tokio::time::sleep(LOOK_EVERY).await;
        }
    }

    pub async fn publish(&self) -> Result<(), Fault> {
        notices::publish(&self.environment).await
    }

    /// Makes every item due.
    pub async fn ask_for_all(&self) -> Result<(), Fault> {
        self.environment.load_site().await?;
        let mut client = self.environment.database.client().await?;
        let transaction = client.transaction().await?;
        transaction
            .run(&format!("SELECT pg_advisory_xact_lock({LOCK})"), &[])
            .await?;
        self.has_new_settings(&transaction).await?;
        self.add_all(&transaction).await?;
        Ok(transaction.commit().await?)
    }

    /// An operator who `waits` has the step wait for another process's, and take the latest changes too.
    pub async fn step(&self, waits: bool) -> Result<Left, Fault> {
        self.environment.load_site().await?;
        let (mut client, clock) = (
            self.environment.database.client().await?,
            self.environment.now(),
        );
        let is_first = !self.has_compared_settings.load(Relaxed);
        if !is_first && backlog(&client, clock.instant(), 1).await? == 0 {
            return Ok(Left::Nothing);
        }
        let transaction = client.transaction().await?;
        if waits {
            transaction
                .run(&format!("SELECT pg_advisory_xact_lock({LOCK})"), &[])
                .await?;
        } else if !transaction
            .value::<bool>(&format!("SELECT pg_try_advisory_xact_lock({LOCK})"), &[])
            .await?
        {
            return Ok(Left::Nothing);
        }
        // Only a process's first step compares, so that two with other settings do not take turns.
        if is_first && self.has_new_settings(&transaction).await? {
            self.add_all(&transaction).await?;
        }
        let left = match self
            .trace_changes(&transaction, waits, clock.instant())
            .await?
        {
            // An item's objects arrive one by one, and it should be looked at once for them all.
            CHANGES_AT_ONCE => Left::More,
            _ => self.look(&transaction, clock).await?,
        };
        transaction.commit().await?;
        self.has_compared_settings.store(true, Relaxed);
        Ok(left)
    }

    async fn has_new_settings(&self, sql: &impl Sql) -> Result<bool, Fault> {
        let (authz, zone) = (
            &self.environment.authz.given,
            self.environment.time_zone.iana_name(),
        );
        let policy_zone = authz.site.policy_zone.as_ref().map(|zone| zone.iana_name());
        let all = (
            RULES,
            &self.settings,
            zone,
            policy_zone,
            authz.anonymous_group,
            authz.hold_on_refusal,
        );
        let statement = "UPDATE audit_state SET settings = $1 WHERE settings IS DISTINCT FROM $1";
        Ok(sql.run(statement, &[&sha256(format!("{all:?}"))]).await? > 0)
    }

    /// These items are looked at after those that have just changed.
    async fn add_all(&self, sql: &impl Sql) -> Result<(), Fault> {
        self.renew_groups(sql).await?;
        let with_findings = sql
            .values(
                "SELECT DISTINCT item FROM audit_finding WHERE state <> 'resolved'",
                &[],
            )
            .await?;
        add_due(
            sql,
            &[survey::all_items(sql).await?, with_findings].concat(),
            Timestamp::UNIX_EPOCH,
        )
        .await
    }

    /// Returns the groups that have become or ceased to be empty or public.
    async fn renew_groups(&self, sql: &impl Sql) -> Result<Vec<Uuid>, Fault> {
        let now =
            projection::empty_and_public_groups(&self.environment, sql, &self.settings).await?;
        let row = sql
            .one("SELECT empty_groups, public_groups FROM audit_state", &[])
            .await?;
        let before = [row.try_get::<_, Vec<Uuid>>(0)?, row.try_get(1)?].map(HashSet::from_iter);
        let changed = Vec::from_iter(
            now.iter()
                .zip(&before)
                .flat_map(|(now, before)| now ^ before),
        );
        if !changed.is_empty() {
            let [empty, public] = now.map(Vec::from_iter);
            sql.run(
                "UPDATE audit_state SET empty_groups = $1, public_groups = $2",
                &[&empty, &public],
            )
            .await?;
        }
        Ok(changed)
    }

    /// Makes the items due that some changes bear on. Returns how many changes it took.
    async fn trace_changes(
        &self,
        sql: &impl Sql,
        takes_latest: bool,
        now: Timestamp,
    ) -> Result<i64, Fault> {
        // Until the follower is past a change, the rest of that item may be on its way.
        let (current_at, is_followed) = site::standing(sql).await?;
        let limit = (is_followed && self.environment.dspace.is_some())
            .then(|| current_at.unwrap_or(Timestamp::UNIX_EPOCH));
        let changes: Vec<(String, String)> = sql
            .all(
                include_str!("take_changes.sql"),
                &[&CHANGES_AT_ONCE, &takes_latest, &limit],
            )
            .await?;
        let of = |wanted| {
            changes
                .iter()
                .filter(move |(kind, _)| kind == wanted)
                .map(|(_, subject)| subject)
        };
        let mut objects = Vec::from_iter(of("object").filter_map(|id| id.parse().ok()));
        let datasets = Vec::from_iter(of("dataset").cloned());
        if of("group").next().is_some()
            && let groups = self.renew_groups(sql).await?
            && !groups.is_empty()
        {
            objects.extend(survey::objects_naming(sql, &groups).await?);
        }
        let items = [
            survey::items_around(sql, &objects, &datasets).await?,
            store::items_with_findings(sql, &objects, &datasets).await?,
        ];
        add_due(sql, &items.concat(), now).await?;
        store::forget_erased(sql, &datasets).await?;
        Ok(changes.len() as i64)
    }

    async fn look(&self, sql: &Transaction<'_>, clock: Clock) -> Result<Left, Fault> {
        let (query, now) = (
            "SELECT item FROM audit_due WHERE at <= $1 ORDER BY at DESC LIMIT $2",
            clock.instant(),
        );
        let mut items: Vec<Uuid> = sql.values(query, &[&now, &ITEMS_AT_ONCE]).await?;
        if items.is_empty() {
            return Ok(Left::Nothing);
        }
        let mut left = if items.len() as i64 == ITEMS_AT_ONCE {
            Left::More
        } else {
            Left::Nothing
        };
        let parts = loop {
            let limit = (items.len() > 1).then_some(FILES_AT_ONCE);
            let parts = survey::parts_of(sql, &items, limit).await?;
            if limit != Some(parts.len() as i64) {
                break parts;
            }
            items.truncate(items.len().div_ceil(4));
            left = Left::More;
        };
        sql.run("DELETE FROM audit_due WHERE item = ANY($1)", &[&items])
            .await?;
        sql.run("SAVEPOINT judging", &[]).await?;
        if let Err(fault) = self.judge(sql, clock, &items, parts).await {
            sql.run("ROLLBACK TO judging", &[]).await?;
            tracing::warn!(error = %fault, items = items.len(), "the audit has failed on some items, and postpones them");
            postpone(sql, &items, now).await?;
        }
        Ok(left)
    }

    async fn judge(
        &self,
        sql: &Transaction<'_>,
        clock: Clock,
        items: &[Uuid],
        parts: Vec<Part>,
    ) -> Result<(), Fault> {
        let (now, today) = (clock.instant(), clock.today);
        let mut batch = projection::read(&self.environment, sql, &clock, items, parts).await?;
        batch.empty_groups = sql
            .values("SELECT unnest(empty_groups) FROM audit_state", &[])
            .await?;
        let (settings, ids) = (self.settings.clone(), items.to_vec());
        let judging = compute(move || {
            let (mut findings, mut endings, mut next) = (Vec::new(), Vec::new(), Vec::new());
            let mut licences = Licences::default();
            for item in ids
                .into_iter()
                .filter_map(|id| Item::new(id, &batch, &settings, &clock))
            {
                findings.extend(item.findings(&settings, &mut licences));
                endings.extend(item.endings(&settings));
                next.extend(item.next_look(&settings).map(|at| (item.id, at)));
            }
            (batch, findings, endings, next)
        });
        let (batch, mut findings, endings, next) = kept_alive(sql, judging).await;
        projection::date_public(sql, &mut findings).await?;

        let mut notices = Notices::default();
        store::replace(sql, items, &batch, findings, &mut notices).await?;
        store::note_endings(sql, items, today, endings, &mut notices).await?;
        notices.store(sql).await?;
        // A dataset that is erased already has no record, but may still have a finding.
        let mut datasets = store::datasets_with_findings(sql, items).await?;
        datasets.extend(batch.records.values().map(|it| it.dataset.to_string()));
        store::forget_erased(sql, &datasets).await?;
        let (ids, times): (Vec<_>, Vec<_>) = next.into_iter().unzip();
        sql.run(
            "INSERT INTO audit_due SELECT * FROM unnest($1::uuid[], $2::timestamptz[])",
            &[&ids, &times],
        )
        .await?;
        postpone(sql, &Vec::from_iter(batch.unread), now).await
    }
}

async fn add_due(sql: &impl Sql, items: &[Uuid], at: Timestamp) -> Result<(), Fault> {
    let statement = "
        INSERT INTO audit_due SELECT DISTINCT unnest($1::uuid[]), $2::timestamptz
        ON CONFLICT (item) DO UPDATE SET at = excluded.at";
    sql.run(statement, &[&items, &at]).await.map(drop)
}

/// The items come back at random times, so that one which always fails soon fails alone.
async fn postpone(sql: &impl Sql, items: &[Uuid], now: Timestamp) -> Result<(), Fault> {
    let statement = "
        INSERT INTO audit_due SELECT item, $2::timestamptz + (1 + 9 * random()) * interval '1 minute', true
        FROM unnest($1::uuid[]) item ON CONFLICT (item) DO UPDATE SET (at, is_postponed) = (excluded.at, true)";
    sql.run(statement, &[&items, &now]).await.map(drop)
}

/// How many items the audit could not look at wholly, and will try again.
pub async fn postponed(sql: &impl Sql) -> Result<i64, Fault> {
    sql.value("SELECT count(*) FROM audit_due WHERE is_postponed", &[])
        .await
}

/// How many changes and items the audit has yet to look at. Each of the two is counted up to `limit`.
pub async fn backlog(sql: &impl Sql, now: Timestamp, limit: i64) -> Result<i64, Fault> {
    let query = "
        SELECT count(*) FROM (
            (SELECT FROM audit_change LIMIT $2) UNION ALL (SELECT FROM audit_due WHERE at <= $1 LIMIT $2)) waiting";
    sql.value(query, &[&now, &limit]).await
}
