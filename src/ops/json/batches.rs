use axum::Json;
use axum::extract::{Path, State};
use serde::Deserialize;
use utoipa::ToSchema;
use utoipa_axum::routes;
use uuid::Uuid;

use super::letters::deliberate;
use super::{Reply, Routes};
use crate::ops::Shared;
use crate::ops::access::Bearer;
use crate::ops::batch::{self, Batch, BatchAction, Start};
use crate::worker::dead::Filter;

pub fn routes() -> Routes {
    Routes::default()
        .routes(routes!(propose_batch))
        .routes(routes!(read_batch))
        .routes(routes!(start_batch))
        .routes(routes!(stop_batch))
}

#[derive(Deserialize, ToSchema)]
#[serde(deny_unknown_fields)]
struct Proposal {
    action: BatchAction,
    #[serde(default)]
    filter: Filter,
    #[serde(default)]
    all: bool,
}

/// Choose the letters for an action, and do nothing to them yet
#[utoipa::path(post, path = "/ops/batches", request_body = Proposal,
    responses((status = OK, body = Batch)))]
async fn propose_batch(
    _: Bearer,
    State(ops): Shared,
    Json(proposal): Json<Proposal>,
) -> Reply<Batch> {
    let filter = deliberate(proposal.filter, proposal.all)?;
    let id = batch::propose(&ops.environment, proposal.action, filter).await?;
    batch::read(&ops.environment, id).await.map(Json)
}

/// What a batch would do, or how far it has come
#[utoipa::path(get, path = "/ops/batches/{id}", params(("id" = Uuid, Path)),
    responses((status = OK, body = Batch)))]
async fn read_batch(_: Bearer, State(ops): Shared, Path(id): Path<Uuid>) -> Reply<Batch> {
    batch::read(&ops.environment, id).await.map(Json)
}

/// Start a batch, or go on with one that has stopped
#[utoipa::path(post, path = "/ops/batches/{id}/start", params(("id" = Uuid, Path)),
    request_body = Start, responses((status = OK, body = Batch)))]
async fn start_batch(
    Bearer { actor }: Bearer,
    State(ops): Shared,
    Path(id): Path<Uuid>,
    Json(how): Json<Start>,
) -> Reply<Batch> {
    batch::start(ops.clone(), id, &actor, &how).await?;
    batch::read(&ops.environment, id).await.map(Json)
}

/// Stop a batch
#[utoipa::path(post, path = "/ops/batches/{id}/stop", params(("id" = Uuid, Path)),
    responses((status = OK, body = Batch)))]
async fn stop_batch(_: Bearer, State(ops): Shared, Path(id): Path<Uuid>) -> Reply<Batch> {
    batch::stop(&ops.environment, id).await?;
    batch::read(&ops.environment, id).await.map(Json)
}
