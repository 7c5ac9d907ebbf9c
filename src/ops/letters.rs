//! Finding, correcting and replaying dead letters.

use std::ops::Range;
use std::sync::Arc;
use std::time::Duration;

use serde::{Deserialize, Serialize};
use utoipa::ToSchema;

use super::holds::{self, WithHolds};
use super::{Ops, Refusal};
use crate::authz::holds::closing_letters;
use crate::environment::Environment;
use crate::event::Envelope;
use crate::event::jobs::JobName;
use crate::infra::compute;
use crate::refusals;
use crate::text::{Invalid, non_blank};
use crate::worker::dataref;
use crate::worker::dead::{self, Filter, Letter, Replay, Summary};

pub const PAGE_SIZE: usize = 50;

/// How long a request waits for its replay. A longer one goes on in the background.
const REPLAY_WAIT: Duration = Duration::from_secs(5);

/// What a letter's history says of a replay that accepts a version far below the stored one.
pub const RESET_VERSION: &str = "resetting the version";

#[derive(Serialize, ToSchema)]
pub struct LetterPage {
    /// On all pages.
    pub count: i64,
    /// Those that hold something closed, and then the others. Of each, the newest first.
    pub letters: Vec<WithHolds<Summary>>,
}

pub async fn page(
    environment: &Environment,
    filter: &Filter,
    positions: Range<usize>,
) -> Result<LetterPage, Refusal> {
    let Environment {
        database, authz, ..
    } = environment;
    let (count, letters) =
        dead::page(database, filter, &closing_letters(&authz.get()), positions).await?;
    let letters = holds::of_letters(database, &authz.get(), letters).await?;
    Ok(LetterPage { count, letters })
}

pub async fn one(environment: &Environment, id: i64) -> Result<WithHolds<Letter>, Refusal> {
    let letter = dead::letter(&environment.database, id).await?;
    let letter =
        letter.ok_or_else(|| Refusal::not_found(format!("There is no dead letter {id}.")))?;
    Ok(holds::of_letter(&environment.database, &environment.authz.get(), letter).await?)
}

/// The payload as a whole event, if `rightsd publish` would take it.
pub async fn check(ops: &Ops, letter: &Summary, payload: &str) -> Result<String, Invalid> {
    if !JobName::takes_events(&letter.job) {
        let remedy = "this letter holds no event; publish a higher version of its dataset, then \
                      replay it as it is";
        return Err(Invalid::new("payload", remedy));
    }
    let (payload, limits, cc) = (
        payload.to_owned(),
        ops.environment.limits,
        ops.environment.cc.clone(),
    );
    compute(move || {
        let event = Envelope::completed(&payload)?;
        crate::intake::validate(&event, limits, &cc).map(|_| event)
    })
    .await
}

#[derive(Default, Deserialize, ToSchema)]
#[serde(default, rename_all = "camelCase", deny_unknown_fields)]
pub struct ReplayOne {
    /// A corrected event, as text. The original stays with the letter.
    pub payload: Option<String>,
    /// Accept a version that is far below the stored one.
    pub reset_version: bool,
    /// As the caller saw it. If the letter has failed again since, nothing is done.
    pub failures: Option<i32>,
    /// As the caller saw it. If the letter is in another now, nothing is done.
    pub state: Option<dead::State>,
}

pub async fn replay_one(
    ops: &Ops,
    mut letter: Summary,
    how: &ReplayOne,
    actor: &str,
) -> Result<(), Refusal> {
    let mut edit = None;
    if let Some(payload) = &how.payload {
        let event = check(ops, &letter, payload).await;
        let event = event.map_err(|invalid| Refusal::bad_request(invalid.to_string()))?;
        let (message, payload) = (
            ops.environment.limits.message_bytes,
            ops.environment.limits.dataref_bytes,
        );
        edit = Some(
            dataref::fit(
                &ops.environment.storage,
                message.get(),
                payload.get(),
                event,
            )
            .await?,
        );
    }
    letter.failures = how.failures.unwrap_or(letter.failures);
    letter.state = how.state.unwrap_or(letter.state);
    let replay = Replay {
        edit: edit.as_deref().map(str::as_bytes),
        ..replay_as(ops, actor, how.reset_version)
    };
    match replay
        .send_all(&[letter], Replay::USUAL_RATE, || {})
        .await?
    {
        0 => Err(Refusal::conflict(
            "Nothing was sent: someone has dealt with the letter, or it has failed again.",
        )),
        _ => Ok(()),
    }
}

pub fn replay_as<'a>(ops: &'a Ops, actor: &'a str, reset_version: bool) -> Replay<'a> {
    Replay {
        database: &ops.environment.database,
        broker: &ops.environment.broker,
        actor,
        edit: None,
        force: reset_version.then_some(RESET_VERSION),
    }
}

#[derive(Debug, Serialize, ToSchema)]
pub struct Replayed {
    matched: usize,
    /// Nothing while the replay is still going on.
    replayed: Option<usize>,
}

pub async fn replay(
    ops: Arc<Ops>,
    filter: &Filter,
    actor: String,
    reset_version: bool,
) -> Result<Replayed, Refusal> {
    let letters = dead::list(&ops.environment.database, filter, None).await?;
    let matched = letters.len();
    let running = tokio::spawn(async move {
        let replay = replay_as(&ops, &actor, reset_version);
        let sent = replay.send_all(&letters, Replay::USUAL_RATE, || {}).await;
        sent.inspect_err(|fault| {
            tracing::warn!(error = %fault, "a replay stopped; the remaining letters stay open");
        })
    });
    let finished = tokio::time::timeout(REPLAY_WAIT, running)
        .await
        .ok()
        .and_then(Result::ok);
    Ok(Replayed {
        matched,
        replayed: finished.transpose()?,
    })
}

pub fn required_reason(reason: &str) -> Result<&str, Refusal> {
    non_blank(reason).ok_or_else(|| Refusal::bad_request("Give a reason for discarding."))
}

pub async fn discard(
    environment: &Environment,
    filter: &Filter,
    actor: &str,
    reason: &str,
) -> Result<usize, Refusal> {
    let reason = required_reason(reason)?;
    let letters = dead::list(&environment.database, filter, None).await?;
    Ok(refusals::discard(&environment.database, &letters, actor, reason).await?)
}
