//! Stands in front of a DSpace, and passes on to it whatever rightsd does not know.
//!
//! A handler says "I do not know" with an error that is marked so. The request then goes to DSpace
//! unchanged, and DSpace's reply goes back unchanged. If DSpace is away, the answer is 503.

mod metrics;
mod searches;
mod shadow;
mod writers;

use std::time::Duration;

use axum::extract::{Request, State};
use axum::http::{HeaderMap, Method, StatusCode, Uri};
use axum::middleware::Next;
use axum::response::{IntoResponse, Response};
use serde_json::json;

use self::metrics::Reason;
pub use self::metrics::init as init_metrics;
use self::searches::{one_at_a_time, too_many_for_dspace};
use self::shadow::Shadow;
use self::writers::Writers;
pub use self::writers::routes;
use super::error::Finished;
use super::hal::Query;
use super::{Api, ApiError, Dialect, Shared, caller, downloads};
use crate::dspace::rest::{self, Client, Reply, Rest};
use crate::dspace::{DspaceSettings, Mode};
use crate::infra::Severity;
use crate::infra::setting::WebUrl;

const PASSED_BACK: [&str; 6] = [
    "content-type",
    "content-language",
    "vary",
    "www-authenticate",
    "set-cookie",
    "dspace-xsrf-token",
];

pub struct Gateway {
    dspace: Rest,
    shadow: Option<Shadow>,
    /// `None` if no database is followed, and the events come from elsewhere.
    max_lag: Option<Duration>,
    /// The setting `dspace.pass_on`.
    passed_on: Vec<String>,
    writers: Writers,
}

impl Gateway {
    pub fn new(dspace: Rest, settings: &DspaceSettings) -> Self {
        Self {
            dspace,
            shadow: (settings.mode == Mode::Shadow).then(|| Shadow::new(settings.second_look.0)),
            max_lag: settings.database_url.as_ref().map(|_| settings.max_lag.0),
            passed_on: settings.pass_on.to_vec(),
            writers: Writers::default(),
        }
    }

    pub(super) fn url(&self) -> WebUrl {
        self.dspace.url.clone()
    }

    pub(super) fn passes_on(&self, feature: &str) -> bool {
        self.passed_on.iter().any(|name| name == feature)
    }

    pub(super) fn is_behind(&self, api: &Api) -> bool {
        let lag = api.backend.lag.of_follower();
        self.max_lag
            .is_some_and(|limit| lag.is_none_or(|lag| lag > limit))
    }

    /// Fails if DSpace gives every caller the groups of rightsd's own address. See `UNTRUSTED`.
    pub(super) async fn require_trust(api: &Api) -> Result<(), ApiError> {
        let Some(sessions) = &api.sessions else {
            return Ok(());
        };
        match sessions.groups_of_own_address().await {
            Ok(groups) if !groups.is_empty() => Err(ApiError::unavailable(
                "DSpace does not trust rightsd as a proxy",
            )),
            Err(fault) if fault.severity == Severity::Unavailable => {
                Err(ApiError::dspace_is_away(fault))
            }
            _ => Ok(()),
        }
    }

    async fn pass_on(
        &self,
        api: &Api,
        uri: &Uri,
        client: &Client,
        reason: Reason,
    ) -> Result<Reply, ApiError> {
        // A URL parser would follow a `..` segment to another of DSpace's routes.
        let path = percent_encoding::percent_decode_str(uri.path()).decode_utf8_lossy();
        if path.split(['/', '\\', ';']).any(|segment| segment == "..") {
            return Err(ApiError::not_found());
        }
        reason.count();
        Self::require_trust(api).await?;
        let whole = uri.path_and_query().map_or("", |whole| whole.as_str());
        self.dspace
            .get(whole, client)
            .await
            .map_err(ApiError::dspace_is_away)
    }
}

/// The client as whom DSpace is asked. In the contract, a search without `eperson` is about the
/// anonymous user, but DSpace would answer about the caller, so the token is dropped.
fn asker(api: &Api, query: &Query, client: &Client) -> Client {
    let is_about_anonymous = api.dialect == Dialect::Contract
        && query.path().contains("/search/object")
        && query.get("eperson").is_none();
    match is_about_anonymous {
        true => Client::with_token(None, client.address),
        false => client.clone(),
    }
}

pub(super) async fn stand_in_front(
    State(api): Shared,
    request: Request,
    next: Next,
) -> Result<Response, ApiError> {
    if api.sessions.is_some() && rest::has_been_through_rightsd(request.headers()) {
        return Err(ApiError::looped());
    }
    let path = request.uri().path();
    let is_dspaces_too = ["/api/authz/", "/api/config/", "/api/submission/"]
        .iter()
        .any(|start| path.starts_with(start) && !downloads::PATHS.contains(&path));
    let is_read = [Method::GET, Method::HEAD].contains(request.method());
    let Some(gateway) = api.gateway.as_ref().filter(|_| is_dspaces_too && is_read) else {
        return Ok(next.run(request).await);
    };
    let is_about_rights = path.starts_with("/api/authz/");
    let (parts, body) = request.into_parts();
    let (uri, client) = (parts.uri.clone(), caller::client(&api, &parts));
    let reason = if gateway.shadow.is_some() {
        Reason::Shadow
    } else if is_about_rights && gateway.is_behind(&api) {
        Reason::Behind
    } else if is_about_rights
        && gateway
            .writers
            .has_unseen(&client, api.backend.lag.of_follower().unwrap_or_default())
    {
        Reason::Written
    } else if client.has_other_credentials(uri.query().unwrap_or_default()) {
        Reason::Unknown
    } else {
        let response = next.run(Request::from_parts(parts, body)).await;
        let error = response.extensions().get::<ApiError>();
        if !error.is_some_and(|error| error.is_for_lack_of_knowledge) {
            return Ok(response);
        }
        Reason::Unknown
    };
    let query = Query::new(&api, &uri);
    if let Some(features) = too_many_for_dspace(&query) {
        let all = gateway
            .ask_each(&api, &query, &client, one_at_a_time(&features)?)
            .await?;
        let page = query.page()?;
        let entries = json!({ "authorizations": Vec::from_iter(page.of(&all)) });
        return Ok(page.with(all.len(), entries).into_response());
    }
    let client = asker(&api, &query, &client);
    let reply = gateway.pass_on(&api, &uri, &client, reason).await?;
    if let Some(shadow) = gateway
        .shadow
        .as_ref()
        .filter(|_| reply.status == StatusCode::OK)
    {
        shadow.compare_later(&api, uri, client, &reply);
    }
    let headers = reply
        .headers
        .iter()
        .filter(|(name, _)| PASSED_BACK.contains(&name.as_str()));
    let headers: HeaderMap = headers
        .map(|(name, value)| (name.clone(), value.clone()))
        .collect();
    Ok((reply.status, headers, axum::Extension(Finished), reply.body).into_response())
}
