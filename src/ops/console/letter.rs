//! One dead letter, whose payload can be corrected, checked and replayed in place.

use axum::Form;
use axum::extract::{Path, State};
use axum::response::{IntoResponse, Redirect};
use serde_json::{Value, json};

use super::page::refreshing;
use super::{Operator, Reply};
use crate::admin::Error;
use crate::admin::letters::{self, ReplayOne};
use crate::environment::Environment;
use crate::event::jobs::JobName;
use crate::ops::given::Given;
use crate::ops::{Refusal, Shared};
use crate::refusals::Forecast;
use crate::text::outline::Outline;
use crate::text::{decode, decode_lossily, sha256, shorten};
use crate::worker::dead::{self, Body, Letter};

/// The largest indented payload that can be edited. A browser's text box gets slow beyond that.
const MAX_EDITED_BYTES: usize = 500_000;
const LINES_AROUND: usize = 100;
const MAX_LINE: usize = 1000;

/// The lines around the fault, and all of the text if it can be edited.
fn shown(text: &str, refusal: &str) -> Value {
    let Outline { text, faulty_line } = Outline::new(&text.replace('\0', "␀"), refusal);
    let (lines, at) = (text.lines().count(), faulty_line.unwrap_or(0));
    let start = at.saturating_sub(LINES_AROUND);
    let end = lines.min(start + 2 * LINES_AROUND);
    let part = |from: usize, to: usize| {
        let lines = text.lines().take(to).skip(from);
        lines
            .flat_map(|line| [shorten(line, MAX_LINE), "\n".into()])
            .collect::<String>()
    };
    let after = at + usize::from(faulty_line.is_some());
    json!({
        "before": part(start, at),
        "faulty": part(at, after).trim_end(),
        "after": part(after, end),
        "line": at + 1,
        "part": (end - start < lines).then(|| json!({ "from": start + 1, "to": end, "of": lines })),
        "editable": (text.len() <= MAX_EDITED_BYTES).then_some(&text),
    })
}

/// Renders a letter's page, with the verdict on its draft. `refusal` says why nothing was sent.
async fn letter_page(
    operator: &Operator,
    id: i64,
    resets: bool,
    refusal: Option<Refusal>,
) -> Reply {
    let environment = &operator.ops.environment;
    let whole = letters::one(environment, id).await?;
    let (holds, letter) = (letters::holds_of(environment, &whole).await?, &whole.letter);
    let summary = &letter.summary;
    let is_mended = summary.state == dead::State::Replayed;
    let can_act = !is_mended && !summary.erased && operator.session.may_act;
    let draft = letter.draft.as_deref().filter(|_| can_act);
    let verdict = match draft {
        Some(typed) => Some(check(environment, letter, typed, resets).await?),
        None => None,
    };
    let problem = verdict.as_ref().and_then(|verdict| verdict.as_ref().err());
    let forecast = verdict.as_ref().and_then(|verdict| verdict.as_ref().ok());
    let stored = |body: &Body, refusal| shown(&decode_lossily(&body.bytes), refusal);
    let payload = match draft {
        Some(typed) => shown(typed, problem.map_or("", String::as_str)),
        None => stored(
            letter.edited_body.as_ref().unwrap_or(&letter.body),
            if is_mended { "" } else { &summary.reason },
        ),
    };
    let property = |(name, value): (_, &Value)| {
        (
            name,
            value.as_str().map_or(value.to_string(), str::to_owned),
        )
    };
    let content = json!({
        "letter": summary,
        "holds": holds,
        "canAct": can_act,
        "takesEvents": JobName::takes_events(&summary.job),
        "subjectKind": summary.event_type.split('.').next().filter(|kind| ["object", "group"].contains(kind)).unwrap_or("dataset"),
        "routingKey": letter.routing_key,
        "properties": letter.properties.iter().map(property).collect::<Vec<_>>(),
        "payload": payload,
        "typed": draft,
        "draftedBy": draft.and(letter.drafted_by.as_ref()),
        "resets": resets,
        "problem": problem,
        "effect": forecast.map(|forecast| &forecast.effect),
        "shown": forecast.map(|forecast| sha256(&forecast.effect)),
        "isDoubtful": forecast.is_some_and(|forecast| forecast.is_doubtful),
        "original": (letter.edited_body.is_some() || draft.is_some()).then(|| stored(&letter.body, "")),
        "history": letter.log,
    });
    let (title, result) = (
        format!("Dead letter {id}"),
        refusal.map_or(Ok(Value::Null), Err),
    );
    let page = operator
        .form_page("letter", &title, &Given::default(), content, result)
        .await;
    Ok(refreshing(
        page,
        (is_mended && holds.count > 0).then_some(5),
    ))
}

/// What a correction would do, or what is wrong with it.
async fn check(
    environment: &Environment,
    letter: &Letter,
    typed: &str,
    resets: bool,
) -> Reply<Result<Forecast, String>> {
    // A text box shows a payload in another encoding with these marks.
    if typed.contains(char::REPLACEMENT_CHARACTER) && decode(&letter.body.bytes).is_err() {
        let problem = "The payload was not UTF-8, and each � stands for a character that could \
                       not be read. Type those again.";
        return Ok(Err(problem.into()));
    }
    let checked = letters::check(environment, &letter.summary, typed, resets).await?;
    Ok(checked
        .map(|(_, forecast)| forecast)
        .map_err(|invalid| invalid.to_string()))
}

pub async fn show(operator: Operator, Path(id): Path<i64>, given: Given) -> Reply {
    letter_page(&operator, id, given.get("resetVersion").is_some(), None).await
}

/// Keeps what has been typed with the letter, so that neither going back nor a failure loses it.
pub async fn keep_draft(operator: &Operator, id: i64, typed: &str) -> Reply<String> {
    // A browser ends the lines of a text box with CRLF.
    let typed = typed.replace("\r\n", "\n");
    letters::set_draft(
        &operator.ops.environment,
        id,
        Some(&typed),
        &operator.session.actor,
    )
    .await?;
    Ok(typed)
}

pub async fn send(
    operator: Operator,
    State(ops): Shared,
    Path(id): Path<i64>,
    Form(form): Form<Given>,
) -> Reply {
    operator.check(&form)?;
    let (environment, actor) = (&ops.environment, &operator.session.actor);
    let (letter, resets) = (
        letters::one(environment, id).await?.letter,
        form.get("resetVersion").is_some(),
    );
    let back =
        |rest: &str| Ok(Redirect::to(&format!("/console/letters/{id}{rest}")).into_response());
    let to_verdict = || {
        back(if resets {
            "?resetVersion=on#verdict"
        } else {
            "#verdict"
        })
    };
    let mut how = ReplayOne {
        payload: None,
        reset_version: resets,
        state: form.get("state").and_then(|state| state.parse().ok()),
        failures: form.get("failures").and_then(|count| count.parse().ok()),
    };
    match form.get("do") {
        Some("forget") => {
            letters::set_draft(environment, id, None, actor).await?;
            return back("");
        }
        Some(button @ ("check" | "correct")) => {
            let typed = keep_draft(&operator, id, form.get("payload").unwrap_or_default()).await?;
            // A doubt has to have been on the page that this comes from.
            let is_unseen =
                |it: Forecast| it.is_doubtful && form.get("shown") != Some(&sha256(it.effect));
            if button == "check"
                || check(environment, &letter, &typed, resets)
                    .await?
                    .map_or(true, is_unseen)
            {
                return to_verdict();
            }
            how.payload = Some(typed);
        }
        _ => {}
    }
    match letters::replay_one(environment, id, &how, actor).await {
        Ok(()) => back(""),
        Err(conflict @ Error::Conflict(_)) => {
            // The second press of a double click finds its own work done.
            let now = letters::one(environment, id).await?.letter;
            let is_own = now
                .log
                .last()
                .is_some_and(|last| last.action == "replayed" && last.actor == *actor);
            match is_own && now.summary.state == dead::State::Replayed {
                true => back(""),
                false => letter_page(&operator, id, resets, Some(conflict.into())).await,
            }
        }
        Err(error) => Err(error.into()),
    }
}
