use axum::Json;
use axum::extract::State;
use serde::Deserialize;
use utoipa::ToSchema;
use utoipa_axum::routes;

use super::{Reply, Routes};
use crate::admin::audit;
use crate::audit::Listed;
use crate::ops::Shared;
use crate::ops::access::Bearer;
use crate::ops::given::Given;

pub fn routes() -> Routes {
    Routes::default()
        .routes(routes!(list_findings))
        .routes(routes!(accept_findings))
}

/// As `rightsd audit list`
#[utoipa::path(get, path = "/ops/audit",
    params(("rule" = Option<String>, Query), ("state" = Option<String>, Query), ("object" = Option<Uuid>, Query)),
    responses((status = OK, body = Vec<Listed>)))]
async fn list_findings(_: Bearer, State(ops): Shared, given: Given) -> Reply<Vec<Listed>> {
    Ok(Json(
        audit::list(&ops.environment, &given.findings()?, None)
            .await?
            .0,
    ))
}

#[derive(Deserialize, ToSchema)]
#[serde(deny_unknown_fields)]
struct FindingsToAccept {
    ids: Vec<String>,
    reason: String,
}

/// As `rightsd audit accept`
#[utoipa::path(post, path = "/ops/audit/accept", request_body = FindingsToAccept,
    responses((status = OK, body = Vec<Listed>)))]
async fn accept_findings(
    bearer: Bearer,
    State(ops): Shared,
    Json(asked): Json<FindingsToAccept>,
) -> Reply<Vec<Listed>> {
    Ok(Json(
        audit::accept(&ops.environment, &asked.ids, &bearer.actor, &asked.reason).await?,
    ))
}
