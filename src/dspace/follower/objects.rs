//! The step that reads buckets, and publishes the objects and groups that have changed in them.

use std::collections::HashMap;
use std::time::{Duration, Instant};

use uuid::Uuid;

use super::hints::Hint;
use super::state::Follower;
use crate::dspace::Stop;
use crate::dspace::buckets::{self, Pass};
use crate::dspace::database::{Connection, Snapshot};
use crate::dspace::entities::{Entities, RowsById};
use crate::dspace::publish::{self, DELETED, Description};
use crate::dspace::row_kinds::RowKind;
use crate::dspace::statements::Terms;
use crate::dspace::store::entities::{self, Staged};
use crate::dspace::store::{self, Scope, pending};
use crate::event::SubjectKind;
use crate::infra::Fault;
use crate::names;
use crate::worker::Lane;

/// What the buckets of one pass hold.
pub(super) struct Read {
    rows: RowsById,
    hints: HashMap<(RowKind, usize), Hint>,
    /// The digests of each bucket, one for each kind of row.
    digests: HashMap<usize, Vec<i64>>,
    /// For each UUID, the digest of its rows that an agreement may print.
    printed: HashMap<Uuid, i64>,
}

pub(super) async fn read(
    snapshot: &Snapshot<'_>,
    row_kinds: &[RowKind],
    pass: &Pass,
) -> Result<Read, Stop> {
    let digests = pass
        .buckets
        .iter()
        .map(|&bucket| (bucket, vec![0; RowKind::COUNT]));
    let mut read = Read {
        rows: RowsById::new(),
        hints: HashMap::new(),
        digests: digests.collect(),
        printed: HashMap::new(),
    };
    for &row_kind in row_kinds {
        let (layout, key) = (&snapshot.layout, row_kind.key());
        let (from, digest) = (
            format!(
                "FROM {} AND {}",
                row_kind.rows(layout),
                pass.condition(&key)
            ),
            row_kind.digest(layout),
        );
        let query = if row_kind.is_read() {
            let (stamp, columns) = (
                row_kind.stamp(layout, snapshot.base_age),
                row_kind.selection(layout),
            );
            format!(
                "SELECT {key} AS key, 1::bigint AS rows, ({stamp})::bigint AS stamps,
                     1::bigint + {digest} AS digest{columns} {from}"
            )
        } else {
            format!(
                "SELECT {key} AS key, {}, count(*) + sum({digest}) AS digest {from} GROUP BY 1",
                Hint::selection(snapshot, row_kind)
            )
        };
        for row in snapshot.rows(&query).await? {
            let (id, digest): (Uuid, i64) = (row.try_get("key")?, row.try_get("digest")?);
            let bucket = buckets::of(id);
            let hint = read.hints.entry((row_kind, bucket)).or_default();
            *hint = hint.and(Hint::from_row(&row)?);
            read.digests
                .entry(bucket)
                .and_modify(|digests| digests[row_kind as usize] += digest);
            if row_kind.is_printed() {
                *read.printed.entry(id).or_default() += digest;
            }
            if row_kind.is_read() {
                read.rows.entry(id).or_default().push((row_kind, row));
            }
        }
    }
    Ok(read)
}

impl Follower<'_> {
    pub(super) async fn publish(&mut self, staged: Staged, lane: Lane) -> Result<(), Fault> {
        if !staged.events.is_empty() {
            publish::send(self.context, &staged.events, lane).await?;
            entities::confirm(self.client, &staged).await?;
        }
        Ok(())
    }

    /// Reads and publishes one pass of the unread buckets. Returns how long DSpace was read for.
    pub(super) async fn read_buckets(&mut self, dspace: &mut Connection) -> Result<Duration, Stop> {
        let began = Instant::now();
        let snapshot = self.open(dspace).await?;
        // What a poll finds during the first sweep may be a revocation, so it does not wait.
        let lane = Lane::bulk_if(!self.site.has_been_current && !self.unread.has_urgent());
        let pass = self.unread.next_pass(|bucket| self.hints.rows_in(bucket));
        let row_kinds = self.row_kinds(&snapshot);
        let read = read(&snapshot, &row_kinds, &pass).await?;
        let cost = began.elapsed();
        let Entities {
            mut present,
            deleted,
            oddities,
            labels,
            statements,
        } = Entities::new(&snapshot, &read.rows, &Terms::read(&snapshot).await?)?;
        drop(snapshot);

        let (mut known, mut back, mut gone) = (
            entities::in_pass(self.client, &pass).await?,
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
        let mut client = self.client.client().await;
        let transaction = client.transaction().await.map_err(Fault::from)?;
        entities::set_missing(&transaction, &gone, true).await?;
        entities::set_missing(&transaction, &back, false).await?;
        store::replace_oddities(&transaction, Scope::Objects(&pass), &oddities).await?;
        names::replace(
            &transaction,
            names::Scope::Dspace(&pass.firsts, &pass.lasts),
            &labels,
        )
        .await?;
        store::replace_statements(&transaction, &pass, &statements).await?;
        if makes_agreements {
            let items = read
                .rows
                .iter()
                .filter(|(_, rows)| rows.iter().any(|(row_kind, _)| *row_kind == RowKind::Item));
            let items: Vec<_> = items.map(|(&id, _)| id).collect();
            pending::note_printed(&transaction, &pass, &read.printed, &items).await?;
        }
        entities::save_bucket_digests(&transaction, &read.digests).await?;
        let staged = entities::stage(&transaction, present).await?;
        transaction.commit().await.map_err(Fault::from)?;
        drop(client);
        self.publish(staged, lane).await?;

        self.may_have_pending = true;
        for &bucket in &pass.buckets {
            for &row_kind in &row_kinds {
                self.hints.set(
                    row_kind,
                    bucket,
                    read.hints
                        .get(&(row_kind, bucket))
                        .copied()
                        .unwrap_or_default(),
                );
            }
        }
        self.unread.remove(&pass);
        Ok(cost)
    }
}
