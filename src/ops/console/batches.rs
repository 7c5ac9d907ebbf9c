//! Asking before an action on many letters, and showing its progress.

use axum::Form;
use axum::extract::{Path, State};
use axum::response::{IntoResponse, Redirect};
use serde_json::{Value, json};
use uuid::Uuid;

use super::page::refreshing;
use super::{Operator, Reply};
use crate::admin::Error;
use crate::admin::holds::Holds;
use crate::admin::letters::batch;
use crate::ops::given::Given;
use crate::ops::{Refusal, Shared};
use crate::worker::ErrorClass;
use crate::worker::dead::Filter;
use crate::worker::dead::batch::{BatchAction, BatchState};

const HOLDS_ON_A_PAGE: usize = 25;

fn to_batch(id: Uuid, query: &str) -> Redirect {
    Redirect::to(&format!("/console/batches/{id}{query}"))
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
        "",
    ))
}

pub async fn show(operator: Operator, Path(id): Path<Uuid>, given: Given) -> Reply {
    batch_page(&operator, id, &given, Ok(Value::Null)).await
}

async fn batch_page(
    operator: &Operator,
    id: Uuid,
    given: &Given,
    result: Result<Value, Refusal>,
) -> Reply {
    let paging = given.paging("page", HOLDS_ON_A_PAGE)?;
    let batch = batch::read(&operator.ops.environment, id, paging.positions()).await?;
    let stored = &batch.stored;
    let verb = match stored.action {
        BatchAction::Replay => "Replay",
        BatchAction::Discard => "Discard",
        BatchAction::Reopen => "Reopen",
    };
    let held = batch.reopens.as_ref();
    let stays_held = |held: &Holds| {
        held.first.len() as i64 >= held.count && held.first.iter().all(|hold| hold.stays_closed)
    };
    let content = json!({
        "batch": batch,
        "verb": verb,
        "skipped": (stored.done - stored.changed).max(0),
        "hasMore": batch.first.len() < stored.total as usize,
        "hasConflicts": batch.first.iter().any(|letter| letter.class == ErrorClass::Conflict),
        "staysHeld": held.is_some_and(stays_held),
        "pager": paging.links(held.map_or(0, |held| held.count as usize)),
    });
    let page = operator
        .form_page(
            "batch",
            &format!("{verb} dead letters"),
            given,
            content,
            result,
        )
        .await;
    Ok(refreshing(
        page,
        (stored.state == BatchState::Running || stored.stopping).then_some(2),
    ))
}

pub async fn steer(
    operator: Operator,
    State(ops): Shared,
    Path(id): Path<Uuid>,
    Form(form): Form<Given>,
) -> Reply {
    operator.check(&form)?;
    let (actor, reason) = (
        &operator.session.actor,
        form.get("reason").unwrap_or_default(),
    );
    let reset_version = form.get("resetVersion").is_some();
    let steered = match (form.get("stop"), form.get("confirmed")) {
        (Some(_), _) => batch::stop(&ops.environment, id).await.map(|()| None),
        (_, Some(_)) => {
            batch::start(ops.environment.clone(), id, actor, reason, reset_version).await
        }
        _ => Err(Error::Invalid(
            "Nothing was done. Tick the box first.".into(),
        )),
    };
    let again = Given::default().with("reason", reason);
    match steered {
        Ok(None) => Ok(to_batch(id, "").into_response()),
        Ok(Some(anew)) => Ok(to_batch(anew, "?again=yes").into_response()),
        Err(error @ (Error::Invalid(_) | Error::NoReason)) => {
            batch_page(&operator, id, &again, Err(error.into())).await
        }
        Err(error) => Err(error.into()),
    }
}
