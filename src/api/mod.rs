//! The read API, as DSpace's REST contract describes it.
//!
//! There is one file for each kind of resource. `caller` works out who is asking, and `hal` and
//! `error` give replies the shape that DSpace's clients expect. When Postgres cannot be asked, the
//! answer is 503 and never "no". With a DSpace behind it, `gateway` passes such requests on.

mod acceptance;
mod address;
mod agreements;
mod authorizations;
mod caller;
mod claims;
mod downloads;
mod error;
mod features;
mod forms;
mod gateway;
mod hal;
mod license_details;
mod licenses;
mod metrics;
mod objects;
mod parameters;
mod root;
mod search;
mod tokens;

use std::net::SocketAddr;
use std::sync::Arc;

use axum::extract::{Request, State};
use axum::http::{HeaderName, HeaderValue, Method};
use axum::middleware::Next;
use axum::response::Response;
use axum::{Router, middleware};
use serde::Deserialize;
use tower_http::cors::CorsLayer;
use utoipa::openapi::OpenApi;
use utoipa_axum::router::OpenApiRouter;

pub use acceptance::Pages;
pub use gateway::Gateway;
pub use tokens::{AuthSettings, Verifier};

use self::caller::Caller;
use self::error::ApiError;
use self::hal::{Hal, Link, Links};
use crate::dspace_api::Sessions;
use crate::environment::Environment;
use crate::infra::openapi;
use crate::infra::setting::{BadSetting, List, Period, WebUrl};
use crate::text::keyword::keywords;

keywords! {
    /// Whether the API follows the contract or DSpace's own server, where the two differ.
    Dialect as "dialect" {
        Contract = "contract",
        Dspace = "dspace",
    }
}

#[derive(Debug, Clone, Deserialize)]
#[serde(deny_unknown_fields)]
pub struct ApiSettings {
    pub listen: SocketAddr,
    pub base_url: Option<WebUrl>,
    other_base_urls: List<WebUrl>,
    dialect: Option<Dialect>,
    pub trusted_proxies: List<address::Network>,
    cors_origins: List<WebUrl>,
    pub max_lag: Option<Period>,
}

impl ApiSettings {
    /// What stands before `/api/` in a link that is made outside the API's own process.
    pub fn public_base(&self) -> Result<String, BadSetting> {
        match &self.base_url {
            Some(base) => Ok(base.without_last_slash().into()),
            None if self.listen.ip().is_unspecified() => Err(BadSetting::new(
                "api.base_url",
                "set it to where depositors reach the API",
            )),
            None => Ok(format!("http://{}", self.listen)),
        }
    }
}

/// Whom the API asks about callers, and about what it does not know.
pub struct Authorities {
    pub verifier: Verifier,
    pub sessions: Option<Sessions>,
    pub gateway: Option<Gateway>,
}

/// What the handlers share.
struct Api {
    backend: Arc<Environment>,
    verifier: Verifier,
    sessions: Option<Sessions>,
    gateway: Option<Gateway>,
    /// Absent if no link can be valid, or the texts cannot be read.
    pages: Option<Pages>,
    trusted_proxies: Vec<address::Network>,
    dialect: Dialect,
    /// The base URLs, which stand before `/api/`. Links use the first.
    bases: Vec<WebUrl>,
}

type Shared = State<Arc<Api>>;
type Reply<T> = Result<Hal<T>, ApiError>;
type Routes = OpenApiRouter<Arc<Api>>;

impl Api {
    fn link(&self, path: &str) -> Link {
        Link {
            href: format!("{}/api{path}", self.bases[0].without_last_slash()),
        }
    }

    /// The links of a document that has only a `self` link.
    fn links(&self, path: &str) -> Links {
        [("self", self.link(path))].into()
    }
}

fn routes() -> Routes {
    root::routes()
        .merge(acceptance::routes())
        .merge(agreements::routes())
        .merge(authorizations::routes())
        .merge(downloads::routes())
        .merge(features::routes())
        .merge(forms::routes())
        .merge(gateway::routes())
        .merge(license_details::routes())
        .merge(licenses::routes())
}

pub fn openapi() -> OpenApi {
    let mut document = routes().into_openapi();
    openapi::take_bearer_token(&mut document, "bearer", false);
    let refusals = [
        (400, "A parameter is missing or wrong"),
        (401, "A valid token is needed"),
        (403, "The caller may not do this"),
        (404, "There is no such thing"),
        (503, "A dependency did not answer"),
    ];
    openapi::refuse_with::<error::ErrorBody>(&mut document, &refusals);
    document
}

/// `address` is where the listener was bound, which links use unless a base URL is set.
pub fn router(
    settings: ApiSettings,
    backend: Arc<Environment>,
    Authorities {
        verifier,
        sessions,
        gateway,
    }: Authorities,
    pages: Option<Pages>,
    address: SocketAddr,
) -> Router {
    let base = settings
        .base_url
        .or_else(|| format!("http://{address}").parse().ok());
    let behind = gateway.as_ref().map(Gateway::url);
    let bases = base
        .into_iter()
        .chain(settings.other_base_urls.0)
        .chain(behind)
        .collect();
    let usual_dialect = gateway
        .as_ref()
        .map_or(Dialect::Contract, |_| Dialect::Dspace);
    gateway::init_metrics(gateway.is_some());
    claims::init_metrics();
    let api = Arc::new(Api {
        backend,
        verifier,
        sessions,
        gateway,
        pages,
        trusted_proxies: settings.trusted_proxies.0,
        dialect: settings.dialect.unwrap_or(usual_dialect),
        bases,
    });

    let (router, document) = routes().split_for_parts();
    metrics::init(document.paths.paths.keys().map(String::as_str));
    let router = router
        .fallback(async || ApiError::unknown())
        .method_not_allowed_fallback(async || ApiError::method_not_allowed())
        .layer(middleware::from_fn_with_state(
            api.clone(),
            refuse_if_behind,
        ))
        .layer(middleware::from_fn_with_state(
            api.clone(),
            gateway::stand_in_front,
        ))
        .layer(middleware::from_fn(error::in_dspace_form))
        .layer(middleware::from_fn(metrics::observe))
        .with_state(api.clone());
    let router = if settings.cors_origins.is_empty() {
        router
    } else {
        router.layer(cors(&settings.cors_origins))
    };
    // A proxy may pass on the base URL's path or strip it, and clients add a last slash at will.
    Router::new()
        .fallback_service(router)
        .layer(middleware::map_request_with_state(api, hal::normalise_path))
}

/// Keeps permissions that may have been revoked from deciding anything.
async fn refuse_if_behind(
    State(api): Shared,
    request: Request,
    next: Next,
) -> Result<Response, ApiError> {
    if request.uri().path().starts_with("/api/authz/") {
        api.backend.load_site_if_due().await?;
    }
    let routes = ["/api/authz/authorizations", "/api/agreements"];
    let needs_them = routes
        .iter()
        .any(|start| request.uri().path().starts_with(start));
    if needs_them && api.backend.lag.is_over_limit() {
        return Err(ApiError::unavailable("The permissions are not up to date").or_ask_dspace());
    }
    Ok(next.run(request).await)
}

fn cors(origins: &[WebUrl]) -> CorsLayer {
    const HEADERS: [&str; 8] = [
        "authorization",
        "accept",
        "accept-language",
        "content-type",
        "x-on-behalf-of",
        "x-xsrf-token",
        "x-correlation-id",
        "x-referrer",
    ];
    let origins = origins
        .iter()
        .filter_map(|url| HeaderValue::try_from(url.origin().ascii_serialization()).ok());
    CorsLayer::new()
        .allow_origin(origins.collect::<Vec<_>>())
        .allow_methods([Method::GET, Method::HEAD, Method::POST])
        .allow_headers(HEADERS.map(HeaderName::from_static))
        .expose_headers([HeaderName::from_static("dspace-xsrf-token")])
        .allow_credentials(true)
}
