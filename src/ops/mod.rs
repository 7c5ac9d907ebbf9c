//! The operators' listener.
//!
//! Probes and metrics are open to all. The console and its JSON routes need a token. Both only
//! parse a request, call `admin` and present the result, as the commands do.

mod access;
mod asked;
mod console;
mod given;
mod json;
mod probes;
mod refusal;

use std::net::SocketAddr;
use std::sync::Arc;

use axum::extract::{DefaultBodyLimit, State};
use axum::http::{HeaderValue, header};
use axum::response::{IntoResponse, Redirect, Response};
use axum::routing::get;
use axum::{Router, middleware};
use secrecy::{ExposeSecret, SecretString};
use serde::Deserialize;
use utoipa::openapi::OpenApi;
use utoipa_axum::router::OpenApiRouter;

use self::refusal::Refusal;
use crate::admin::datasets::{self, Named};
use crate::agreement::Generator;
use crate::environment::Environment;
use crate::infra::postgres::Database;
use crate::infra::setting::BadSetting;

/// The largest body that a request may have. A corrected payload grows several times in a form.
const MAX_BODY: usize = 8 << 20;

#[derive(Debug, Clone, Deserialize)]
#[serde(deny_unknown_fields)]
pub struct OpsSettings {
    pub listen: SocketAddr,
    pub token: Option<SecretString>,
    pub read_token: Option<SecretString>,
}

impl OpsSettings {
    pub fn check(&self) -> Result<(), BadSetting> {
        match self.token.as_ref().zip(self.read_token.as_ref()) {
            Some((acting, looking)) if acting.expose_secret() == looking.expose_secret() => Err(
                BadSetting::new("ops.read_token", "give another one than ops.token"),
            ),
            _ => Ok(()),
        }
    }
}

/// What the handlers share.
pub struct Ops {
    pub environment: Arc<Environment>,
    pub settings: OpsSettings,
    /// A pool for checking sessions, so that no slow page keeps another operator out.
    pub sessions: Database,
    /// Every pool of the process, for the metrics.
    pub pools: Vec<Database>,
    pub generator: Option<Arc<Generator>>,
    /// Whether `dspace.database_url` or `dspace.url` is set.
    pub has_dspace: bool,
}

type Shared = State<Arc<Ops>>;

/// One agreement, as a file to save.
async fn download(ops: &Ops, Named { id, number }: Named) -> Result<Response, Refusal> {
    let (version, pdf) = datasets::pdf(&ops.environment, &id, number).await?;
    Ok((version.download_headers(), pdf).into_response())
}

fn documented_routes() -> OpenApiRouter<Arc<Ops>> {
    probes::routes().merge(json::routes())
}

pub fn openapi() -> OpenApi {
    documented_routes().into_openapi()
}

pub fn router(ops: Ops) -> Router {
    crate::admin::gauges::init();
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
