//! One dead letter, whose payload can be corrected, checked and replayed in place.

use axum::Form;
use axum::extract::{Path, State};
use axum::response::{IntoResponse, Redirect, Response};
use serde_json::{Value, json};

use super::{Operator, Reply};
use crate::admin::holds::WithHolds;
use crate::admin::letters::{self, ReplayOne};
use crate::event::jobs::JobName;
use crate::ops::given::Given;
use crate::ops::{Refusal, Shared};
use crate::text::outline::Outline;
use crate::text::{decode, decode_lossily, shorten};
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

/// Renders a letter's page. `draft` is what the operator has typed, and the verdict on it.
async fn letter_page(
    operator: &Operator,
    WithHolds { letter, holds }: WithHolds<Letter>,
    draft: Option<(&str, Result<(), Refusal>)>,
) -> Response {
    let summary = &letter.summary;
    let stored = |body: &Body, refusal| shown(&decode_lossily(&body.bytes), refusal);
    let is_mended = summary.state == dead::State::Replayed;
    let payload = match &draft {
        Some((text, Ok(()))) => shown(text, ""),
        Some((text, Err(refusal))) => shown(text, &refusal.message),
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
        "canAct": !is_mended && !summary.erased,
        "takesEvents": JobName::takes_events(&summary.job),
        "isOfAnObject": summary.event_type.starts_with("object."),
        "isOfAGroup": summary.event_type.starts_with("group."),
        "routingKey": letter.routing_key,
        "properties": letter.properties.iter().map(property).collect::<Vec<_>>(),
        "payload": payload,
        "isDraft": draft.is_some(),
        "typed": draft.as_ref().map(|(text, _)| text),
        "original": letter.edited_body.as_ref().map(|_| stored(&letter.body, "")),
        "history": letter.log,
    });
    let result = draft.map_or(Ok(false), |(_, verdict)| verdict.map(|()| true));
    let title = format!("Dead letter {}", summary.id);
    operator
        .form_page(
            "letter",
            &title,
            &Given::default(),
            content,
            result.map(Value::from),
        )
        .await
}

/// Whether `typed` still has the � marks that a payload in another encoding gets in a text box.
fn has_lost_characters(letter: &Letter, typed: &str) -> bool {
    typed.contains(char::REPLACEMENT_CHARACTER) && decode(&letter.body.bytes).is_err()
}

pub async fn show(operator: Operator, State(ops): Shared, Path(id): Path<i64>) -> Reply {
    Ok(letter_page(&operator, letters::one(&ops.environment, id).await?, None).await)
}

pub async fn send(
    operator: Operator,
    State(ops): Shared,
    Path(id): Path<i64>,
    Form(form): Form<Given>,
) -> Reply {
    operator.check(&form)?;
    let letter = letters::one(&ops.environment, id).await?;
    // A browser ends the lines of a text box with CRLF.
    let typed = form
        .get("payload")
        .unwrap_or_default()
        .replace("\r\n", "\n");
    let button = form.get("do");
    if matches!(button, Some("check" | "correct")) && has_lost_characters(&letter.letter, &typed) {
        let problem = "The payload was not UTF-8, and each � stands for a character that could \
                       not be read. Type those again.";
        let verdict = Err(Refusal::bad_request(problem));
        return Ok(letter_page(&operator, letter, Some((&typed, verdict))).await);
    }
    if button == Some("check") {
        let verdict = letters::check(&ops.environment, &letter.letter.summary, &typed).await;
        let verdict = verdict
            .map(drop)
            .map_err(|invalid| Refusal::bad_request(invalid.to_string()));
        return Ok(letter_page(&operator, letter, Some((&typed, verdict))).await);
    }
    let how = ReplayOne {
        payload: (button == Some("correct")).then_some(typed),
        reset_version: form.get("resetVersion").is_some(),
        state: form.get("state").and_then(|state| state.parse().ok()),
        failures: form.get("failures").and_then(|count| count.parse().ok()),
    };
    match (
        letters::replay_one(&ops.environment, id, &how, &operator.session.actor).await,
        &how.payload,
    ) {
        (Ok(()), _) => Ok(Redirect::to(&format!("/console/letters/{id}")).into_response()),
        (Err(refusal), Some(typed)) => {
            Ok(letter_page(&operator, letter, Some((typed, Err(refusal.into())))).await)
        }
        (Err(refusal), None) => Err(refusal.into()),
    }
}
