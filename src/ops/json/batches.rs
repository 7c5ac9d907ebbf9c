use axum::Json;
use axum::extract::{Path, State};
use serde::Deserialize;
use utoipa::ToSchema;
use utoipa_axum::routes;
use uuid::Uuid;

use super::{Reply, Routes};
use crate::admin::Error;
use crate::admin::letters::batch::{self, Batch};
use crate::ops::Shared;
use crate::ops::access::Bearer;
use crate::worker::dead::Filter;
use crate::worker::dead::batch::{BatchAction, Stored};

const HOLDS_SHOWN: usize = 10;

pub fn routes() -> Routes {
    Routes::default()
        .routes(routes!(propose_batch, unfinished_batches))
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
    let Proposal {
        action,
        filter,
        all,
    } = proposal;
    let id = batch::propose(&ops.environment, action, filter, all).await?;
    Ok(Json(
        batch::read(&ops.environment, id, 0..HOLDS_SHOWN).await?,
    ))
}

/// The batches that are running or have stopped, the newest first
#[utoipa::path(get, path = "/ops/batches", responses((status = OK, body = Vec<Stored>)))]
async fn unfinished_batches(_: Bearer, State(ops): Shared) -> Reply<Vec<Stored>> {
    Ok(Json(batch::unfinished(&ops.environment).await?))
}

/// What a batch would do, or how far it has come
#[utoipa::path(get, path = "/ops/batches/{id}", params(("id" = Uuid, Path)),
    responses((status = OK, body = Batch)))]
async fn read_batch(_: Bearer, State(ops): Shared, Path(id): Path<Uuid>) -> Reply<Batch> {
    Ok(Json(
        batch::read(&ops.environment, id, 0..HOLDS_SHOWN).await?,
    ))
}

#[derive(Default, Deserialize, ToSchema)]
#[serde(default, rename_all = "camelCase", deny_unknown_fields)]
struct Start {
    /// Why the letters are discarded. It is required for a discard.
    reason: String,
    reset_version: bool,
}

/// Start a batch, or go on with one that has stopped
#[utoipa::path(post, path = "/ops/batches/{id}/start", params(("id" = Uuid, Path)),
    request_body = Start, responses((status = OK, body = Batch)))]
async fn start_batch(
    Bearer { actor, .. }: Bearer,
    State(ops): Shared,
    Path(id): Path<Uuid>,
    Json(how): Json<Start>,
) -> Reply<Batch> {
    let anew = batch::start(
        ops.environment.clone(),
        id,
        &actor,
        &how.reason,
        how.reset_version,
    )
    .await?;
    if let Some(anew) = anew {
        let problem = format!(
            "Nothing was done: a letter has begun to hold something closed. They are proposed anew as the batch {anew}."
        );
        return Err(Error::Conflict(problem).into());
    }
    Ok(Json(
        batch::read(&ops.environment, id, 0..HOLDS_SHOWN).await?,
    ))
}

/// Stop a batch
#[utoipa::path(post, path = "/ops/batches/{id}/stop", params(("id" = Uuid, Path)),
    responses((status = OK, body = Batch)))]
async fn stop_batch(_: Bearer, State(ops): Shared, Path(id): Path<Uuid>) -> Reply<Batch> {
    batch::stop(&ops.environment, id).await?;
    Ok(Json(
        batch::read(&ops.environment, id, 0..HOLDS_SHOWN).await?,
    ))
}
