//! Compares in the background, while DSpace's answers are served.
//!
//! The follower is always a few seconds behind. So a difference counts only if it is still there
//! when both are asked again a little later. The caller's token is kept in memory until then.

use std::sync::Arc;
use std::time::Duration;

use axum::http::Uri;
use serde_json::Value;
use tokio::sync::Semaphore;

use super::searches::MAX_FOREIGN_FEATURES;
use super::{Gateway, metrics};
use crate::api::hal::Query;
use crate::api::search::Search;
use crate::api::{Api, ApiError, Caller};
use crate::dspace::differences::Verdict;
use crate::dspace::rest::{Client, Reply};
use crate::dspace_api::Comparison;

const MAX_WAITING: usize = 1000;
const AT_ONCE: usize = 2;

/// The most differences that are stored for one request. The metrics count all of them.
const MAX_STORED: usize = 20;

pub struct Shadow {
    waiting: Arc<Semaphore>,
    running: Semaphore,
    second_look: Duration,
}

impl Shadow {
    pub fn new(second_look: Duration) -> Self {
        Self {
            waiting: Arc::new(Semaphore::new(MAX_WAITING)),
            running: Semaphore::new(AT_ONCE),
            second_look,
        }
    }

    pub fn compare_later(&self, api: &Arc<Api>, uri: Uri, client: Client, reply: &Reply) {
        if !uri
            .path()
            .starts_with("/api/authz/authorizations/search/object")
        {
            return;
        }
        let Ok(place) = self.waiting.clone().try_acquire_owned() else {
            return metrics::count_skipped();
        };
        let (api, served) = (api.clone(), whole_list(reply));
        tokio::spawn(async move {
            if compare(&api, &Query::new(&api, &uri), &client, served)
                .await
                .is_err()
            {
                metrics::count_skipped();
            }
            drop(place);
        });
    }
}

/// The ids in a reply, or `None` if it is one page of several. Whole entries take much memory.
fn whole_list(reply: &Reply) -> Option<Vec<Value>> {
    let page = reply.json().ok()?;
    let entries = page["_embedded"]["authorizations"]
        .as_array()
        .map_or(&[][..], Vec::as_slice);
    let ids = entries
        .iter()
        .map(|entry| serde_json::json!({ "id": entry["id"] }));
    (page["page"]["totalElements"] == entries.len()).then(|| ids.collect())
}

async fn compare(
    api: &Api,
    query: &Query,
    client: &Client,
    served: Option<Vec<Value>>,
) -> Result<(), ApiError> {
    let Some(
        gateway @ Gateway {
            shadow: Some(shadow),
            ..
        },
    ) = &api.gateway
    else {
        return Ok(());
    };
    let ask = async || {
        let path = query.for_dspace(&[("embed", Vec::new()), ("projection", Vec::new())]);
        gateway
            .dspace
            .list(&path, "authorizations", client)
            .await
            .map_err(ApiError::dspace_is_away)
    };
    let turn = shadow.running.acquire().await;
    let search = match Search::read(api, Caller::identify(api, client).await?, query).await {
        Err(error) if !error.is_for_lack_of_knowledge => return Err(error),
        search => search.ok(),
    };
    let held = search
        .as_ref()
        .and_then(|search| Some((search, search.objects.kind?)));
    let Some((search, kind)) = held.filter(|_| !gateway.is_behind(api)) else {
        metrics::count_comparison(query.get("feature").unwrap_or_default(), Verdict::Unknown);
        return Ok(());
    };
    let foreign = search.foreign_features.as_deref().unwrap_or_default();
    let comparison = Comparison {
        backend: &api.backend,
        viewer: &search.about.with_all_groups(api).await?,
        kind,
        ids: &search.objects.ids,
        features: &search.features,
        foreign_features: &foreign[..foreign.len().min(MAX_FOREIGN_FEATURES)],
    };
    let theirs = match served {
        Some(served) => served,
        None => ask().await?,
    };
    let first = comparison.compare(&theirs).await?;
    drop((turn, theirs));
    // A feature that rightsd does not have needs no second look: waiting would change nothing.
    let (doubted, mut pairs): (Vec<_>, Vec<_>) = first.into_iter().partition(|compared| {
        compared.verdict != Verdict::Same
            && search
                .features
                .iter()
                .any(|known| known.id == compared.feature)
    });
    if !doubted.is_empty() {
        tokio::time::sleep(shadow.second_look).await;
    }

    let _turn = shadow.running.acquire().await;
    if !doubted.is_empty() {
        let second = comparison.compare(&ask().await?).await?.into_iter();
        let doubted: std::collections::HashSet<_> =
            doubted.iter().map(|one| (&one.feature, one.id)).collect();
        pairs.extend(second.filter(|again| doubted.contains(&(&again.feature, again.id))));
    }
    let counted: Vec<_> = pairs
        .iter()
        .map(|compared| (compared.feature.clone(), compared.verdict))
        .collect();
    // On a standby nothing can be stored, and the metrics still tell.
    if let Err(fault) = comparison.close_mended(&pairs).await {
        tracing::debug!(error = %fault, "cannot close differences");
    }
    pairs.retain(|compared| compared.verdict != Verdict::Same);
    pairs.sort_by_key(|compared| compared.verdict);
    for compared in pairs.into_iter().take(MAX_STORED) {
        let difference = comparison.explained(compared).await?;
        if let Err(fault) = difference.store(&api.backend.database).await {
            tracing::debug!(error = %fault, "cannot store a difference");
        }
    }
    counted
        .iter()
        .for_each(|(feature, verdict)| metrics::count_comparison(feature, *verdict));
    Ok(())
}
