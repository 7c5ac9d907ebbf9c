//! Stands in front of a DSpace, and passes on to it whatever rightsd does not know.
//!
//! A handler says "I do not know" with an error that is marked so. The request then goes to DSpace
//! unchanged, and DSpace's reply goes back unchanged. If DSpace is away, the answer is 503.

pub mod compare;
mod metrics;
mod shadow;

use std::collections::BTreeSet;
use std::sync::Arc;
use std::time::{Duration, Instant};

use axum::extract::{Request, State};
use axum::http::{HeaderMap, Method, StatusCode, Uri};
use axum::middleware::Next;
use axum::response::{IntoResponse, Response};
use parking_lot::Mutex;
use serde_json::{Value, json};

use self::metrics::Reason;
pub use self::metrics::init as init_metrics;
use self::shadow::Shadow;
use super::error::FromDspace;
use super::hal::Query;
use super::search::{Search, feature_and_object};
use super::{Api, ApiError, Dialect, Shared, caller};
use crate::authz::Answer;
use crate::dspace::rest::{self, Client, Reply, Rest};
use crate::dspace::store::site;
use crate::dspace::{DspaceSettings, Mode};
use crate::infra::postgres::Database;
use crate::infra::setting::WebUrl;
use crate::infra::{Dependency, Fault, Severity};

/// `search/object` takes one feature in DSpace, so each costs a request there.
const MAX_FOREIGN_FEATURES: usize = 20;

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
    /// Nothing if no database is followed, and the events come from elsewhere.
    max_lag: Option<Duration>,
    /// Until then the projection counts as current, unless the follower reports again.
    current_until: Mutex<Option<Instant>>,
}

impl Gateway {
    pub fn new(dspace: Rest, settings: &DspaceSettings) -> Self {
        Self {
            dspace,
            shadow: (settings.mode == Mode::Shadow).then(|| Shadow::new(settings.second_look.0)),
            max_lag: settings.database_url.as_ref().map(|_| settings.max_lag.0),
            current_until: Mutex::default(),
        }
    }

    pub(super) fn url(&self) -> WebUrl {
        self.dspace.url.clone()
    }

    fn is_behind(&self) -> bool {
        let until = *self.current_until.lock();
        self.max_lag.is_some() && until.is_none_or(|until| until < Instant::now())
    }

    async fn note_lag(&self, database: &Database, max_lag: Duration) -> Result<(), Fault> {
        let (asked, lag) = (Instant::now(), site::lag(&database.client().await?).await?);
        let left = lag
            .and_then(|lag| max_lag.checked_sub(Duration::try_from_secs_f64(lag.max(0.0)).ok()?));
        *self.current_until.lock() = left.map(|left| asked + left);
        Ok(())
    }

    /// DSpace's answers would give everyone the groups of rightsd's own address.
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
        // A URL's parser would follow these to another of DSpace's routes.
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

    /// DSpace's authorizations for the part of a search that `answer` does not settle.
    pub(super) async fn ask_for_the_rest(
        &self,
        api: &Api,
        search: &Search,
        answer: &Answer,
        query: &Query,
        client: &Client,
    ) -> Result<Vec<Value>, ApiError> {
        if search.features.is_empty() || answer.unknown.len() == search.objects.ids.len() {
            return Err(ApiError::unknown());
        }
        let narrowed = match (&search.foreign_features, &answer.unknown[..]) {
            (Some(foreign), []) if foreign.is_empty() => return Ok(Vec::new()),
            (Some(foreign), unknown) if foreign.is_empty() => {
                vec![vec![(
                    "uuid",
                    unknown.iter().map(ToString::to_string).collect(),
                )]]
            }
            (Some(foreign), []) if query.path().ends_with("/objects") => {
                vec![vec![("feature", foreign.clone())]]
            }
            (Some(foreign), []) => one_at_a_time(foreign)?,
            _ => vec![Vec::new()],
        };
        let mut theirs = self.ask_each(api, query, client, narrowed).await?;
        theirs.retain(|entry| {
            feature_and_object(entry)
                .is_none_or(|(feature, object)| !search.settles(answer, feature, object))
        });
        Ok(theirs)
    }

    /// All pages of the search, once for each set of parameters that replace its own.
    async fn ask_each(
        &self,
        api: &Api,
        query: &Query,
        client: &Client,
        narrowed: Narrowed,
    ) -> Result<Vec<Value>, ApiError> {
        let client = &asker(api, query, client);
        Reason::Part.count();
        Self::require_trust(api).await?;
        let mut theirs = Vec::new();
        for replaced in narrowed {
            match self
                .dspace
                .list(&query.for_dspace(&replaced), "authorizations", client)
                .await
            {
                Ok(entries) => theirs.extend(entries),
                Err(fault) if fault.severity == Severity::Unavailable => {
                    return Err(ApiError::dspace_is_away(fault));
                }
                // The caller gets DSpace's refusal.
                Err(_) => return Err(ApiError::unknown()),
            }
        }
        Ok(theirs)
    }
}

type Narrowed = Vec<Vec<(&'static str, Vec<String>)>>;

fn one_at_a_time(features: &[String]) -> Result<Narrowed, ApiError> {
    if features.len() > MAX_FOREIGN_FEATURES {
        let problem = format!("Ask for at most {MAX_FOREIGN_FEATURES} such features at once");
        return Err(ApiError::bad_request(problem));
    }
    Ok(features
        .iter()
        .map(|name| vec![("feature", vec![name.clone()])])
        .collect())
}

/// The features of a search that DSpace would find nothing for, only because there are several.
fn too_many_for_dspace(query: &Query) -> Option<Vec<String>> {
    let features = BTreeSet::from_iter(query.list("feature").map(String::from));
    let is_several = query.path().ends_with("/search/object") && query.list("feature").count() > 1;
    is_several.then(|| features.into_iter().collect())
}

/// Without `eperson`, the contract means the anonymous user, where DSpace would answer about
/// whoever asks.
fn asker(api: &Api, query: &Query, client: &Client) -> Client {
    let is_about_anonymous = api.dialect == Dialect::Contract
        && query.path().contains("/search/object")
        && query.get("eperson").is_none();
    match is_about_anonymous {
        true => Client::with_token(None, client.address),
        false => client.clone(),
    }
}

/// Keeps the gateway told how far behind the follower is.
pub(super) async fn watch_lag(api: Arc<Api>) {
    let Some((gateway, max_lag)) = api
        .gateway
        .as_ref()
        .and_then(|gateway| Some((gateway, gateway.max_lag?)))
    else {
        return;
    };
    loop {
        api.backend.health.all_up(&[Dependency::POSTGRES]).await;
        // After a failure the last report runs out by itself.
        let _ = gateway.note_lag(&api.backend.database, max_lag).await;
        tokio::time::sleep(Duration::from_millis(250)).await;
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
        .any(|start| path.starts_with(start));
    let is_read = [Method::GET, Method::HEAD].contains(request.method());
    let Some(gateway) = api.gateway.as_ref().filter(|_| is_dspaces_too && is_read) else {
        return Ok(next.run(request).await);
    };
    let is_about_rights = path.starts_with("/api/authz/");
    let (parts, body) = request.into_parts();
    let (uri, client) = (parts.uri.clone(), caller::client(&api, &parts));
    let reason = if gateway.shadow.is_some() {
        Reason::Shadow
    } else if is_about_rights && gateway.is_behind() {
        Reason::Behind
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
    Ok((
        reply.status,
        headers,
        axum::Extension(FromDspace),
        reply.body,
    )
        .into_response())
}
