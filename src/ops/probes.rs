//! What is open to all: liveness, readiness and the metrics.

use std::sync::Arc;

use axum::Json;
use axum::extract::State;
use axum::http::StatusCode;
use axum::http::header::CONTENT_TYPE;
use axum::response::IntoResponse;
use serde::Serialize;
use utoipa::ToSchema;
use utoipa_axum::router::OpenApiRouter;
use utoipa_axum::routes;

use super::{Ops, Shared};
use crate::admin::gauges;
use crate::infra::health::Report;
use crate::infra::metrics::exposition;
use crate::infra::postgres::Database;

pub fn routes() -> OpenApiRouter<Arc<Ops>> {
    OpenApiRouter::default()
        .routes(routes!(alive))
        .routes(routes!(ready))
        .routes(routes!(scrape))
}

/// The process runs
#[utoipa::path(get, path = "/healthz", responses((status = OK, body = str)))]
async fn alive() -> &'static str {
    "ok\n"
}

#[derive(Serialize, ToSchema)]
#[serde(rename_all = "camelCase")]
struct Readiness {
    ready: bool,
    /// No unfinished event about access is older than this. It is null until a worker has run.
    lag_seconds: Option<f64>,
    #[serde(flatten)]
    report: Report,
}

/// Every dependency is up, every job is consuming, and the lag is within `api.max_lag`
#[utoipa::path(get, path = "/readyz", responses(
    (status = OK, body = Readiness), (status = SERVICE_UNAVAILABLE, body = Readiness),
))]
async fn ready(State(ops): Shared) -> (StatusCode, Json<Readiness>) {
    let report = ops.environment.health.report();
    let lag = &ops.environment.lag;
    let (ready, lag_seconds) = (report.ready() && !lag.is_over_limit(), lag.seconds());
    let status = if ready {
        StatusCode::OK
    } else {
        StatusCode::SERVICE_UNAVAILABLE
    };
    (
        status,
        Json(Readiness {
            ready,
            lag_seconds,
            report,
        }),
    )
}

/// Prometheus metrics
#[utoipa::path(get, path = "/metrics", responses((status = OK, body = str)))]
async fn scrape(State(ops): Shared) -> impl IntoResponse {
    ops.pools.iter().for_each(Database::sample_metrics);
    if let Some(generator) = &ops.generator {
        generator.sample_metrics();
    }
    let away = gauges::sample(&ops.environment).await;
    ([(CONTENT_TYPE, prometheus::TEXT_FORMAT)], exposition(&away))
}
