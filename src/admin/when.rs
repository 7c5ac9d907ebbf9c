//! The time that a question about permissions is asked for, and what an answer about the past has
//! to say about itself.

use std::ops::Range;

use jiff::Timestamp;
use serde::Serialize;

use super::{Error, Result};
use crate::authz::history::{History, Standpoint};
use crate::dspace::store::gaps::{self, Gap};
use crate::environment::Environment;
use crate::infra::Fault;
use crate::text::{Clock, Moment};

pub struct When {
    pub standpoint: Standpoint,
    /// It is there only if the time is in the past.
    history: Option<History>,
    /// The whole of a past day that was given without a time.
    day: Option<Range<Timestamp>>,
}

/// What there is to know about an answer from the history.
#[derive(Debug, Serialize, utoipa::ToSchema)]
#[serde(rename_all = "camelCase")]
pub struct Past {
    /// The instant that the answer is for.
    pub at: Timestamp,
    pub history_begins: Timestamp,
    /// If only a day was given: when the answer first changed during that day.
    pub changed_at: Option<Timestamp>,
    /// In sentences: that it changed or may have, and that DSpace may have differed.
    pub notes: Vec<String>,
}

/// What became of an answer during the rest of its day.
pub(super) enum Later {
    Same,
    ChangedAt(Timestamp),
    /// Too much bears on the answer to follow it through the day.
    NotFollowed,
}

impl When {
    /// Fails for a time before the history begins. Today, a future time, and any time
    /// `with_current_policies` are answered from the present state.
    pub async fn new(
        environment: &Environment,
        on: Option<Moment>,
        with_current_policies: bool,
    ) -> Result<Self> {
        let (present, zone) = (environment.present(), &environment.time_zone);
        let clock = on.map_or(present.clock.clone(), |on| Clock::at(on, zone));
        let is_past = match on {
            Some(Moment::Day(day)) => day < present.clock.today,
            Some(time @ Moment::Time(day, ..)) => match time.instant(zone) {
                Some(instant) => instant < present.clock.instant(),
                None => day < present.clock.today,
            },
            Some(Moment::Never) | None => false,
        };
        let Some(on) = on.filter(|_| is_past && !with_current_policies) else {
            return Ok(Self {
                standpoint: Standpoint { clock, ..present },
                history: None,
                day: None,
            });
        };
        let history = history(environment).await?;
        let too_early = || {
            Error::Conflict(format!(
                "on: nothing is known about {on}, because the history begins at {}; \
                 --with-current-policies applies today's policies to that time",
                history.begins()
            ))
        };
        let instant = on.instant(zone);
        let standpoint = instant.and_then(|instant| history.at(instant));
        let end = match on {
            Moment::Day(day) => day.tomorrow().ok(),
            _ => None,
        };
        let end = end.and_then(|next| Moment::Day(next).instant(zone));
        Ok(Self {
            standpoint: standpoint.ok_or_else(too_early)?,
            day: instant.zip(end).map(|(start, end)| start..end),
            history: Some(history),
        })
    }

    /// The history and the day through which an answer has to be followed, if there is such a day.
    pub(super) fn day(&self) -> Option<(&History, Range<Timestamp>)> {
        self.history.as_ref().zip(self.day.clone())
    }

    /// Returns `None` unless the time is in the past.
    pub(super) async fn past(
        &self,
        environment: &Environment,
        later: Later,
    ) -> Result<Option<Past>, Fault> {
        let Some(history) = &self.history else {
            return Ok(None);
        };
        let (sql, at) = (&environment.database, self.standpoint.clock.instant());
        let (mut notes, mut changed_at) = (Vec::new(), None);
        match (later, &self.day) {
            (Later::ChangedAt(time), _) => {
                changed_at = Some(time);
                notes.push(format!(
                    "This is for the start of that day. It changed during the day, first at {time}."
                ));
            }
            (Later::NotFollowed, Some(day)) if history.has_changes(sql, at, day.end).await? => {
                let note = "This is for the start of that day. Some permissions changed during \
                            the day, so give a time to be sure.";
                notes.push(note.into());
            }
            _ => {}
        }
        let end = self.day.as_ref().map_or(at, |day| day.end);
        let overlaps = |gap: &&Gap| {
            gap.since.is_none_or(|since| since <= end) && gap.until.is_none_or(|until| until > at)
        };
        let gaps = gaps::all(sql, environment.follower_max_lag).await?;
        notes.extend(gaps.iter().filter(overlaps).map(|gap| {
            let from = gap.since.map(|since| format!(" from {since:.0}"));
            let until = gap.until.map(|until| format!(" until {until:.0}"));
            format!(
                "DSpace may have differed, since its follower {}{}{}.",
                gap.in_words(),
                from.unwrap_or_default(),
                until.unwrap_or_default()
            )
        }));
        Ok(Some(Past {
            at,
            history_begins: history.begins(),
            changed_at,
            notes,
        }))
    }
}

/// Writes the day, or for a past time that time.
impl std::fmt::Display for When {
    fn fmt(&self, f: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        match (&self.history, &self.day) {
            (Some(_), None) => self.standpoint.clock.instant().fmt(f),
            _ => self.standpoint.clock.today.fmt(f),
        }
    }
}

pub(super) async fn history(environment: &Environment) -> Result<History> {
    let none = "nothing is known about the past; the history begins when a worker with the role \
                `record` or `authz` first starts";
    let history = History::read(&environment.database).await?;
    history.ok_or_else(|| Error::Conflict(none.into()))
}
