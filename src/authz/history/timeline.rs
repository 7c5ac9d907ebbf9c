//! What changed for an object, a person or a group, in the order of time.

use std::collections::{BTreeMap, BTreeSet};

use jiff::Timestamp;
use serde::Serialize;
use uuid::Uuid;

use super::cause::{self, Cause};
use super::course::Course;
use super::facts::{Lasting, Scope};
use super::settings::History;
use crate::authz::Principal;
use crate::infra::Fault;
use crate::infra::postgres::Sql;
use crate::text::keyword::keywords;

#[derive(Debug, Clone, Copy)]
pub enum Topic {
    Object(Uuid),
    Principal(Principal),
}

keywords! {
    /// Entries with the same time are in this order.
    EntryKind as "kind of entry" {
        /// It was so already when the history began.
        Start = "start",
        Change = "change",
        Settings = "settings",
        /// A period begins in which anyone could download the file.
        Public = "public",
        /// Such a period ends.
        Closed = "closed",
        /// A period begins in which the follower of DSpace was stopped or behind.
        Gap = "gap",
    }
}

#[derive(Debug, Serialize, utoipa::ToSchema)]
#[schema(as = HistoryEntry)]
pub struct Entry {
    /// When rightsd applied it.
    pub at: Timestamp,
    #[schema(inline)]
    pub kind: EntryKind,
    /// In words.
    pub what: String,
    /// The end of a period, unless it lasts.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub until: Option<Timestamp>,
    #[serde(flatten)]
    #[schema(inline)]
    pub cause: Cause,
}

impl Entry {
    pub fn new(at: Timestamp, kind: EntryKind, what: impl Into<String>) -> Self {
        Self {
            at,
            kind,
            what: what.into(),
            until: None,
            cause: Cause::default(),
        }
    }
}

impl History {
    /// Returns the entries, which are not sorted yet, and whether the topic is a file.
    pub async fn timeline(
        &self,
        sql: &impl Sql,
        topic: Topic,
    ) -> Result<(Vec<Entry>, bool), Fault> {
        let scope = match topic {
            Topic::Object(object) => Scope::of_object(sql, object).await?,
            Topic::Principal(principal) => Scope::of_principal(sql, principal).await?,
        };
        let facts = scope.facts(sql).await?;
        let mut entries = self.changes(sql, &facts).await?;
        if let Some(first) = entries.iter().map(|entry| entry.at).min() {
            entries.extend(self.changed_settings().filter(|entry| entry.at > first));
        }
        if let Topic::Object(file) = topic
            && facts.iter().any(|lasting| lasting.fact.shows_file(file))
        {
            entries.extend(self.public_periods(sql, file).await?);
            return Ok((entries, true));
        }
        Ok((entries, false))
    }

    /// One entry for each statement that begins or ends. A row that is replaced by one that states
    /// the same, as when a file only gets another name, makes none.
    async fn changes(&self, sql: &impl Sql, facts: &[Lasting]) -> Result<Vec<Entry>, Fault> {
        let (begins, mut balances) = (self.begins(), BTreeMap::<_, i32>::new());
        for lasting in facts {
            let (since, until) = (lasting.since.max(begins), lasting.until);
            for statement in lasting.fact.statements() {
                let key = |at| {
                    let words = (statement.begins.clone(), statement.ends.clone());
                    (at, &lasting.subject, words)
                };
                *balances.entry(key(since)).or_default() += 1;
                if let Some(until) = until {
                    *balances.entry(key(until.max(begins))).or_default() -= 1;
                }
            }
        }
        let (mut changes, mut found) = (BTreeMap::<_, BTreeSet<_>>::new(), Vec::new());
        for ((at, subject, (begins, ends)), balance) in balances {
            let what = match balance {
                ..0 => ends,
                0 => None,
                1.. => Some(begins),
            };
            if let Some(what) = what {
                changes.entry(at).or_default().insert(subject.clone());
                found.push((at, balance > 0, subject, what));
            }
        }
        // What ends is told before what takes its place.
        found.sort_by_key(|&(at, begins, ..)| (at, begins));
        let causes = cause::of_changes(sql, &changes).await?;
        let entry = |(at, _, subject, what): (_, _, &String, String)| match at == begins {
            true => Entry {
                cause: from_the_start(),
                ..Entry::new(at, EntryKind::Start, what)
            },
            false => Entry {
                cause: causes.get(&(at, subject)).cloned().unwrap_or_default(),
                ..Entry::new(at, EntryKind::Change, what)
            },
        };
        Ok(found.into_iter().map(entry).collect())
    }

    fn changed_settings(&self) -> impl Iterator<Item = Entry> {
        self.settings.windows(2).flat_map(|pair| {
            let (at, before) = (pair[1].0, pair[0].1.values());
            pair[1]
                .1
                .values()
                .into_iter()
                .filter_map(move |(key, now)| {
                    let former = before.get(&key).filter(|&former| *former != now)?;
                    let what = format!("the setting {key} changes from {former} to {now}");
                    Some(Entry::new(at, EntryKind::Settings, what))
                })
        })
    }

    async fn public_periods(&self, sql: &impl Sql, file: Uuid) -> Result<Vec<Entry>, Fault> {
        let mut course = Course::of_public(sql, self, file).await?;
        let turns = course.public_turns(sql, file).await?;
        let mut changes = course.changes;
        changes.retain(|at, _| turns.binary_search(at).is_ok());
        let causes = cause::of_changes(sql, &changes).await?;
        let entry = |(n, &at): (usize, &Timestamp)| {
            let (kind, what, by_its_days) = match n % 2 {
                0 => (EntryKind::Public, "is public", "an embargo ended"),
                _ => (EntryKind::Closed, "is no longer public", "a lease ended"),
            };
            let cause = match changes.get(&at) {
                _ if at == self.begins() => from_the_start(),
                None => Cause::action(by_its_days, None),
                Some(subjects) if subjects.is_empty() => Cause::action("a setting changed", None),
                // Events about the file, its bundle and its item may share one transaction.
                Some(subjects) => {
                    let own = file.to_string();
                    let mut all = subjects.get(&own).into_iter().chain(subjects);
                    let cause = all.find_map(|subject| causes.get(&(at, subject)));
                    cause.cloned().unwrap_or_default()
                }
            };
            Entry {
                until: turns.get(n + 1).copied().filter(|_| n % 2 == 0),
                cause,
                ..Entry::new(at, kind, format!("{file} {what}"))
            }
        };
        Ok(turns.iter().enumerate().map(entry).collect())
    }
}

fn from_the_start() -> Cause {
    Cause::action("it was so when the history began", None)
}
