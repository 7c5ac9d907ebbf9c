//! What the console shows and does, for scripts.

use std::sync::Arc;

use axum::body::to_bytes;
use axum::extract::{Path, Query, State};
use axum::http::header::CONTENT_TYPE;
use axum::response::Response;
use axum::routing::{get, post};
use axum::{Json, Router, middleware};
use serde::Deserialize;
use serde_json::{Value, json};

use super::access::Bearer;
use super::actions::{self, DatasetPage, DatasetQuery, Replayed};
use super::holds::{self, WithHolds};
use super::overview::Overview;
use super::{Ops, Refusal, Shared};
use crate::worker::dead::{self, Filter, Letter, Summary};

type Reply<T> = Result<Json<T>, Refusal>;

pub fn routes() -> Router<Arc<Ops>> {
    Router::new()
        .route("/ops/status", get(status))
        .route("/ops/dead-letters", get(letters))
        .route("/ops/dead-letters/{id}", get(letter))
        .route("/ops/dead-letters/replay", post(replay))
        .route("/ops/dead-letters/discard", post(discard))
        .route("/ops/dataset", get(dataset))
        .route("/ops/agreement", get(agreement))
        .layer(middleware::map_response(rejection_as_json))
}

/// axum's extractors refuse in plain text.
async fn rejection_as_json(response: Response) -> Result<Response, Refusal> {
    let is_text = response
        .headers()
        .get(CONTENT_TYPE)
        .is_some_and(|kind| kind.as_bytes().starts_with(b"text/plain"));
    if !is_text {
        return Ok(response);
    }
    let status = response.status();
    let problem = to_bytes(response.into_body(), usize::MAX)
        .await
        .unwrap_or_default();
    Err(Refusal(status, String::from_utf8_lossy(&problem).into()))
}

async fn status(_: Bearer, State(ops): Shared) -> Reply<Overview> {
    Ok(Json(
        Overview::read(&ops.broker, &ops.database, &ops.authz).await?,
    ))
}

async fn letters(
    _: Bearer,
    State(ops): Shared,
    Query(filter): Query<Filter>,
) -> Reply<Vec<WithHolds<Summary>>> {
    let letters = dead::list(&ops.database, &filter.open_by_default(), None).await?;
    Ok(Json(
        holds::of_letters(&ops.database, &ops.authz, letters).await?,
    ))
}

async fn letter(_: Bearer, State(ops): Shared, Path(id): Path<i64>) -> Reply<WithHolds<Letter>> {
    actions::letter(&ops, id).await.map(Json)
}

#[derive(Deserialize)]
#[serde(deny_unknown_fields)]
struct Selection {
    #[serde(default)]
    filter: Filter,
    #[serde(default)]
    all: bool,
    #[serde(default)]
    reason: String,
    #[serde(default, rename = "resetVersion")]
    reset_version: bool,
}

impl Selection {
    fn filter(&self) -> Result<Filter, Refusal> {
        if self.filter == Filter::default() && !self.all {
            return Err(Refusal::bad_request("Give a `filter`, or `all`."));
        }
        Ok(self.filter.clone().open_by_default())
    }
}

async fn replay(
    Bearer { actor }: Bearer,
    State(ops): Shared,
    Json(selection): Json<Selection>,
) -> Reply<Replayed> {
    actions::replay(ops, &selection.filter()?, actor, selection.reset_version)
        .await
        .map(Json)
}

async fn discard(
    Bearer { actor }: Bearer,
    State(ops): Shared,
    Json(selection): Json<Selection>,
) -> Reply<Value> {
    Ok(Json(
        json!({ "discarded": actions::discard(&ops, &selection.filter()?, &actor, &selection.reason).await? }),
    ))
}

async fn dataset(
    _: Bearer,
    State(ops): Shared,
    Query(query): Query<DatasetQuery>,
) -> Reply<DatasetPage> {
    actions::dataset(&ops, query.id).await.map(Json)
}

async fn agreement(
    _: Bearer,
    State(ops): Shared,
    Query(query): Query<DatasetQuery>,
) -> Result<Response, Refusal> {
    actions::download(&ops, &query).await
}
