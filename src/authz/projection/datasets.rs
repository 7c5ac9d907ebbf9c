//! Writes a dataset's record into the projection.
//!
//! A *claim* says that a UUID is the item, the bundle or a file of a dataset, and gives it an
//! access level. *Readers* are listed for each level. A change of the category, the embargo, the
//! depositor or `published` touches only the readers, however many files there are.

use std::collections::{BTreeSet, HashMap};

use serde::Serialize;
use uuid::Uuid;

use super::former;
use super::rows::{Mode, Projected, Start, reconcile};
use crate::authz::parts::{Level, bundle_uuid, file_levels, item_uuid};
use crate::authz::principal::Principal;
use crate::dataset::{Access, Change, CompleteRecord, DatasetId, Depositor, Key};
use crate::event::ObjectType;
use crate::infra::postgres::{Sql, json_column};
use crate::infra::{Fault, compute};
use crate::records;

/// The keys that decide who the readers are, and have no bearing on the claims.
const READER_KEYS: [Key; 4] = [
    Key::Access,
    Key::Depositor,
    Key::CoDepositors,
    Key::Published,
];

#[derive(Debug, Serialize)]
struct ClaimRow<'a> {
    id: Uuid,
    dataset: &'a DatasetId,
    #[serde(rename = "type")]
    kind: ObjectType,
    parent: Option<Uuid>,
    #[serde(rename = "audience")]
    level: Level,
    /// On the item only: every level that is in use.
    #[serde(skip_serializing_if = "Option::is_none")]
    levels: Option<&'a BTreeSet<Level>>,
    /// Only on a file whose UUID is not made from its path.
    #[serde(skip_serializing_if = "Option::is_none")]
    path: Option<&'a str>,
}

#[derive(Debug, Serialize)]
struct ReaderRow<'a> {
    dataset: &'a DatasetId,
    #[serde(rename = "audience")]
    level: Level,
    principal: Principal,
    #[serde(flatten)]
    start: Start,
    depositor: bool,
}

impl Projected for ClaimRow<'_> {
    const TABLE: &'static str = "authz_claim";
    const COLUMNS: &'static str = "id, dataset, type, parent, audience, levels, path";
    const OWNER: &'static str = "dataset";
    const PRIMARY_KEY: &'static str = "id, dataset";
}

impl Projected for ReaderRow<'_> {
    const TABLE: &'static str = "authz_reader";
    const COLUMNS: &'static str = "dataset, audience, principal, first_day, start, depositor";
    const OWNER: &'static str = "dataset";
    const PRIMARY_KEY: &'static str = "dataset, audience, principal, depositor";
}

/// Follows a change of a record, in the transaction that stored it. `changed` has the keys that got
/// another value. Tells whether the claims were written.
pub async fn project(sql: &impl Sql, change: &Change, changed: &[Key]) -> Result<bool, Fault> {
    let id = &change.id;
    let changed: Vec<_> = changed
        .iter()
        .filter(|key| key.affects_permissions())
        .collect();
    let only_readers = changed.iter().all(|key| READER_KEYS.contains(key));
    let done = changed.is_empty() || (only_readers && write_readers(sql, id).await?);
    if !done {
        let derived = Derived::load(sql, id, Layout::Current).await?;
        let kept: Vec<_> = derived.iter().flat_map(Derived::uuids).collect();
        former::note_dropped(sql, id, &kept).await?;
        reconcile_rows(sql, Mode::Write, id, derived.as_ref()).await?;
    }
    former::note_named(sql, change).await?;
    Ok(!done)
}

/// Writes the readers alone. False if that is not possible, because the claims do not say which
/// levels are in use.
async fn write_readers(sql: &impl Sql, id: &DatasetId) -> Result<bool, Fault> {
    let record = records::load_keys(sql, id, &[&READER_KEYS[..], &[Key::Uuid]].concat()).await?;
    let claimed = claimed(sql, id, item_uuid(id, record.uuid)).await?;
    let (Claimed::Levels(levels), Some(access), Some(depositor)) =
        (claimed, record.access, record.depositor)
    else {
        return Ok(false);
    };
    let readers = readers(
        id,
        &levels,
        &access,
        [&depositor]
            .into_iter()
            .chain(record.co_depositors.iter().flatten()),
        record.published.unwrap_or(true),
    );
    reconcile(sql, Mode::Write, &[id.as_str()], &readers).await?;
    Ok(true)
}

/// What the claim of a dataset's item says about all its claims.
#[derive(Debug, PartialEq)]
pub(in crate::authz) enum Claimed {
    Nothing,
    /// The claims have the layout of format 1, which does not list the levels in use.
    Format1,
    Levels(BTreeSet<Level>),
}

pub(in crate::authz) async fn claimed(
    sql: &impl Sql,
    id: &DatasetId,
    item: Uuid,
) -> Result<Claimed, Fault> {
    let query = "
        SELECT coalesce(to_json(levels), 'null') AS levels FROM authz_claim
        WHERE id = $1 AND dataset = $2";
    let Some(row) = sql.row(query, &[&item, &id]).await? else {
        return Ok(Claimed::Nothing);
    };
    Ok(json_column::<Option<_>>(&row, "levels")?.map_or(Claimed::Format1, Claimed::Levels))
}

/// Compares or rebuilds all rows of a dataset, and tells whether any was wrong.
pub(super) async fn verify(sql: &impl Sql, mode: Mode, id: &DatasetId) -> Result<bool, Fault> {
    let item = item_uuid(id, records::load_keys(sql, id, &[Key::Uuid]).await?.uuid);
    let reconcile = async |mode, layout| {
        let derived = Derived::load(sql, id, layout).await?;
        reconcile_rows(sql, mode, id, derived.as_ref()).await
    };
    if claimed(sql, id, item).await? != Claimed::Format1 {
        return reconcile(mode, Layout::Current).await;
    }
    let was_wrong = reconcile(Mode::Compare, Layout::Format1).await?;
    if mode == Mode::Write {
        reconcile(mode, Layout::Current).await?;
    }
    Ok(was_wrong)
}

#[derive(Clone, Copy, PartialEq)]
enum Layout {
    Current,
    /// Every file has a stated level. Such rows give the same answers, and stay until the record
    /// next changes or the projection is rebuilt.
    Format1,
}

/// A record, with the UUIDs and levels of its parts worked out.
struct Derived {
    dataset: CompleteRecord,
    layout: Layout,
    item: Uuid,
    files: Vec<(Uuid, Level)>,
    levels: BTreeSet<Level>,
}

impl Derived {
    /// Returns `None` for a record that is incomplete, deleted, or makes no permissions.
    async fn load(sql: &impl Sql, id: &DatasetId, layout: Layout) -> Result<Option<Self>, Fault> {
        let dataset = records::load(sql, id).await?.map(|current| current.dataset);
        let Some(dataset) = dataset.filter(|dataset| dataset.permissions) else {
            return Ok(None);
        };
        Ok(Some(compute(move || Self::new(dataset, layout)).await))
    }

    fn new(dataset: CompleteRecord, layout: Layout) -> Self {
        let item = item_uuid(&dataset.id, dataset.uuid);
        let mut files: Vec<_> = file_levels(item, &dataset.files).into_iter().collect();
        if layout == Layout::Format1 {
            for (_, level) in &mut files {
                *level = level
                    .file_access(dataset.access.category)
                    .map_or(*level, Level::Stated);
            }
        }
        let levels = files
            .iter()
            .map(|&(_, level)| level)
            .chain([Level::Item])
            .collect();
        Self {
            dataset,
            layout,
            item,
            files,
            levels,
        }
    }

    fn uuids(&self) -> impl Iterator<Item = Uuid> {
        self.files
            .iter()
            .map(|&(id, _)| id)
            .chain([self.item, bundle_uuid(self.item)])
    }

    fn readers(&self) -> Vec<ReaderRow<'_>> {
        let (record, levels) = (&self.dataset, &self.levels);
        readers(
            &record.id,
            levels,
            &record.access,
            [&record.depositor].into_iter().chain(&record.co_depositors),
            record.published,
        )
    }

    fn claims(&self) -> Vec<ClaimRow<'_>> {
        let (dataset, bundle) = (&self.dataset.id, bundle_uuid(self.item));
        let claim = |id, kind, parent, level| ClaimRow {
            id,
            dataset,
            kind,
            parent,
            level,
            levels: None,
            path: None,
        };
        let item = ClaimRow {
            levels: (self.layout == Layout::Current).then_some(&self.levels),
            ..claim(
                self.item,
                ObjectType::Item,
                self.dataset.collection,
                Level::Item,
            )
        };
        let holders = [
            item,
            claim(bundle, ObjectType::Bundle, Some(self.item), Level::Item),
        ];
        let mut paths = HashMap::<Uuid, &str>::new();
        for (id, path) in self
            .dataset
            .files
            .iter()
            .filter_map(|file| Some((file.uuid?, &*file.path)))
        {
            // Format 1 let two paths have one UUID.
            paths
                .entry(id)
                .and_modify(|known| *known = path.min(known))
                .or_insert(path);
        }
        let file = |&(id, level)| ClaimRow {
            path: paths.get(&id).copied(),
            ..claim(id, ObjectType::Bitstream, Some(bundle), level)
        };
        holders
            .into_iter()
            .chain(self.files.iter().map(file))
            .collect()
    }
}

/// Compares or writes a dataset's claims and readers, and returns whether any row differed.
async fn reconcile_rows(
    sql: &impl Sql,
    mode: Mode,
    id: &DatasetId,
    derived: Option<&Derived>,
) -> Result<bool, Fault> {
    let claims = derived.map(Derived::claims).unwrap_or_default();
    let wanted = derived.map(Derived::readers).unwrap_or_default();
    let owner = [id.as_str()];
    let differing = tokio::try_join!(
        reconcile(sql, mode, &owner, &claims),
        reconcile(sql, mode, &owner, &wanted)
    )?;
    Ok(!differing.0.is_empty() || !differing.1.is_empty())
}

fn readers<'a, 'd>(
    dataset: &'a DatasetId,
    levels: &BTreeSet<Level>,
    access: &Access,
    depositors: impl Iterator<Item = &'d Depositor>,
    published: bool,
) -> Vec<ReaderRow<'a>> {
    let accounts: BTreeSet<_> = depositors
        .filter_map(|depositor| depositor.eperson)
        .collect();
    let mut readers = Vec::new();
    for &level in levels {
        let reader = |(principal, start): (_, Option<_>), depositor| ReaderRow {
            dataset,
            level,
            principal,
            start: start.into(),
            depositor,
        };
        readers.extend(
            accounts
                .iter()
                .map(|&id| reader((Principal::Person(id), None), true)),
        );
        if published {
            readers.extend(
                level
                    .readers(access)
                    .into_iter()
                    .map(|given| reader(given, false)),
            );
        }
    }
    readers
}

#[cfg(test)]
pub use tests::rows_of;

#[cfg(test)]
mod tests {
    /// A record's claims and readers, for the tests that run the rules in memory.
    pub fn rows_of(record: super::CompleteRecord) -> serde_json::Value {
        let derived = super::Derived::new(record, super::Layout::Current);
        serde_json::json!([derived.claims(), derived.readers()])
    }
}
