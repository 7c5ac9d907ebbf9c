//! The step that finds the items whose printed rows have changed, and publishes their records.

use std::collections::BTreeMap;
use std::time::{Duration, Instant};

use uuid::Uuid;

use super::state::{Follower, RECORD_SHARE, SHORTEST_PAUSE};
use crate::dspace::database::{Connection, Snapshot};
use crate::dspace::oddity::Oddities;
use crate::dspace::publish::Description;
use crate::dspace::row_kinds::{Pace, RowKind};
use crate::dspace::store::{self, Scope, arrivals, entities, pending};
use crate::dspace::{Reason, Stop, records};
use crate::event::SubjectKind;
use crate::infra::{Dependency, Fault};
use crate::worker::Lane;

const TRACED_AT_ONCE: i64 = 1000;
const RECORDS_AT_ONCE: i64 = 200;

/// One slow step, as on a stalled disk, must not put off the next for an hour.
const LONGEST_PAUSE: Duration = Duration::from_secs(60);

const WAIT_FOR_STORAGE: Duration = Duration::from_secs(15);
/// Nobody removes this many rows and leaves none, unless to load the table again.
const MANY_ROWS: i64 = 25;

/// The rows of each table that agreements print, counted up to [`MANY_ROWS`].
async fn count_printed(snapshot: &Snapshot<'_>) -> Result<BTreeMap<String, i64>, Stop> {
    let count = |row_kind: RowKind| {
        let table = row_kind.table();
        format!(
            "SELECT '{table}' AS name, count(*) FROM (SELECT 1 FROM {table} LIMIT {MANY_ROWS}) t"
        )
    };
    let row_kinds = RowKind::in_use(&snapshot.layout, true).into_iter();
    let counts: Vec<_> = row_kinds
        .filter(|row_kind| row_kind.is_printed())
        .map(count)
        .collect();
    let rows = snapshot.rows(&counts.join(" UNION ")).await?;
    Ok(crate::infra::postgres::from_rows(&rows)?)
}

impl Follower<'_> {
    /// A restore of the data alone keeps the constraints, and fills one table after another. An
    /// agreement that is made meanwhile would be wrong for good.
    async fn restore_in_progress(&mut self, snapshot: &Snapshot<'_>) -> Result<Option<Stop>, Stop> {
        let counts = count_printed(snapshot).await?;
        let is_empty = |table: &str| counts.get(table) == Some(&0);
        let needed = ["resourcepolicy", "metadatavalue", "eperson"];
        if let Some(table) = needed
            .iter()
            .find(|table| is_empty(table) && !is_empty("item"))
        {
            return Ok(Some(Reason::Restoring.because(format!(
                "DSpace has items, but {table} is empty, so a restore seems to be in progress; no \
                 agreement is made until its end"
            ))));
        }
        let emptied = self.site.filled_tables.iter().find(|table| is_empty(table));
        if let Some(table) = emptied.filter(|_| !self.site.allows_deletions) {
            return Ok(Some(Reason::Restoring.because(format!(
                "the table {table} has become empty, so a restore seems to be in progress; no \
                 agreement is made until its end. If it is meant to be empty, run `rightsd dspace \
                 sync --once --allow-deletions`"
            ))));
        }
        let filled = counts.into_iter().filter(|(_, rows)| *rows == MANY_ROWS);
        let filled = filled.map(|(table, _)| table).collect();
        self.site.remember_filled(self.client, filled).await?;
        Ok(None)
    }

    /// Returns items that were unchanged for `dspace.settle` when DSpace was last looked at. An
    /// operator who waits for a sweep gets all of them.
    async fn settled_items(&self, limit: i64) -> Result<Vec<Uuid>, Fault> {
        let settle = self.context.settings.settle;
        let waits = !settle.is_zero() && !self.sweep.is_awaited();
        let unseen = self.pollers[Pace::Slow as usize].seen_until.elapsed();
        pending::settled(self.client, waits.then(|| settle + unseen), limit).await
    }

    /// Traces some changed UUIDs to their items, and builds some items' records. It does both, so
    /// that a steady flow of changes cannot keep the records waiting.
    pub(super) async fn build_records(&mut self, dspace: &mut Connection) -> Result<(), Stop> {
        let untraced = pending::untraced(self.client, TRACED_AT_ONCE).await?;
        if untraced.is_empty() && self.settled_items(1).await?.is_empty() {
            self.may_have_pending = pending::count(self.client).await? > 0;
            self.next_records = Instant::now() + SHORTEST_PAUSE;
            (self.is_catching_up, self.held) = (false, None);
            return Ok(());
        }
        let began = Instant::now();
        let snapshot = self.open(dspace).await?;
        self.held = self.restore_in_progress(&snapshot).await?;
        if self.held.is_some() {
            self.next_records = began + Duration::from_secs(1);
            return Ok(());
        }
        if !untraced.is_empty() {
            let traced = records::items_that_print(self.context, &snapshot, &untraced).await?;
            pending::add_items(self.client, &traced).await?;
            pending::remove(self.client, false, &untraced).await?;
        }
        let mut items = self.settled_items(RECORDS_AT_ONCE).await?;
        self.is_catching_up |= items.len() as i64 == RECORDS_AT_ONCE;
        let mut oddities = Oddities::default();
        let mut built = records::build(self.context, &snapshot, &mut items, &mut oddities).await?;
        drop(snapshot);
        let pause = began
            .elapsed()
            .div_f64(self.context.settings.load * RECORD_SHARE);
        self.next_records = began + pause.min(LONGEST_PAUSE);

        // An item that is withdrawn or superseded has no record here, and keeps its agreement.
        let mut standings = pending::standings(self.client, &items).await?;
        built.retain(|record| {
            standings
                .remove(&record.id)
                .is_some_and(|last| !last.was_erased && last.digest != Some(record.digest))
        });
        let deleted = standings
            .into_iter()
            .filter(|(_, last)| last.is_to_be_deleted);
        built.extend(deleted.map(|(id, _)| Description::deletion(SubjectKind::Dataset, id)));

        let mut client = self.client.client().await;
        let transaction = client.transaction().await.map_err(Fault::from)?;
        store::replace_oddities(&transaction, Scope::Records(&items), &oddities).await?;
        pending::remove(&transaction, true, &items).await?;
        let staged = entities::stage(&transaction, built).await?;
        transaction.commit().await.map_err(Fault::from)?;
        drop(client);
        match self
            .publish(staged, Lane::bulk_if(self.is_catching_up))
            .await
        {
            // Only a large record needs storage. The records wait for it, and revocations go on.
            Err(fault) if fault.dependency == Dependency::STORAGE => {
                arrivals::forget_unconfirmed(self.client).await?;
                self.held = Some(fault.into());
                self.next_records = Instant::now() + WAIT_FOR_STORAGE;
                Ok(())
            }
            published => Ok(published?),
        }
    }
}
