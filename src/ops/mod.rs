//! The operators' listener.
//!
//! Probes and metrics are open to all. The console and its JSON routes need `ops.token`; both call
//! the same functions in `actions`, and differ only in how they show the result.

mod access;
mod actions;
mod console;
pub mod holds;
mod json;
mod metrics;
pub mod overview;

use std::net::SocketAddr;
use std::sync::Arc;

use axum::extract::State;
use axum::http::{HeaderValue, StatusCode, header};
use axum::response::{IntoResponse, Redirect, Response};
use axum::routing::get;
use axum::{Json, Router, middleware};
use secrecy::SecretString;
use serde::Deserialize;
use serde_json::json;

pub use self::actions::RESET_VERSION;
use crate::agreement::Generator;
use crate::cc::CcSettings;
use crate::infra::health::Health;
use crate::infra::postgres::Database;
use crate::infra::storage::Storage;
use crate::infra::{Fault, Severity};
use crate::worker::Broker;

#[derive(Debug, Clone, Deserialize)]
#[serde(deny_unknown_fields)]
pub struct OpsSettings {
    pub listen: SocketAddr,
    pub token: Option<SecretString>,
}

/// What the handlers share.
pub struct Ops {
    pub token: Option<SecretString>,
    pub health: Health,
    pub broker: Arc<Broker>,
    pub storage: Arc<Storage>,
    pub cc: CcSettings,
    pub authz: crate::authz::AuthzSettings,
    pub database: Database,
    /// Every pool of the process, for the metrics.
    pub pools: Vec<Database>,
    pub generator: Option<Arc<Generator>>,
    pub follows_dspace: bool,
}

type Shared = State<Arc<Ops>>;

pub fn router(ops: Ops) -> Router {
    metrics::init();
    Router::new()
        .route("/", get(async || Redirect::to("/console")))
        .route("/healthz", get(async || "ok\n"))
        .route("/readyz", get(ready))
        .route("/metrics", get(metrics::scrape))
        .merge(json::routes())
        .merge(console::routes())
        .layer(middleware::map_response(guard))
        .with_state(Arc::new(ops))
}

async fn ready(State(ops): Shared) -> Response {
    let report = ops.health.report();
    let status = if report.ready() {
        StatusCode::OK
    } else {
        StatusCode::SERVICE_UNAVAILABLE
    };
    (
        status,
        Json(json!({ "ready": report.ready(), "dependencies": report.dependencies, "consuming": report.consuming })),
    )
        .into_response()
}

/// Dead letters hold whatever anyone published. Should some of it ever pass for markup, no script
/// runs.
async fn guard(mut response: Response) -> Response {
    let policy = "default-src 'none'; style-src 'self'; form-action 'self'; frame-ancestors \
                  'none'; base-uri 'none'";
    let headers = [
        (header::CONTENT_SECURITY_POLICY, policy),
        (header::X_CONTENT_TYPE_OPTIONS, "nosniff"),
        (header::REFERRER_POLICY, "same-origin"),
        (header::CACHE_CONTROL, "no-store"),
    ];
    response
        .headers_mut()
        .extend(headers.map(|(name, value)| (name, HeaderValue::from_static(value))));
    response
}

/// Why a request was not carried out. The console shows it as a page, and the JSON routes as JSON.
#[derive(Debug)]
pub struct Refusal(StatusCode, String);

impl Refusal {
    fn bad_request(problem: impl Into<String>) -> Self {
        Self(StatusCode::BAD_REQUEST, problem.into())
    }

    fn not_found(what: &str) -> Self {
        Self(StatusCode::NOT_FOUND, format!("There is no such {what}."))
    }
}

impl From<Fault> for Refusal {
    fn from(fault: Fault) -> Self {
        let status = match fault.severity {
            Severity::Unavailable | Severity::Transient | Severity::TimedOut | Severity::Busy => {
                StatusCode::SERVICE_UNAVAILABLE
            }
            Severity::NotFound => StatusCode::NOT_FOUND,
            Severity::Permanent => StatusCode::INTERNAL_SERVER_ERROR,
        };
        Self(status, fault.to_string())
    }
}

impl IntoResponse for Refusal {
    fn into_response(self) -> Response {
        (self.0, Json(json!({ "error": self.1 }))).into_response()
    }
}
