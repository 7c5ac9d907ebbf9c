//! Asking before an action on many letters, and showing its progress.

use axum::Form;
use axum::extract::{Path, State};
use axum::http::HeaderValue;
use axum::http::header::REFRESH;
use axum::response::Redirect;
use serde_json::json;
use uuid::Uuid;

use super::{Operator, Reply};
use crate::admin::letters::batch;
use crate::ops::given::Given;
use crate::ops::{Refusal, Shared};
use crate::worker::ErrorClass;
use crate::worker::dead::Filter;
use crate::worker::dead::batch::{BatchAction, BatchState};

fn to_batch(id: Uuid) -> Redirect {
    Redirect::to(&format!("/console/batches/{id}"))
}

/// The ticked letters, those on the page, or all that the page's filter matches.
fn chosen(form: &Given) -> Result<Filter, Refusal> {
    let damaged = || Refusal::bad_request("The form is damaged; load its page again.");
    // The filter ends when the page was shown, so a letter that has failed again is left out.
    let shown: Option<Filter> = form
        .get("filter")
        .map(serde_json::from_str)
        .transpose()
        .map_err(|_| damaged())?;
    let field = match form.get("scope") {
        Some("ticked") => "id",
        Some("page") => "shown",
        _ => return shown.ok_or_else(damaged),
    };
    let ids: Result<Vec<_>, _> = form.all(field).map(str::parse).collect();
    match &ids.map_err(|_| damaged())?[..] {
        [] => Err(Refusal::bad_request(
            "No letter is ticked. Go back and tick some, or choose all.",
        )),
        ids => Ok(Filter {
            state: form.get("state").and_then(|state| state.parse().ok()),
            until: shown.and_then(|shown| shown.until),
            ..Filter::by_ids(ids)
        }),
    }
}

pub async fn propose(
    operator: Operator,
    State(ops): Shared,
    Form(form): Form<Given>,
    action: BatchAction,
) -> Reply<Redirect> {
    operator.check(&form)?;
    Ok(to_batch(
        batch::propose(&ops.environment, action, chosen(&form)?, true).await?,
    ))
}

pub async fn show(operator: Operator, State(ops): Shared, Path(id): Path<Uuid>) -> Reply {
    let batch = batch::read(&ops.environment, id).await?;
    let stored = &batch.stored;
    let (verb, past) = match stored.action {
        BatchAction::Replay => ("Replay", "replayed"),
        BatchAction::Discard => ("Discard", "discarded"),
        BatchAction::Reopen => ("Reopen", "reopened"),
    };
    let content = json!({
        "batch": batch,
        "verb": verb,
        "past": past,
        "skipped": stored.done - stored.changed,
        "hasMore": batch.first.len() < stored.total as usize,
        "hasConflicts": batch.first.iter().any(|letter| letter.class == ErrorClass::Conflict),
    });
    let mut response = operator
        .page("batch", &format!("{verb} dead letters"), content)
        .await;
    if stored.state == BatchState::Running {
        response
            .headers_mut()
            .insert(REFRESH, HeaderValue::from_static("2"));
    }
    Ok(response)
}

pub async fn steer(
    operator: Operator,
    State(ops): Shared,
    Path(id): Path<Uuid>,
    Form(form): Form<Given>,
) -> Reply<Redirect> {
    operator.check(&form)?;
    if form.get("stop").is_some() {
        batch::stop(&ops.environment, id).await?;
    } else if form.get("confirmed").is_some() {
        let (actor, reason) = (
            &operator.session.actor,
            form.get("reason").unwrap_or_default(),
        );
        let reset_version = form.get("resetVersion").is_some();
        batch::start(ops.environment.clone(), id, actor, reason, reset_version).await?;
    } else {
        return Err(Refusal::bad_request("Nothing was done. Go back and tick the box.").into());
    }
    Ok(to_batch(id))
}
