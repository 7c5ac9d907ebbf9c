//! The operators' listener.
//!
//! Probes and metrics are open to all. The console and its JSON routes need `ops.token`. The files
//! here find things and act on them, one subject each. `console/` and `json/` only show the result,
//! as the commands do.

mod access;
mod asked;
mod batch;
mod console;
pub mod datasets;
pub mod dspace;
mod given;
pub mod holds;
mod json;
mod letters;
mod metrics;
pub mod overview;
pub mod permissions;
mod probes;
mod refusal;

use std::net::SocketAddr;
use std::sync::Arc;

use axum::extract::{DefaultBodyLimit, State};
use axum::http::{HeaderValue, header};
use axum::response::{Redirect, Response};
use axum::routing::get;
use axum::{Router, middleware};
use secrecy::SecretString;
use serde::Deserialize;
use utoipa::openapi::OpenApi;
use utoipa_axum::router::OpenApiRouter;

pub use self::batch::BatchAction;
pub use self::letters::RESET_VERSION;
use self::refusal::Refusal;
use crate::agreement::Generator;
use crate::environment::Environment;
use crate::infra::postgres::Database;

/// Of a request. A corrected payload grows several times over in a form.
const MAX_BODY: usize = 8 << 20;

#[derive(Debug, Clone, Deserialize)]
#[serde(deny_unknown_fields)]
pub struct OpsSettings {
    pub listen: SocketAddr,
    pub token: Option<SecretString>,
}

/// What the handlers share.
pub struct Ops {
    pub environment: Arc<Environment>,
    pub token: Option<SecretString>,
    /// Every pool of the process, for the metrics.
    pub pools: Vec<Database>,
    pub generator: Option<Arc<Generator>>,
    /// Whether `dspace.database_url` or `dspace.url` is set.
    pub has_dspace: bool,
}

type Shared = State<Arc<Ops>>;

fn documented_routes() -> OpenApiRouter<Arc<Ops>> {
    probes::routes().merge(json::routes())
}

pub fn openapi() -> OpenApi {
    documented_routes().into_openapi()
}

pub fn router(ops: Ops) -> Router {
    metrics::init();
    let ops = Arc::new(ops);
    Router::from(documented_routes())
        .route("/", get(async || Redirect::to("/console")))
        .merge(console::routes(&ops))
        .layer(DefaultBodyLimit::max(MAX_BODY))
        .layer(middleware::map_response(guard))
        .with_state(ops)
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
