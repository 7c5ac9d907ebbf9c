//! Finding and correcting dead letters. `order` acts on them, and `batch` does so in steps.

pub mod batch;
mod order;
mod subject;

use std::ops::Range;

use serde::Serialize;

use self::order::deliberate;
pub use self::order::{Order, Selection};
use super::holds::{self, Holds, WithHolds};
use super::{Error, Result};
use crate::authz::holds::closing_letters;
use crate::environment::Environment;
use crate::event::jobs::JobName;
use crate::infra::{Fault, compute};
use crate::intake::Prepared;
use crate::refusals::Forecast;
use crate::text::Invalid;
use crate::worker::dead::{self, Causes, Discard, Filter, Letter, Summary};

pub const PAGE_SIZE: usize = 50;

#[derive(Serialize, utoipa::ToSchema)]
pub struct LetterPage {
    /// How many letters match, on all pages together.
    pub count: i64,
    /// The letters that hold something closed, and then the others. Of each, the newest come first.
    pub letters: Vec<WithHolds<Summary>>,
}

pub async fn page(
    environment: &Environment,
    filter: &Filter,
    positions: Range<usize>,
) -> Result<LetterPage> {
    let filter = &subject::by_id(environment, filter.clone()).await?;
    let urgent = closing_letters(&environment.authz.get());
    let (count, letters) = dead::page(&environment.database, filter, &urgent, positions).await?;
    let letters = holds::of_letters(environment, letters).await?;
    Ok(LetterPage { count, letters })
}

/// The matching letters, oldest first.
pub async fn list(
    environment: &Environment,
    filter: &Filter,
    limit: Option<u32>,
) -> Result<Vec<WithHolds<Summary>>, Fault> {
    let filter = &subject::by_id(environment, filter.clone()).await?;
    holds::of_letters(
        environment,
        dead::list(&environment.database, filter, limit).await?,
    )
    .await
}

pub async fn causes(environment: &Environment, filter: &Filter) -> Result<Causes, Fault> {
    let filter = &subject::by_id(environment, filter.clone()).await?;
    dead::causes(&environment.database, filter).await
}

pub async fn one(environment: &Environment, id: i64) -> Result<WithHolds<Letter>> {
    let letter = dead::letter(&environment.database, id).await?;
    let letter = letter.ok_or_else(|| Error::NotFound(format!("there is no dead letter {id}")))?;
    let summary = holds::of_letters(environment, vec![letter.summary.clone()]).await?;
    let holds = summary
        .into_iter()
        .flat_map(|summary| summary.holds)
        .collect();
    Ok(WithHolds { letter, holds })
}

/// The holds that discarding this letter would end.
pub async fn holds_of(
    environment: &Environment,
    letter: &WithHolds<Letter>,
) -> Result<Holds, Fault> {
    let count = letter.holds.len() as i64;
    let first = letter.holds.iter().take(PAGE_SIZE).cloned().collect();
    Holds::ending(
        &environment.database,
        count,
        first,
        &[letter.letter.summary.id],
    )
    .await
}

pub async fn discards(environment: &Environment) -> Result<Vec<Discard>, Fault> {
    dead::discards(&mut environment.database.client().await?).await
}

/// Keeps a correction with its letter until it is sent. With `None`, it is forgotten.
pub async fn set_draft(
    environment: &Environment,
    id: i64,
    draft: Option<&str>,
    actor: &str,
) -> Result<(), Fault> {
    dead::set_draft(&environment.database, id, draft, actor).await
}

/// Checks a corrected payload as `rightsd publish` would, and then against the original and what is
/// stored. `resets` tells whether its replay is to reset the version.
pub async fn check(
    environment: &Environment,
    letter: &Summary,
    payload: &str,
    resets: bool,
) -> Result<Result<(Prepared, Forecast), Invalid>, Fault> {
    if !JobName::takes_events(&letter.job) {
        let remedy = "this letter holds no event; publish a higher version of its dataset, or \
                      replay it as it is";
        return Ok(Err(Invalid::new("payload", remedy)));
    }
    let (payload, own) = (payload.to_owned(), environment.clone());
    let event = match compute(move || Prepared::new(&payload, &own)).await {
        Ok(event) => event,
        Err(invalid) => return Ok(Err(invalid)),
    };
    let forecast = Forecast::new(environment, letter, (event.kind, &event.text), resets).await?;
    Ok(forecast.map(|forecast| (event, forecast)))
}

impl Order {
    /// Makes a replay of this letter send `payload` instead. The original stays with the letter.
    pub async fn correct(
        &mut self,
        environment: &Environment,
        letter: &Summary,
        payload: &str,
    ) -> Result<&Forecast> {
        let checked = check(environment, letter, payload, self.reset_version).await?;
        let (event, forecast) = checked.map_err(|invalid| Error::Invalid(invalid.to_string()))?;
        Ok(&self
            .correction
            .insert((event.fit_for_broker(environment).await?, forecast))
            .1)
    }
}

/// A replay of one letter, as the console and the JSON routes ask for it.
#[derive(Default, serde::Deserialize, utoipa::ToSchema)]
#[serde(default, rename_all = "camelCase", deny_unknown_fields)]
pub struct ReplayOne {
    /// A corrected event, as text. The original stays with the letter.
    pub payload: Option<String>,
    /// Accept a version that is far below the stored one.
    pub reset_version: bool,
    /// The `failures` that the caller saw. If the letter has failed again since, nothing is done.
    pub failures: Option<i32>,
    /// The state that the caller saw. If the letter is in another now, nothing is done.
    pub state: Option<dead::State>,
}

pub async fn replay_one(
    environment: &Environment,
    id: i64,
    how: &ReplayOne,
    actor: &str,
) -> Result<()> {
    let mut order = Order::new(
        dead::batch::BatchAction::Replay,
        actor,
        "",
        how.reset_version,
    )?;
    let mut seen = Selection::new(environment, order.action, Filter::by_ids(&[id]), false).await?;
    let unknown = || Error::NotFound(format!("there is no dead letter {id}"));
    let letter = seen.letters.first_mut().ok_or_else(unknown)?;
    letter.failures = how.failures.unwrap_or(letter.failures);
    letter.state = how.state.unwrap_or(letter.state);
    if let Some(payload) = &how.payload {
        order.correct(environment, letter, payload).await?;
    }
    if let Some((_, invalid)) = order.unsettled(environment, &seen).await?.pop_first() {
        return Err(Error::Invalid(invalid.to_string()));
    }
    let changed = "Nothing was sent: someone has dealt with the letter, or it has failed again.";
    match order.carry_out(environment, &seen, &|_, _| {}).await? {
        0 => Err(Error::Conflict(changed.into())),
        _ => Ok(()),
    }
}
