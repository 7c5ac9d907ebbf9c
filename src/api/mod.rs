//! The read API, as DSpace's REST contract describes it.
//!
//! There is one file for each kind of resource. `caller` works out who is asking, and `hal` and
//! `error` give replies the shape that DSpace's clients expect. When Postgres cannot be asked, the
//! answer is 503 and never "no". With a DSpace behind it, `gateway` passes such requests on.

mod address;
mod agreements;
mod authorizations;
mod caller;
mod claims;
mod error;
mod features;
mod forms;
mod gateway;
mod hal;
mod licenses;
mod metrics;
mod objects;
mod search;
mod sessions;
mod tokens;

use std::net::SocketAddr;
use std::sync::Arc;

use axum::extract::State;
use axum::http::{HeaderName, HeaderValue, Method};
use axum::routing::{MethodRouter, any, get};
use axum::{Router, middleware};
use serde::Deserialize;
use serde_json::json;
use tower_http::cors::CorsLayer;

pub use address::Ends;
pub use gateway::Gateway;
pub use gateway::compare::Comparison;
pub use objects::path as path_of;
pub use sessions::{Sessions, UNTRUSTED};
pub use tokens::{AuthSettings, Verifier};

use self::caller::Caller;
use self::error::ApiError;
use self::hal::Hal;
use crate::authz::{AuthzSettings, Feature, Inquiry, ResourceId, ResourceType, Viewer};
use crate::cc::CcSettings;
use crate::infra::health::Health;
use crate::infra::postgres::Database;
use crate::infra::setting::{List, WebUrl};
use crate::text::Clock;
use crate::text::keyword::keywords;

keywords! {
    /// Where the contract and DSpace's own server differ, which of the two to answer as.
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
}

/// What the API answers from.
pub struct Backend {
    pub database: Database,
    pub storage: Arc<crate::infra::storage::Storage>,
    pub health: Health,
    pub authz: AuthzSettings,
    pub time_zone: jiff::tz::TimeZone,
    pub cc: CcSettings,
    pub catalogue: Arc<crate::cc::store::Cache>,
    pub forms: Arc<crate::forms::store::Cache>,
}

impl Backend {
    fn inquiry<'a>(
        &'a self,
        viewer: &'a Viewer,
        kind: ResourceType,
        ids: &'a [ResourceId],
        features: &'a [&'static Feature],
    ) -> Inquiry<'a> {
        let clock = Clock::new(jiff::Timestamp::now(), &self.time_zone);
        Inquiry {
            settings: &self.authz,
            viewer,
            clock,
            kind,
            ids,
            features,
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
    backend: Backend,
    verifier: Verifier,
    sessions: Option<Sessions>,
    gateway: Option<Gateway>,
    trusted_proxies: Vec<address::Network>,
    dialect: Dialect,
    /// What stands before `/api/`. Links use the first.
    bases: Vec<WebUrl>,
}

type Shared = State<Arc<Api>>;
type Reply = Result<Hal, ApiError>;

impl Api {
    fn url(&self, path: &str) -> String {
        format!("{}/api{path}", self.bases[0].without_last_slash())
    }

    fn link(&self, path: &str) -> serde_json::Value {
        json!({ "href": self.url(path) })
    }
}

fn routes() -> Vec<(&'static str, MethodRouter<Arc<Api>>)> {
    vec![
        ("/api", get(root)),
        ("/api/agreements", get(agreements::list)),
        ("/api/agreements/content", get(agreements::content)),
        ("/api/authn/status", get(status)),
        (
            "/api/authz/authorizations",
            any(async || ApiError::method_not_allowed()),
        ),
        (
            "/api/authz/authorizations/search",
            get(authorizations::searches),
        ),
        (
            "/api/authz/authorizations/search/object",
            get(authorizations::search),
        ),
        (
            "/api/authz/authorizations/search/objects",
            get(authorizations::search),
        ),
        ("/api/authz/authorizations/{id}", get(authorizations::one)),
        (
            "/api/authz/authorizations/{id}/eperson",
            get(authorizations::eperson),
        ),
        (
            "/api/authz/authorizations/{id}/feature",
            get(authorizations::feature),
        ),
        (
            "/api/authz/authorizations/{id}/object",
            get(authorizations::object),
        ),
        ("/api/authz/features", get(features::list)),
        (
            "/api/authz/features/search/resourcetype",
            get(features::by_type),
        ),
        ("/api/authz/features/{id}", get(features::one)),
        ("/api/config/submissioncclicenses", get(licenses::list)),
        ("/api/config/submissioncclicenses/{id}", get(licenses::one)),
        (
            "/api/config/submissioncclicenses/search/rightsByQuestions",
            get(licenses::by_questions),
        ),
        (
            "/api/config/submissioncclicenseurls/search/rightsByQuestions",
            get(licenses::by_questions),
        ),
        (
            "/api/config/submissioncclicenseUrls/search/rightsByQuestions",
            get(licenses::by_questions),
        ),
        (
            "/api/config/submissioncclicenseUrls/search",
            get(licenses::url_searches),
        ),
        ("/api/config/submissionforms", get(forms::list)),
        ("/api/config/submissionforms/{name}", get(forms::one)),
        (
            "/api/submission/vocabularies/{name}",
            get(forms::vocabulary),
        ),
        (
            "/api/submission/vocabularies/{name}/entries",
            get(forms::entries),
        ),
    ]
}

/// `address` is where the listener was bound, which links use unless a base URL is set.
pub fn router(
    settings: ApiSettings,
    backend: Backend,
    Authorities {
        verifier,
        sessions,
        gateway,
    }: Authorities,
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
        trusted_proxies: settings.trusted_proxies.0,
        dialect: settings.dialect.unwrap_or(usual_dialect),
        bases,
    });
    tokio::spawn(gateway::watch_lag(api.clone()));

    let routes = routes();
    metrics::init(routes.iter().map(|&(path, _)| path));
    let router = routes
        .into_iter()
        .fold(Router::new(), |router, (path, route)| {
            router.route(path, route)
        });
    let router = router
        .fallback(async || ApiError::unknown())
        .method_not_allowed_fallback(async || ApiError::method_not_allowed())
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
        .allow_methods([Method::GET, Method::HEAD])
        .allow_headers(HEADERS.map(HeaderName::from_static))
        .allow_credentials(true)
}

async fn root(State(api): Shared) -> Hal {
    Hal(json!({
        "dspaceName": "rightsd",
        "dspaceServer": api.bases[0].without_last_slash(),
        "type": "root",
        "_links": {
            "self": api.link(""),
            "agreements": api.link("/agreements"),
            "authorizations": api.link("/authz/authorizations"),
            "features": api.link("/authz/features"),
            "submissioncclicenses": api.link("/config/submissioncclicenses"),
            "submissioncclicenseUrls-search": api.link("/config/submissioncclicenseUrls/search"),
            "submissionforms": api.link("/config/submissionforms"),
        },
    }))
}

async fn status(State(api): Shared, Caller { viewer, .. }: Caller) -> Hal {
    let mut links = json!({ "self": api.link("/authn/status") });
    if let Some(eperson) = viewer.eperson {
        links["eperson"] = api.link(&format!("/eperson/epersons/{eperson}"));
    }
    Hal(
        json!({ "id": null, "okay": true, "authenticated": viewer.eperson.is_some(), "type": "status", "_links": links }),
    )
}

#[cfg(test)]
mod tests {
    #[test]
    fn the_openapi_document_has_exactly_the_routes() {
        let document: serde_json::Value =
            serde_json::from_str(include_str!("../../docs/schemas/openapi.json")).unwrap();
        let documented: Vec<_> = document["paths"]
            .as_object()
            .unwrap()
            .keys()
            .filter(|path| path.starts_with("/api"))
            .collect();
        let mut served: Vec<_> = super::routes().into_iter().map(|(path, _)| path).collect();
        served.sort_unstable();
        assert_eq!(documented, served);
    }
}
