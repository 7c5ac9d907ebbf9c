//! The two steps that read rows and publish what they describe: buckets, and records.

use std::collections::HashMap;
use std::time::{Duration, Instant};

use uuid::Uuid;

use super::hints::Hint;
use super::schedule::{Follower, RECORD_SHARE};
use crate::dspace::buckets::{self, Pass};
use crate::dspace::database::{Connection, Snapshot};
use crate::dspace::entities::{Entities, RowsById};
use crate::dspace::oddity::Oddities;
use crate::dspace::publish::{self, DELETED, Description};
use crate::dspace::sources::Source;
use crate::dspace::store::entities::{self, Staged};
use crate::dspace::store::{self, Scope, pending};
use crate::dspace::{Reason, Stop, records};
use crate::event::SubjectKind;
use crate::infra::Fault;

const TRACED_AT_ONCE: i64 = 1000;
const RECORDS_AT_ONCE: i64 = 200;

/// What the buckets of one pass hold.
struct Read {
    rows: RowsById,
    hints: HashMap<(Source, usize), Hint>,
    /// By bucket, one for each source.
    digests: HashMap<usize, Vec<i64>>,
    /// By UUID, of the rows that an agreement may print.
    printed: HashMap<Uuid, i64>,
}

async fn read(snapshot: &Snapshot<'_>, sources: &[Source], pass: &Pass) -> Result<Read, Stop> {
    let digests = pass
        .buckets
        .iter()
        .map(|&bucket| (bucket, vec![0; Source::COUNT]));
    let mut read = Read {
        rows: RowsById::new(),
        hints: HashMap::new(),
        digests: digests.collect(),
        printed: HashMap::new(),
    };
    for &source in sources {
        let (layout, key) = (&snapshot.layout, source.key());
        let (from, digest) = (
            format!("FROM {} AND {}", source.rows(), pass.condition(&key)),
            source.digest(layout),
        );
        let query = if source.is_read() {
            let (stamp, columns) = (
                source.stamp(layout, snapshot.base_age),
                source.selection(layout),
            );
            format!(
                "SELECT {key} AS key, 1::bigint AS rows, ({stamp})::bigint AS stamps,
                     1::bigint + {digest} AS digest{columns} {from}"
            )
        } else {
            format!(
                "SELECT {key} AS key, {}, count(*) + sum({digest}) AS digest {from} GROUP BY 1",
                Hint::selection(snapshot, source)
            )
        };
        for row in snapshot.rows(&query).await? {
            let (id, digest): (Uuid, i64) = (row.get("key"), row.get("digest"));
            let bucket = buckets::of(id);
            let hint = read.hints.entry((source, bucket)).or_default();
            *hint = hint.and(Hint::from_row(&row));
            read.digests
                .entry(bucket)
                .and_modify(|digests| digests[source as usize] += digest);
            if source.is_printed() {
                *read.printed.entry(id).or_default() += digest;
            }
            if source.is_read() {
                read.rows.entry(id).or_default().push((source, row));
            }
        }
    }
    Ok(read)
}

impl Follower<'_> {
    pub(super) async fn publish(&mut self, staged: Staged) -> Result<(), Stop> {
        if !staged.events.is_empty() {
            publish::send(self.context, &staged.events).await?;
            entities::confirm(&*self.client, &staged).await?;
        }
        Ok(())
    }

    /// Reads one pass of the urgent buckets or of the backlog. Gives what that cost DSpace.
    pub(super) async fn read_buckets(
        &mut self,
        dspace: &mut Connection,
        urgent: bool,
    ) -> Result<Duration, Stop> {
        let began = Instant::now();
        let snapshot = self.open(dspace).await?;
        let pass = Pass::first_of(
            if urgent { &self.urgent } else { &self.backlog },
            |bucket| self.hints.rows_in(bucket),
        );
        let sources = self.sources(&snapshot);
        let read = read(&snapshot, &sources, &pass).await?;
        let cost = began.elapsed();
        let Entities {
            mut present,
            deleted,
            oddities,
        } = Entities::new(&snapshot, &read.rows);
        drop(snapshot);

        let (mut known, mut back, mut gone) = (
            entities::in_pass(&*self.client, &pass).await?,
            Vec::new(),
            Vec::new(),
        );
        present.retain(|description| {
            let last = known.remove(&(description.kind, description.id));
            back.extend(
                last.as_ref()
                    .filter(|last| last.is_missing)
                    .map(|_| description.id),
            );
            last.is_none_or(|last| last.digest != Some(description.digest))
        });
        for ((kind, id), last) in known
            .into_iter()
            .filter(|(_, last)| last.digest != Some(DELETED))
        {
            // Deleting a group takes rights away and hides nothing, so it never waits.
            if kind == SubjectKind::Group || deleted.contains(&id) {
                present.push(Description::deletion(kind, id));
            } else if !last.is_missing {
                gone.push(id);
            }
        }
        self.may_have_missing |= !(gone.is_empty() && back.is_empty());

        let makes_agreements = self.makes_agreements();
        let transaction = self.client.transaction().await.map_err(Fault::from)?;
        entities::set_missing(&transaction, &gone, true).await?;
        entities::set_missing(&transaction, &back, false).await?;
        entities::save_bucket_digests(&transaction, &read.digests).await?;
        store::replace_oddities(&transaction, Scope::Objects(&pass), &oddities).await?;
        if makes_agreements {
            let items = read
                .rows
                .iter()
                .filter(|(_, rows)| rows.iter().any(|(source, _)| *source == Source::Item));
            let items: Vec<_> = items.map(|(&id, _)| id).collect();
            pending::note_printed(&transaction, &pass, &read.printed, &items).await?;
        }
        let staged = entities::stage(&transaction, present).await?;
        transaction.commit().await.map_err(Fault::from)?;
        self.publish(staged).await?;

        self.may_have_pending = true;
        for &bucket in &pass.buckets {
            for &source in &sources {
                self.hints.set(
                    source,
                    bucket,
                    read.hints
                        .get(&(source, bucket))
                        .copied()
                        .unwrap_or_default(),
                );
            }
            self.urgent.remove(&bucket);
            self.backlog.remove(&bucket);
        }
        Ok(cost)
    }

    /// Traces some changed UUIDs to their items, or else builds some items' records.
    pub(super) async fn build_records(&mut self, dspace: &mut Connection) -> Result<(), Stop> {
        let untraced = pending::next(&*self.client, false, TRACED_AT_ONCE).await?;
        let items = pending::next(&*self.client, true, RECORDS_AT_ONCE).await?;
        if untraced.is_empty() && items.is_empty() {
            (self.may_have_pending, self.held) = (false, None);
            return Ok(());
        }
        let began = Instant::now();
        let snapshot = self.open(dspace).await?;
        if !records::can_be_trusted(&snapshot).await? {
            self.held = Some(Reason::Restoring.because(
                "DSpace has items but no policies, metadata or people, so a restore seems to be \
                 in progress; no agreement is made until its end",
            ));
            self.next_records = began + Duration::from_secs(1);
            return Ok(());
        }
        self.held = None;
        let mut oddities = Oddities::default();
        let (traced, mut built) = match untraced.is_empty() {
            false => (
                records::items_that_print(&snapshot, &untraced).await?,
                Vec::new(),
            ),
            true => (
                Vec::new(),
                records::build(self.context, &snapshot, &items, &mut oddities).await?,
            ),
        };
        drop(snapshot);
        self.next_records = began
            + began
                .elapsed()
                .div_f64(self.context.settings.load * RECORD_SHARE);
        if !untraced.is_empty() {
            pending::add_items(&*self.client, &traced).await?;
            return Ok(pending::remove(&*self.client, false, &untraced).await?);
        }

        // An item that is withdrawn or superseded has no record here, and keeps its agreement.
        let mut standings = pending::standings(&*self.client, &items).await?;
        built.retain(|record| {
            standings
                .remove(&record.id)
                .is_some_and(|last| !last.was_erased && last.digest != Some(record.digest))
        });
        let deleted = standings
            .into_iter()
            .filter(|(_, last)| last.is_to_be_deleted);
        built.extend(deleted.map(|(id, _)| Description::deletion(SubjectKind::Dataset, id)));

        let transaction = self.client.transaction().await.map_err(Fault::from)?;
        store::replace_oddities(&transaction, Scope::Records(&items), &oddities).await?;
        pending::remove(&transaction, true, &items).await?;
        let staged = entities::stage(&transaction, built).await?;
        transaction.commit().await.map_err(Fault::from)?;
        self.publish(staged).await
    }
}
