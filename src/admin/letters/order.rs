//! Replaying, discarding and reopening. Every way of doing so goes through these guards.

use std::collections::BTreeMap;
use std::num::NonZeroU32;

use jiff::Timestamp;

use crate::admin::{Error, Progress, Result};
use crate::environment::Environment;
use crate::infra::Fault;
use crate::infra::postgres::Sql;
use crate::refusals::{self, Forecast};
use crate::text::salvage::Fields;
use crate::text::{Invalid, non_blank};
use crate::worker::dead::batch::BatchAction;
use crate::worker::dead::{self, By, Filter, Replay, Summary};

/// Completes a filter with the state that the action is meant for. An empty one needs `all`.
pub(super) async fn deliberate(
    environment: &Environment,
    action: BatchAction,
    filter: Filter,
    all: bool,
) -> Result<Filter> {
    if !all && filter == Filter::default() {
        return Err(Error::NoSelection);
    }
    let filter = super::subject::by_id(environment, filter).await?;
    let filter = filter.by_default(action.states()[0]);
    Ok(match action {
        BatchAction::Discard => filter,
        _ => filter.widened(),
    })
}

/// Letters as an operator saw them. One that anybody has touched since is left alone.
pub struct Selection {
    pub letters: Vec<Summary>,
    pub(super) at: Timestamp,
}

impl Selection {
    pub async fn new(
        environment: &Environment,
        action: BatchAction,
        filter: Filter,
        all: bool,
    ) -> Result<Self> {
        let (database, filter) = (
            &environment.database,
            deliberate(environment, action, filter, all).await?,
        );
        let at = database.value("SELECT now()", &[]).await?;
        let letters = dead::list(database, &filter, None).await?;
        Ok(Self { letters, at })
    }

    /// The letters that the action can be done to.
    pub fn due(&self, action: BatchAction) -> impl Iterator<Item = &Summary> {
        let is_due =
            move |letter: &&Summary| action.states().contains(&letter.state) && !letter.erased;
        self.letters.iter().filter(is_due)
    }
}

/// What an operator wants done to letters.
pub struct Order {
    /// For a discard, this is the id by which it can be undone.
    pub id: uuid::Uuid,
    pub action: BatchAction,
    actor: String,
    pub(super) reason: String,
    pub(super) reset_version: bool,
    /// How many letters are replayed in a second.
    pub rate: NonZeroU32,
    /// An event that a replay sends in place of the letter's own.
    pub(super) correction: Option<(String, Forecast)>,
}

impl Order {
    /// `reason` is for a discard, and `reset_version` for a replay.
    pub fn new(
        action: BatchAction,
        actor: &str,
        reason: &str,
        reset_version: bool,
    ) -> Result<Self> {
        let reason = match action {
            BatchAction::Discard => non_blank(reason).ok_or(Error::NoReason)?,
            _ => "",
        };
        Ok(Self {
            id: uuid::Uuid::new_v4(),
            action,
            actor: actor.into(),
            reason: reason.into(),
            reset_version,
            rate: Replay::USUAL_RATE,
            correction: None,
        })
    }

    /// The letters whose earlier corrections would leave a hold unsettled, each with the reason. A
    /// hold may have begun since, or an earlier release may have sent them.
    pub async fn unsettled(
        &self,
        environment: &Environment,
        seen: &Selection,
    ) -> Result<BTreeMap<i64, Invalid>, Fault> {
        let mut unsettled = BTreeMap::new();
        if self.action != BatchAction::Replay || self.correction.is_some() {
            return Ok(unsettled);
        }
        let ids = Vec::from_iter(seen.due(self.action).map(|letter| letter.id));
        let corrections = dead::corrections(&environment.database, &ids).await?;
        for (letter, body) in seen
            .letters
            .iter()
            .filter_map(|it| Some((it, corrections.get(&it.id)?)))
        {
            let event = String::from_utf8_lossy(body);
            let kind = Fields::parse(&event).get("type").value();
            let Some(kind) = kind else { continue };
            let forecast =
                Forecast::new(environment, letter, (kind, &event), self.reset_version).await?;
            unsettled.extend(forecast.err().map(|invalid| (letter.id, invalid)));
        }
        Ok(unsettled)
    }

    /// Returns how many letters it has acted on.
    pub async fn carry_out(
        &self,
        environment: &Environment,
        seen: &Selection,
        progress: Progress<'_>,
    ) -> Result<usize, Fault> {
        let Environment {
            database, broker, ..
        } = environment;
        // A letter that was discarded and reopened meanwhile looks unchanged, except in its log.
        let ids = Vec::from_iter(seen.due(self.action).map(|letter| letter.id));
        let handled = dead::handled_since(database, &ids, seen.at).await?;
        let unsettled = self.unsettled(environment, seen).await?;
        let due = seen
            .due(self.action)
            .filter(|letter| !handled.contains(&letter.id) && !unsettled.contains_key(&letter.id));
        let (mut letters, by) = (
            Vec::from_iter(due.cloned()),
            By {
                actor: &self.actor,
                order: self.id,
            },
        );
        letters.sort_by_key(|letter| !letter.was_held);
        let count = letters.len() as u64;
        let progress = |done: usize| progress(done as u64, count);
        match self.action {
            BatchAction::Replay => {
                environment.identify().await?;
                let edit = self.correction.as_ref().map(|(event, _)| event.as_bytes());
                let doubtful = self
                    .correction
                    .as_ref()
                    .filter(|(_, forecast)| forecast.is_doubtful);
                let force = self.reset_version.then_some("resetting the version");
                let replay = Replay {
                    database,
                    broker,
                    by,
                    edit,
                    remark: doubtful.map(|(_, forecast)| forecast.effect.as_str()),
                    force,
                };
                replay.send_all(&letters, self.rate, progress).await
            }
            BatchAction::Discard => {
                refusals::discard(environment, letters, seen.at, by, &self.reason).await
            }
            BatchAction::Reopen => refusals::reopen(environment, &letters, by, progress).await,
        }
    }
}
