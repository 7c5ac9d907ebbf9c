//! Steps through the instants at which an answer may have changed.
//!
//! An answer changes when a row or a setting does, or when a policy's first day comes or its last
//! day passes. Between two such instants it stays the same, so asking at each gives all of it.

use std::collections::{BTreeMap, BTreeSet};
use std::ops::Bound::{Excluded, Unbounded};
use std::ops::Range;

use jiff::Timestamp;
use uuid::Uuid;

use super::as_of::Standpoint;
use super::facts::Scope;
use super::settings::History;
use crate::authz::Viewer;
use crate::authz::query::survey::{self, Survey};
use crate::infra::Fault;
use crate::infra::postgres::Sql;

pub struct Course<'a> {
    history: &'a History,
    /// The objects whose policies' days are looked at.
    objects: Vec<Uuid>,
    /// If one of these is an item, so are the days of the files that it has at each instant.
    holders: Vec<Uuid>,
    /// The times of the changes, each with its subjects. A change of the settings has none.
    pub(super) changes: BTreeMap<Timestamp, BTreeSet<String>>,
    /// From the instant that it has reached, to where it ends.
    left: Range<Timestamp>,
}

impl<'a> Course<'a> {
    pub async fn new(
        sql: &impl Sql,
        history: &'a History,
        scope: Scope,
        during: Range<Timestamp>,
    ) -> Result<Self, Fault> {
        let mut changes = scope.changes(sql).await?;
        for &(at, _) in &history.settings {
            changes.entry(at).or_default();
        }
        Ok(Self {
            history,
            holders: scope.items_with_claims().to_vec(),
            objects: scope.guarded,
            changes,
            left: during,
        })
    }

    /// The whole course of what the anonymous user may do with a file.
    pub async fn of_public(
        sql: &impl Sql,
        history: &'a History,
        file: Uuid,
    ) -> Result<Self, Fault> {
        let (scope, anonymous) = (Scope::of_object(sql, file).await?, Viewer::default());
        let scope = scope.with_groups_of(sql, history, &anonymous).await?;
        // The changes were dated by Postgres, whose clock may be ahead of this process's.
        let latest: Timestamp = sql.value("SELECT clock_timestamp()", &[]).await?;
        let end = latest.max(Timestamp::now());
        Self::new(sql, history, scope, history.begins()..end).await
    }

    /// Moves on to the next instant. Returns `None` at the end.
    pub async fn next(&mut self, sql: &impl Sql) -> Result<Option<Standpoint>, Fault> {
        let survey = self.survey(sql).await?;
        Ok(self.advance(&survey))
    }

    /// The times at which the file became public and ceased to be, in turns.
    pub async fn public_turns(
        &mut self,
        sql: &impl Sql,
        file: Uuid,
    ) -> Result<Vec<Timestamp>, Fault> {
        let mut turns = Vec::new();
        loop {
            let survey = self.survey(sql).await?;
            let is_public = survey.0.get(&file).is_some_and(|file| file.is_public);
            if is_public != (turns.len() % 2 == 1) {
                turns.push(self.left.start);
            }
            if self.advance(&survey).is_none() {
                return Ok(turns);
            }
        }
    }

    async fn survey(&self, sql: &impl Sql) -> Result<Survey, Fault> {
        let Some(then) = self.history.at(self.left.start) else {
            return Ok(Survey::default());
        };
        let sql = then.as_of.reading(sql);
        let mut objects = self.objects.clone();
        for &holder in &self.holders {
            objects.extend(survey::kinds_of_file(&sql, holder).await?);
        }
        Survey::load(&sql, &then.settings, &then.clock, &objects).await
    }

    fn advance(&mut self, survey: &Survey) -> Option<Standpoint> {
        let at = self.left.start;
        let change = self.changes.range((Excluded(at), Unbounded)).next();
        let days = survey.0.values().filter_map(|object| object.changes_at);
        let later = days.chain(change.map(|(&at, _)| at));
        self.left.start = later
            .filter(|&next| next > at && next < self.left.end)
            .min()?;
        self.history.at(self.left.start)
    }
}
