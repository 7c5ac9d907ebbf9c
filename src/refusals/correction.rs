//! What an operator's correction of a letter would do, told before it is sent.
//!
//! A replay that succeeds ends all of its letter's holds, even if the event is skipped as old or is
//! about something else. So a correction that leaves a hold unsettled is never sent.

use super::reading::{self, Found};
use super::superseding;
use crate::authz::holds::reading::{RefusedEvent, Trust};
use crate::authz::holds::{self, Subject, Unsettled};
use crate::dataset::Key;
use crate::environment::Environment;
use crate::event::EventType;
use crate::event::jobs::JobName;
use crate::infra::Fault;
use crate::infra::postgres::Sql;
use crate::records::{self, is_out_of_scale};
use crate::text::Invalid;
use crate::worker::Message;
use crate::worker::dead::{Refused, Summary};

#[derive(Debug)]
pub struct Forecast {
    /// What will happen, in whole sentences.
    pub effect: String,
    /// Whether that may not be what the operator means.
    pub is_doubtful: bool,
}

impl Forecast {
    /// `event` is valid in itself. `resets` tells whether the replay is to reset the version.
    pub async fn new(
        environment: &Environment,
        letter: &Summary,
        (kind, event): (EventType, &str),
        resets: bool,
    ) -> Result<Result<Self, Invalid>, Fault> {
        let sql = &environment.database;
        let message = &Message::new(event.into(), kind.as_str(), Default::default(), usize::MAX);
        // This job's messages are read with the payload that they refer to.
        let refused = Refused {
            message,
            letter: &letter.digest,
            job: JobName::Payload.as_str(),
            class: letter.class,
        };
        let read = reading::of(environment, &refused, Trust::Values)
            .await?
            .events
            .pop();
        let read = read.and_then(|(_, found)| match found {
            Found::Access(event) => Some(event),
            Found::Forms(..) => None,
        });

        let unsettled = holds::unsettled(sql, &environment.authz.get(), &letter.digest).await?;
        let named = superseding::named_keys(sql, &letter.digest).await?;
        let is_known_type = letter.event_type.parse::<EventType>().is_ok();
        for hold in &unsettled {
            let named = named.get(&hold.body).map_or(Key::ALL, Vec::as_slice);
            if let Err(invalid) =
                settles(read.as_ref(), hold, is_known_type.then_some(named), resets)
            {
                return Ok(Err(invalid));
            }
        }

        let Some(RefusedEvent {
            version: Some(version),
            reading,
            ..
        }) = &read
        else {
            let effect = format!("It goes to the job {}.", letter.job);
            return Ok(Ok(Self {
                effect,
                is_doubtful: false,
            }));
        };
        let subject = Subject::from(reading);
        let mut forecast = Self::of_version(sql, &subject, *version, resets).await?;
        if !unsettled.is_empty() {
            forecast.effect += " This letter's hold ends once it has been applied.";
        } else if let Some(own) = &letter.subject
            && !own.trim().eq_ignore_ascii_case(&subject.text())
        {
            forecast.warn(&format!("The original was about {own}."));
        }
        // Only the operator can tell whether an unknown key, or an unreadable part, was about access.
        let is_untouched = |hold: &Unsettled| {
            let is_given = |key| read.as_ref().is_some_and(|event| gives(event, key));
            !hold.keys.is_empty() && !hold.keys.iter().any(is_given)
        };
        if unsettled.iter().any(is_untouched) {
            forecast.warn(
                "It says nothing about access, so the access from before comes back. Make sure \
                 that the original was not meant to close anything.",
            );
        }
        Ok(Ok(forecast))
    }

    /// How `version` stands to the one that is stored.
    async fn of_version(
        sql: &impl Sql,
        subject: &Subject,
        version: i64,
        resets: bool,
    ) -> Result<Self, Fault> {
        let stored = subject.stored_version(sql).await?;
        let it = format!("the {} {}", subject.kind(), subject.text());
        let is_taken = match subject {
            Subject::Dataset(id) => records::has_version(sql, id, version).await?,
            Subject::Entity(..) => stored == Some(version),
        };
        let new = |is_doubtful, effect| Self {
            effect,
            is_doubtful,
        };
        let (plain, doubtful) = (|effect| new(false, effect), |effect| new(true, effect));
        Ok(match stored {
            None => plain(format!(
                "Nothing is stored about {it} yet, so this starts it at version {version}."
            )),
            Some(stored) if is_out_of_scale(version, stored) && resets => plain(format!(
                "It resets {it} from version {stored} to {version}."
            )),
            Some(stored) if is_out_of_scale(version, stored) => doubtful(format!(
                "It will be refused again unless the version is reset, since {it} is at version {stored}."
            )),
            Some(_) if is_taken => doubtful(format!(
                "It changes nothing, since {it} has had version {version}. If that had other content, it will be refused again."
            )),
            Some(stored) if stored > version => doubtful(format!(
                "It is older than the stored version {stored} of {it}, so it is skipped wherever a later version has written."
            )),
            Some(stored) => plain(format!("It takes {it} from version {stored} to {version}.")),
        })
    }

    fn warn(&mut self, sentence: &str) {
        self.effect += &format!(" {sentence}");
        self.is_doubtful = true;
    }
}

/// A valid event is vague only if it has `emd` or `fetch`, which may give any key.
fn gives(event: &RefusedEvent, key: &Key) -> bool {
    event.scope.is_vague || event.scope.keys.contains(key)
}

/// `named` has the keys that the refused event names. It is `None` if its type means nothing.
fn settles(
    event: Option<&RefusedEvent>,
    hold: &Unsettled,
    named: Option<&[Key]>,
    resets: bool,
) -> Result<(), Invalid> {
    let Unsettled {
        kind,
        subject,
        through,
        keys,
        ..
    } = hold;
    let refuse = |field: &str, problem: &str, remedy: &str| {
        let held = format!("this letter holds the {kind} {subject} closed, and");
        let other_way = "If the original was a mistake, publish what is right as a new event, and discard this letter";
        Err(Invalid::new(
            field,
            format!("{held} {problem}; {remedy}. {other_way}"),
        ))
    };
    let is_about_it = |event: &&RefusedEvent| {
        let own = Subject::from(&event.reading);
        (own.kind(), &own.text()) == (*kind, subject)
    };
    let Some(event) = event.filter(is_about_it) else {
        return refuse(
            "data.id",
            "the correction is about something else",
            "give that id",
        );
    };
    let Some(version) = event.version else {
        return refuse(
            "dataref",
            "the correction's payload cannot be read",
            "put it in the inbox, with its `datasha256`",
        );
    };
    if version <= *through && !(resets && is_out_of_scale(version, *through)) {
        let remedy = match is_out_of_scale(version, *through) {
            true => "replay it with --reset-version".into(),
            false => format!("give version {} or higher", through.saturating_add(1)),
        };
        return refuse(
            "data.version",
            &format!("version {version} is too old to settle that"),
            &remedy,
        );
    }
    let is_given = |key: &Key| gives(event, key);
    let lacking = match named {
        Some(named) => keys
            .iter()
            .find(|key| named.contains(key) && !is_given(key)),
        None => keys.first().filter(|_| !keys.iter().any(is_given)),
    };
    match lacking {
        Some(key) => refuse(
            &format!("data.{key}"),
            &format!("the correction leaves `{key}` in doubt"),
            "give it",
        ),
        None => Ok(()),
    }
}
