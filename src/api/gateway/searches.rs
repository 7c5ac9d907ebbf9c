//! Asks DSpace for a search in parts: what rightsd cannot answer, or one feature at a time.

use std::collections::BTreeSet;

use serde_json::Value;

use super::metrics::Reason;
use super::{Gateway, asker};
use crate::api::hal::Query;
use crate::api::search::Search;
use crate::api::{Api, ApiError};
use crate::authz::Answer;
use crate::dspace::rest::Client;
use crate::dspace_api::feature_and_object;
use crate::infra::Severity;

/// The most features that DSpace is asked about one by one; its `search/object` takes only one.
pub const MAX_FOREIGN_FEATURES: usize = 20;

impl Gateway {
    /// DSpace's authorizations for the part of a search that `answer` does not settle.
    pub(in crate::api) async fn ask_for_the_rest(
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

    /// Fetches all pages of the search from DSpace, once for each set of parameters in `narrowed`.
    pub(super) async fn ask_each(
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

pub fn one_at_a_time(features: &[String]) -> Result<Narrowed, ApiError> {
    if features.len() > MAX_FOREIGN_FEATURES {
        let problem = format!("At most {MAX_FOREIGN_FEATURES} features can be passed on to DSpace");
        return Err(ApiError::bad_request(problem));
    }
    Ok(features
        .iter()
        .map(|name| vec![("feature", vec![name.clone()])])
        .collect())
}

/// The features of a `search/object` that names several, for which DSpace would find nothing.
pub fn too_many_for_dspace(query: &Query) -> Option<Vec<String>> {
    let features = BTreeSet::from_iter(query.list("feature").map(String::from));
    let is_several = query.path().ends_with("/search/object") && query.list("feature").count() > 1;
    is_several.then(|| features.into_iter().collect())
}
