//! UUIDs that a dataset has named and does not claim now.
//!
//! While a dataset claims a UUID, READ policies that were published for it have no effect. They
//! must not take effect when the dataset lets go of it, or dropping a closed file would open it.
//! So every such UUID is remembered in `authz_released`, until an operator gives it back.
//!
//! The set must not depend on the order of events. It is therefore not what happened to be claimed
//! along the way, but everything that any order could have claimed: each path under each item UUID
//! that can be in force beside it. An event that gives both replaces both, so two such events are
//! never combined.

use std::collections::HashMap;
use std::hash::Hash;

use uuid::Uuid;

use crate::authz::parts::{bundle_uuid, file_uuid, item_uuid};
use crate::dataset::{Change, ChangeKind, DatasetId, Key};
use crate::infra::postgres::{Sql, from_row};
use crate::infra::{Fault, compute};

const UNCLAIMED: &str = "
    SELECT DISTINCT named FROM unnest($2::uuid[]) named
    WHERE NOT EXISTS (SELECT FROM authz_claim WHERE id = named AND dataset = $1 OFFSET 0)";

/// Remembers the dataset's claims that are about to go, because they are not among `kept`.
pub(super) async fn note_dropped(
    sql: &impl Sql,
    id: &DatasetId,
    kept: &[Uuid],
) -> Result<(), Fault> {
    let dropped = "SELECT id FROM authz_claim WHERE dataset = $1 EXCEPT SELECT unnest($2::uuid[])";
    remember(sql, dropped, id, kept).await
}

/// Remembers what an event names that the dataset does not claim after it, as happens when the
/// event is late or the record is incomplete.
pub(super) async fn note_named(sql: &impl Sql, change: &Change) -> Result<(), Fault> {
    if change.values.permissions == Some(false) && change.kind == ChangeKind::Ingest {
        return Ok(());
    }
    let (names_item, names_files) = (
        change.keys.contains(&Key::Uuid),
        change.keys.contains(&Key::Files),
    );
    if change.kind == ChangeKind::Delete || !(names_item || names_files) {
        let item = item_uuid(&change.id, None);
        return remember(sql, UNCLAIMED, &change.id, &[item, bundle_uuid(item)]).await;
    }
    let id = change.id.clone();
    let query =
        "SELECT items, paths, joint_items, joint_paths FROM authz_history WHERE dataset = $1";
    let mut known: Vec<Mentions> = sql.all(query, &[&id]).await?;
    let files = change.values.files.as_deref().unwrap_or_default();
    let mut named: Vec<_> = files.iter().filter_map(|file| file.uuid).collect();
    let paths: Vec<_> = files
        .iter()
        .filter(|file| file.uuid.is_none())
        .map(|file| file.path.clone())
        .collect();
    // An event with files and no `uuid` names the default item: it may have come first.
    let item = change.values.uuid;
    let (changed, added) = compute(move || {
        let before = known.pop().unwrap_or_default();
        let mut mentions = before.clone();
        let added = mentions.add(&id, (item, names_files), paths, names_item);
        (Some(mentions).filter(|mentions| *mentions != before), added)
    })
    .await;
    if let Some(Mentions {
        items,
        paths,
        joint_items,
        joint_paths,
    }) = &changed
    {
        let save = "
            INSERT INTO authz_history VALUES ($1, $2, $3, $4, $5) ON CONFLICT (dataset)
            DO UPDATE SET items = $2, paths = $3, joint_items = $4, joint_paths = $5";
        sql.run(save, &[&change.id, items, paths, joint_items, joint_paths])
            .await?;
    }
    named.extend(added);
    if named.is_empty() {
        return Ok(());
    }
    remember(sql, UNCLAIMED, &change.id, &named).await
}

/// Forgets a dataset's paths, which may name a person. The UUIDs made from them stay known.
pub async fn forget_paths(sql: &impl Sql, id: &DatasetId) -> Result<(), Fault> {
    let statement = "UPDATE authz_history SET paths = '{}', joint_paths = '{}' WHERE dataset = $1";
    sql.run(statement, &[&id]).await.map(drop)
}

/// Adds the UUIDs that `query` selects. It gets the dataset as `$1` and `uuids` as `$2`.
async fn remember(
    sql: &impl Sql,
    query: &str,
    id: &DatasetId,
    uuids: &[Uuid],
) -> Result<(), Fault> {
    // In UUID order, so that two workers lock rows in the same order and cannot deadlock. Those
    // that are known are left out first, or they would leave an empty change in the history.
    let statement = format!(
        "INSERT INTO authz_released AS known (id, datasets)
         SELECT id, ARRAY[$1::text] FROM ({query}) found (id)
         WHERE NOT EXISTS (SELECT FROM authz_released
                           WHERE id = found.id AND coalesce($1 = ANY(datasets), true) OFFSET 0)
         ORDER BY id
         ON CONFLICT (id) DO UPDATE SET datasets = known.datasets || excluded.datasets
         WHERE NOT known.datasets @> excluded.datasets"
    );
    sql.run(&statement, &[&id, &uuids]).await.map(drop)
}

/// The item UUIDs and paths that a dataset's events have named. Their table is `authz_history`.
#[derive(Clone, Default, PartialEq)]
struct Mentions {
    /// `None` is the default UUID.
    items: Vec<Option<Uuid>>,
    paths: Vec<String>,
    /// For each of the above: whether every event that named it replaced the other key too.
    joint_items: Vec<bool>,
    joint_paths: Vec<bool>,
}

from_row! { Mentions: items, paths, joint_items, joint_paths }

/// What an event has done to an item or a path.
#[derive(Clone, Copy, PartialEq)]
enum Mention {
    None,
    Repeated,
    /// It is new, or can be combined with more than before.
    Widened,
}

/// Adds values to those that are `known`, and tells for each of all what has become of it.
fn mention<T: Clone + Eq + Hash>(
    known: &mut Vec<T>,
    joint: &mut Vec<bool>,
    named: Vec<T>,
    is_joint: bool,
) -> Vec<Mention> {
    joint.resize(known.len(), false);
    let mut mentions = vec![Mention::None; known.len()];
    let mut places: HashMap<_, _> = known.iter().cloned().zip(0..).collect();
    for value in named {
        let at = *places.entry(value).or_insert_with_key(|value| {
            known.push(value.clone());
            joint.push(is_joint);
            mentions.push(Mention::Widened);
            known.len() - 1
        });
        if joint[at] && !is_joint {
            (joint[at], mentions[at]) = (false, Mention::Widened);
        } else if mentions[at] == Mention::None {
            mentions[at] = Mention::Repeated;
        }
    }
    mentions
}

impl Mentions {
    /// Adds an item and some paths, each with whether it is joint. Returns the UUIDs of the
    /// combinations that may be new.
    fn add(
        &mut self,
        id: &DatasetId,
        (item, is_joint): (Option<Uuid>, bool),
        paths: Vec<String>,
        are_joint: bool,
    ) -> Vec<Uuid> {
        let items = mention(&mut self.items, &mut self.joint_items, vec![item], is_joint);
        let paths = mention(&mut self.paths, &mut self.joint_paths, paths, are_joint);
        let named = Vec::from_iter((0..paths.len()).filter(|&at| paths[at] != Mention::None));
        let (all, mut added) = (Vec::from_iter(0..paths.len()), Vec::new());
        for (n, &mention) in items.iter().enumerate() {
            let (item, is_widened) = (item_uuid(id, self.items[n]), mention == Mention::Widened);
            if is_widened {
                added.extend([item, bundle_uuid(item)]);
            }
            let is_new = |&&at: &&usize| match self.joint_items[n] && self.joint_paths[at] {
                false => is_widened || paths[at] == Mention::Widened,
                // With one item only, every path that is known has come with it.
                true if items.len() == 1 => paths[at] == Mention::Widened,
                true => mention != Mention::None && paths[at] != Mention::None,
            };
            let candidates = if is_widened { &all } else { &named };
            added.extend(
                candidates
                    .iter()
                    .filter(is_new)
                    .map(|&at| file_uuid(item, &self.paths[at])),
            );
        }
        added
    }
}

#[derive(Debug, PartialEq)]
pub enum Release {
    Released,
    /// No dataset has let go of this UUID, so there is nothing to give back.
    NotNamed,
    /// These datasets claim it now.
    Claimed(Vec<String>),
}

/// Gives a UUID back to its own policies, and logs who did.
pub async fn release(sql: &impl Sql, id: Uuid, actor: &str) -> Result<Release, Fault> {
    let statement = "
        WITH claim AS (SELECT dataset FROM authz_claim WHERE id = $1),
        released AS (
            DELETE FROM authz_released WHERE id = $1 AND NOT EXISTS (SELECT FROM claim)
            RETURNING id),
        logged AS (INSERT INTO authz_release_log (uuid, actor) SELECT id, $2 FROM released)
        SELECT EXISTS (SELECT FROM released) AS released,
            ARRAY(SELECT dataset FROM claim ORDER BY dataset) AS claimed_by";
    let row = sql.one(statement, &[&id, &actor]).await?;
    let claimed_by: Vec<_> = row.try_get("claimed_by")?;
    Ok(match (row.try_get("released")?, claimed_by.is_empty()) {
        (true, _) => Release::Released,
        (false, true) => Release::NotNamed,
        (false, false) => Release::Claimed(claimed_by),
    })
}
