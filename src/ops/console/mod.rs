//! The console: pages and forms that are rendered by the server.
//!
//! It has no script and loads nothing from elsewhere, because its pages show whatever anyone has
//! published. Each handler fills a template from `pages/`. A form is accepted only with the token
//! of the session that it was shown in.

mod page;
mod sign_in;

use std::sync::Arc;

use axum::extract::{Path, Query, State};
use axum::http::header::CONTENT_TYPE;
use axum::response::{Redirect, Response};
use axum::routing::{get, post};
use axum::{Form, Router};
use jiff::Timestamp;
use serde::{Deserialize, Serialize};
use serde_json::json;

use self::page::{Failed, page};
use self::sign_in::Operator;
use super::actions::{self, DatasetQuery};
use super::overview::Overview;
use super::{Ops, Refusal, Shared};
use crate::forms::findings;
use crate::text::shorten;
use crate::worker::dead::{self, Body, Filter};

const MAX_LISTED: u32 = 200;
const MAX_SHOWN_CHARACTERS: usize = 200_000;

type Reply<T = Response> = Result<T, Failed>;

pub fn routes() -> Router<Arc<Ops>> {
    Router::new()
        .route("/console", get(overview))
        .route(
            "/console/style.css",
            get(async || ([(CONTENT_TYPE, "text/css")], include_str!("style.css"))),
        )
        .route("/console/sign-in", post(sign_in::sign_in))
        .route("/console/sign-out", post(sign_in::sign_out))
        .route("/console/letters", get(letters))
        .route("/console/letters/{id}", get(letter))
        .route("/console/replay", post(replay))
        .route("/console/discard", post(discard))
        .route("/console/dataset", get(dataset))
        .route("/console/agreement", get(agreement))
        .route("/console/findings", get(all_findings))
}

/// What the last action came to. Only numbers, so that a link cannot put words on the page.
#[derive(Deserialize)]
struct Notice {
    replayed: Option<u64>,
    replaying: Option<u64>,
    discarded: Option<u64>,
}

async fn overview(operator: Operator, State(ops): Shared, Query(notice): Query<Notice>) -> Reply {
    let notices = [
        (notice.replayed, "replayed."),
        (notice.replaying, "being replayed in the background."),
        (notice.discarded, "discarded."),
    ];
    let notice = notices.into_iter().find_map(|(count, what)| {
        Some(format!(
            "{} dead letter{} {what}",
            count?,
            if count == Some(1) { "" } else { "s" }
        ))
    });
    // The page is shown even if these fail, since it then tells which service is down.
    let overview = Overview::read(&ops.broker, &ops.database, &ops.authz).await;
    let groups = dead::groups(&ops.database, &Filter::open()).await;
    let content = json!({
        "notice": notice,
        "health": ops.health.report(),
        "overview": overview.as_ref().ok(),
        "fault": overview.as_ref().err().map(ToString::to_string),
        "groups": groups.as_ref().ok(),
        "groups_known": groups.is_ok(),
    });
    Ok(page("overview", "Overview", Some(&operator), content))
}

async fn letters(operator: Operator, State(ops): Shared, Query(filter): Query<Filter>) -> Reply {
    // The page's buttons act on no letter that fails after it was shown.
    let filter = Filter {
        until: filter.until.or(Some(Timestamp::now())),
        state: Some(dead::State::Open),
        ..filter
    };
    let count: i64 = dead::groups(&ops.database, &filter)
        .await?
        .iter()
        .map(|group| group.count)
        .sum();
    let letters = dead::list(&ops.database, &filter, Some(MAX_LISTED)).await?;
    let content = json!({ "count": count, "letters": letters, "more": count > MAX_LISTED.into(), "cause": filter.cause, "filter": json!(filter).to_string() });
    Ok(page("letters", "Dead letters", Some(&operator), content))
}

#[derive(Serialize)]
struct Shown {
    text: String,
    bytes: usize,
    /// Whether `text` is all of it, exactly.
    exact: bool,
}

impl Shown {
    fn new(Body(bytes): &Body) -> Self {
        let text =
            shorten(&String::from_utf8_lossy(bytes), MAX_SHOWN_CHARACTERS).replace('\0', "␀");
        Self {
            exact: text.as_bytes() == bytes,
            bytes: bytes.len(),
            text,
        }
    }
}

async fn letter(operator: Operator, State(ops): Shared, Path(id): Path<i64>) -> Reply {
    let super::holds::WithHolds { letter, holds } = actions::letter(&ops, id).await?;
    let content = json!({
        "letter": letter.summary,
        "holds": holds,
        "routing_key": letter.routing_key,
        "properties": letter.properties.iter().map(|(name, value)| (name, value.as_str().map_or(value.to_string(), str::to_owned))).collect::<Vec<_>>(),
        "body": Shown::new(&letter.body),
        "edited": letter.edited_body.as_ref().map(Shown::new),
        "history": letter.history,
        "count": 1,
        "filter": json!(Filter { ids: vec![id], ..Filter::default() }).to_string(),
    });
    Ok(page(
        "letter",
        &format!("Dead letter {id}"),
        Some(&operator),
        content,
    ))
}

#[derive(Deserialize)]
struct Action {
    #[serde(default)]
    csrf: String,
    /// A [`Filter`] as JSON.
    filter: String,
    #[serde(default)]
    reason: String,
}

impl Action {
    fn filter(&self, operator: &Operator) -> Result<Filter, Refusal> {
        operator.check(&self.csrf)?;
        serde_json::from_str(&self.filter)
            .map(Filter::open_by_default)
            .map_err(|_| Refusal::bad_request("The form is damaged; load its page again."))
    }
}

async fn replay(
    operator: Operator,
    State(ops): Shared,
    Form(action): Form<Action>,
) -> Reply<Redirect> {
    let outcome = actions::replay(ops, &action.filter(&operator)?, operator.0.actor, false).await?;
    Ok(Redirect::to(&match outcome.replayed {
        Some(count) => format!("/console?replayed={count}"),
        None => format!("/console?replaying={}", outcome.matched),
    }))
}

async fn discard(
    operator: Operator,
    State(ops): Shared,
    Form(action): Form<Action>,
) -> Reply<Redirect> {
    let count = actions::discard(
        &ops,
        &action.filter(&operator)?,
        &operator.0.actor,
        &action.reason,
    )
    .await?;
    Ok(Redirect::to(&format!("/console?discarded={count}")))
}

async fn dataset(
    operator: Operator,
    State(ops): Shared,
    Query(query): Query<DatasetQuery>,
) -> Reply {
    let title = query.id.to_string();
    Ok(page(
        "dataset",
        &title,
        Some(&operator),
        json!(actions::dataset(&ops, query.id).await?),
    ))
}

async fn agreement(_: Operator, State(ops): Shared, Query(query): Query<DatasetQuery>) -> Reply {
    Ok(actions::download(&ops, &query).await?)
}

async fn all_findings(operator: Operator, State(ops): Shared) -> Reply {
    let findings =
        findings::list(&ops.database.client().await?, None, Some(MAX_LISTED.into())).await?;
    Ok(page(
        "findings",
        "Form findings",
        Some(&operator),
        json!({ "findings": findings, "limit": MAX_LISTED }),
    ))
}
