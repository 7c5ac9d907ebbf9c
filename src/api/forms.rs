//! `/api/config/submissionforms`, and the value lists that forms name.

use std::sync::Arc;

use axum::extract::{FromRequestParts, Path, State};
use axum::http::header::{ACCEPT_LANGUAGE, HeaderName, VARY};
use axum::http::request::Parts;
use serde::Serialize;
use serde_json::Value;
use utoipa::ToSchema;
use utoipa_axum::routes;

use super::hal::{HAL, Hal, Links, Paged, Query, segment};
use super::parameters::{Languages, Paging};
use super::{Api, ApiError, Caller, Dialect, Routes, Shared};
use crate::event::Locale;
use crate::forms::store::Locales;
use crate::forms::{Configuration, Form, Pair, dialect};

type Reply<T> = Result<([(HeaderName, HeaderName); 1], Hal<T>), ApiError>;

pub fn routes() -> Routes {
    Routes::default()
        .routes(routes!(list))
        .routes(routes!(one))
        .routes(routes!(vocabulary))
        .routes(routes!(entries))
}

/// A form as it was published: its `id`, `name`, `type`, and `rows` of `fields`.
#[derive(Serialize, ToSchema)]
#[schema(as = Form)]
struct Document {
    #[serde(flatten)]
    #[schema(value_type = Object)]
    form: Value,
    #[serde(rename = "_links")]
    links: Links,
}

#[derive(Serialize, ToSchema)]
struct Forms {
    submissionforms: Vec<Document>,
}

#[derive(Serialize, ToSchema)]
#[serde(rename_all = "camelCase")]
struct Vocabulary {
    id: String,
    name: String,
    scrollable: bool,
    hierarchical: bool,
    preload_level: u8,
    r#type: &'static str,
    #[serde(rename = "_links")]
    links: Links,
}

#[derive(Serialize, ToSchema)]
#[serde(rename_all = "camelCase")]
struct Entry {
    display: String,
    value: String,
    other_information: std::collections::BTreeMap<String, String>,
    r#type: &'static str,
}

#[derive(Serialize, ToSchema)]
struct Entries {
    entries: Vec<Entry>,
}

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
            locales: api.backend.forms.current(&api.backend.database).await?,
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

fn reply<T>(document: Hal<T>) -> Reply<T> {
    Ok(([(VARY, ACCEPT_LANGUAGE)], document))
}

fn render(api: &Api, form: &Form) -> Document {
    let mut document = match api.dialect {
        Dialect::Contract => form.document.clone(),
        Dialect::Dspace => dialect::to_dspace(&form.document),
    };
    // A form that was copied from a DSpace has that site's links.
    document.as_object_mut().map(|keys| keys.remove("_links"));
    Document {
        form: document,
        links: api.links(&format!("/config/submissionforms/{}", segment(&form.name))),
    }
}

/// The submission forms
#[utoipa::path(get, path = "/api/config/submissionforms", params(Paging, Languages),
    responses((status = OK, body = Paged<Forms>, content_type = HAL)))]
async fn list(
    State(api): Shared,
    caller: Caller,
    localised: Localised,
    query: Query,
) -> Reply<Paged<Forms>> {
    caller.require_login()?;
    let (configuration, page) = (localised.configuration(), query.page()?);
    let all = configuration.map_or(&[][..], |configuration| &configuration.forms);
    let submissionforms = page.of(all).map(|form| render(&api, form)).collect();
    reply(page.with(all.len(), Forms { submissionforms }))
}

/// One form
#[utoipa::path(get, path = "/api/config/submissionforms/{name}",
    params(("name" = String, Path), Languages),
    responses((status = OK, body = Document, content_type = HAL)))]
async fn one(
    State(api): Shared,
    caller: Caller,
    localised: Localised,
    Path(name): Path<String>,
) -> Reply<Document> {
    caller.require_login()?;
    let form = localised
        .configuration()
        .and_then(|configuration| configuration.form(&name))
        .ok_or_else(ApiError::unknown)?;
    reply(Hal(render(&api, form)))
}

/// One value list
#[utoipa::path(get, path = "/api/submission/vocabularies/{name}",
    params(("name" = String, Path), Languages),
    responses((status = OK, body = Vocabulary, content_type = HAL)))]
async fn vocabulary(
    State(api): Shared,
    localised: Localised,
    Path(name): Path<String>,
) -> Reply<Vocabulary> {
    localised.list(&name)?;
    let path = format!("/submission/vocabularies/{}", segment(&name));
    let mut links = api.links(&path);
    links.add("entries", api.link(&format!("{path}/entries")));
    reply(Hal(Vocabulary {
        id: name.clone(),
        name,
        scrollable: true,
        hierarchical: false,
        preload_level: 0,
        r#type: "vocabulary",
        links,
    }))
}

/// The entries of a value list
#[utoipa::path(get, path = "/api/submission/vocabularies/{name}/entries",
    params(
        ("name" = String, Path),
        ("filter" = Option<String>, Query),
        ("exact" = Option<bool>, Query, description = "The filter is a whole stored value."),
        ("entryID" = Option<String>, Query),
        Paging, Languages,
    ),
    responses((status = OK, body = Paged<Entries>, content_type = HAL)))]
async fn entries(
    localised: Localised,
    Path(name): Path<String>,
    query: Query,
) -> Reply<Paged<Entries>> {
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
    let page = query.page()?;
    let entries = page.of(&pairs).map(|pair| Entry {
        display: pair.display.clone(),
        value: pair.value.clone(),
        other_information: Default::default(),
        r#type: "vocabularyEntry",
    });
    reply(page.with(
        pairs.len(),
        Entries {
            entries: entries.collect(),
        },
    ))
}
