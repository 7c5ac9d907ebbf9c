//! `/api/config/submissionforms`, and the value lists that forms name.

use std::sync::Arc;

use axum::extract::{FromRequestParts, Path, State};
use axum::http::header::{ACCEPT_LANGUAGE, VARY};
use axum::http::request::Parts;
use axum::response::{IntoResponse, Response};
use serde_json::{Value, json};

use super::hal::{Hal, Query, segment};
use super::{Api, ApiError, Caller, Dialect, Shared};
use crate::event::Locale;
use crate::forms::store::Locales;
use crate::forms::{Configuration, Form, Pair, dialect};

type Reply = Result<Response, ApiError>;

/// The configurations, and the languages that the caller reads.
pub struct Localised {
    locales: Locales,
    wanted: Vec<Locale>,
}

impl FromRequestParts<Arc<Api>> for Localised {
    type Rejection = ApiError;

    async fn from_request_parts(parts: &mut Parts, api: &Arc<Api>) -> Result<Self, ApiError> {
        let wanted = languages(
            parts
                .headers
                .get(ACCEPT_LANGUAGE)
                .and_then(|value| value.to_str().ok())
                .unwrap_or_default(),
        );
        Ok(Self {
            locales: api
                .backend
                .forms
                .current(&api.backend.database.client().await?)
                .await?,
            wanted,
        })
    }
}

impl Localised {
    /// One locale's whole configuration: locales are never mixed.
    fn configuration(&self) -> Option<&Configuration> {
        self.locales.preferring(&self.wanted).next()
    }

    fn list(&self, name: &str) -> Result<&[Pair], ApiError> {
        self.configuration()
            .and_then(|configuration| configuration.lists.get(name))
            .map(Vec::as_slice)
            .ok_or_else(ApiError::unknown)
    }
}

/// The languages of an `Accept-Language`, the most wanted first.
fn languages(header: &str) -> Vec<Locale> {
    let weighed = header.split(',').take(32).filter_map(|range| {
        let (tag, weight) = range.split_once(';').unwrap_or((range, "q=1"));
        let weight: f32 = weight.trim().strip_prefix("q=")?.parse().ok()?;
        Some((tag.parse().ok()?, weight)).filter(|_| weight > 0.0)
    });
    let mut weighed: Vec<_> = weighed.collect();
    weighed.sort_by(|(_, a), (_, b)| b.total_cmp(a));
    weighed.into_iter().map(|(locale, _)| locale).collect()
}

fn reply(document: Hal) -> Reply {
    Ok(([(VARY, ACCEPT_LANGUAGE)], document).into_response())
}

fn render(api: &Api, form: &Form) -> Value {
    let mut document = match api.dialect {
        Dialect::Contract => form.document.clone(),
        Dialect::Dspace => dialect::to_dspace(&form.document),
    };
    document["_links"] =
        json!({ "self": api.link(&format!("/config/submissionforms/{}", segment(&form.name))) });
    document
}

pub async fn list(State(api): Shared, caller: Caller, localised: Localised, query: Query) -> Reply {
    caller.require_login()?;
    let forms = localised
        .configuration()
        .map_or(&[][..], |configuration| &configuration.forms);
    reply(
        query
            .page()?
            .of("submissionforms", forms, |form| render(&api, form)),
    )
}

pub async fn one(
    State(api): Shared,
    caller: Caller,
    localised: Localised,
    Path(name): Path<String>,
) -> Reply {
    caller.require_login()?;
    let form = localised
        .configuration()
        .and_then(|configuration| configuration.form(&name))
        .ok_or_else(ApiError::unknown)?;
    reply(Hal(render(&api, form)))
}

pub async fn vocabulary(
    State(api): Shared,
    localised: Localised,
    Path(name): Path<String>,
) -> Reply {
    localised.list(&name)?;
    let path = format!("/submission/vocabularies/{}", segment(&name));
    reply(Hal(json!({
        "id": name,
        "name": name,
        "scrollable": true,
        "hierarchical": false,
        "preloadLevel": 0,
        "type": "vocabulary",
        "_links": { "self": api.link(&path), "entries": api.link(&format!("{path}/entries")) },
    })))
}

pub async fn entries(localised: Localised, Path(name): Path<String>, query: Query) -> Reply {
    let (filter, exact) = (
        query.get("filter").map(str::to_lowercase),
        query.get("exact") == Some("true"),
    );
    let entry = query.get("entryID");
    if entry.is_some() && filter.is_some() {
        return Err(ApiError::bad_request(
            "Give `filter` or `entryID`, not both",
        ));
    }
    // An exact filter looks a stored value up, so a label that spells the same does not count.
    let fits = |pair: &&Pair| {
        filter.as_ref().is_none_or(|filter| match exact {
            true => pair.value.to_lowercase() == *filter,
            false => [&pair.display, &pair.value]
                .iter()
                .any(|text| text.to_lowercase().contains(filter)),
        })
    };
    let mut pairs: Vec<_> = localised.list(&name)?.iter().filter(fits).collect();
    if let Some(entry) = entry {
        pairs = Vec::from_iter(pairs.into_iter().find(|pair| pair.value == entry));
    }
    let render = |pair: &&Pair| json!({ "display": pair.display, "value": pair.value, "otherInformation": {}, "type": "vocabularyEntry" });
    reply(query.page()?.of("entries", &pairs, render))
}
