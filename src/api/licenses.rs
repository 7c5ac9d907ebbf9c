//! `/api/config/submissioncclicenses`

use std::sync::Arc;

use axum::extract::{Path, State};
use serde::Serialize;
use utoipa::ToSchema;
use utoipa_axum::routes;

use super::hal::{HAL, Hal, Links, Paged, Query, Signpost, segment};
use super::parameters::Paging;
use super::{Api, ApiError, Caller, Dialect, Reply, Routes, Shared};
use crate::cc::{Catalogue, Choice, LicenseClass, Refusal};
use crate::infra::Dependency;

pub fn routes() -> Routes {
    let mut routes = Routes::default()
        .routes(routes!(list))
        .routes(routes!(one))
        .routes(routes!(url_searches));
    // The contract, DSpace's server and its user interface each spell this route another way.
    for spelling in ["licenses", "licenseurls", "licenseUrls"] {
        let (schemas, mut documented, handler) = routes!(by_questions);
        let respell = |(path, item): (String, _)| (path.replace("licenses", spelling), item);
        documented.paths = documented.paths.into_iter().map(respell).collect();
        routes = routes.routes((schemas, documented, handler));
    }
    routes
}

#[derive(Serialize, ToSchema)]
#[schema(as = LicenseClass)]
struct Document {
    id: String,
    name: String,
    r#type: &'static str,
    fields: Vec<LicenseQuestion>,
    #[serde(rename = "_links")]
    links: Links,
}

#[derive(Serialize, ToSchema)]
struct LicenseQuestion {
    id: String,
    label: String,
    description: Option<String>,
    /// The choices, in the dialect `contract`.
    #[serde(skip_serializing_if = "Option::is_none")]
    values: Option<Vec<Choice>>,
    /// The choices, in the dialect `dspace`.
    #[serde(skip_serializing_if = "Option::is_none")]
    enums: Option<Vec<Choice>>,
}

#[derive(Serialize, ToSchema)]
struct LicenseClasses {
    submissioncclicenses: Vec<Document>,
}

#[derive(Serialize, ToSchema)]
struct LicenseUrl {
    url: String,
    r#type: &'static str,
    #[serde(rename = "_links")]
    links: Links,
}

/// The chooser works without Postgres too, from the last catalogue that this process saw.
pub(super) async fn catalogue(api: &Api) -> Arc<Catalogue> {
    let cache = &api.backend.catalogue;
    if !api.backend.health.is_up(Dependency::POSTGRES) {
        return cache.last_known();
    }
    let current = cache.current(&api.backend.database).await;
    current.unwrap_or_else(|_| cache.last_known())
}

/// Requires a login to read licence classes in the dialect `dspace`. The contract requires none.
fn admit(api: &Api, caller: &Caller) -> Result<(), ApiError> {
    if api.dialect == Dialect::Dspace {
        caller.require_login()?;
    }
    Ok(())
}

fn render(api: &Api, class: &LicenseClass) -> Document {
    let is_dspaces = api.dialect == Dialect::Dspace;
    let questions = class.open_questions(api.backend.cc.fixed_jurisdiction());
    let fields = questions.map(|question| LicenseQuestion {
        id: question.id.clone(),
        label: question.label.clone(),
        description: question.description.clone(),
        values: (!is_dspaces).then(|| question.choices.clone()),
        enums: is_dspaces.then(|| question.choices.clone()),
    });
    Document {
        id: class.id.clone(),
        name: class.name.clone(),
        r#type: if is_dspaces {
            "submissioncclicense"
        } else {
            "submissioncclicenses"
        },
        fields: fields.collect(),
        links: api.links(&format!(
            "/config/submissioncclicenses/{}",
            segment(&class.id)
        )),
    }
}

/// The licence classes
#[utoipa::path(get, path = "/api/config/submissioncclicenses", params(Paging),
    responses((status = OK, body = Paged<LicenseClasses>, content_type = HAL)))]
async fn list(State(api): Shared, caller: Caller, query: Query) -> Reply<Paged<LicenseClasses>> {
    admit(&api, &caller)?;
    let (catalogue, page) = (catalogue(&api).await, query.page()?);
    let all = catalogue.offered(&api.backend.cc.classes);
    let submissioncclicenses = page.of(&all).map(|class| render(&api, class)).collect();
    Ok(page.with(
        all.len(),
        LicenseClasses {
            submissioncclicenses,
        },
    ))
}

/// One class with its questions
#[utoipa::path(get, path = "/api/config/submissioncclicenses/{id}", params(("id" = String, Path)),
    responses((status = OK, body = Document, content_type = HAL)))]
async fn one(State(api): Shared, caller: Caller, Path(id): Path<String>) -> Reply<Document> {
    admit(&api, &caller)?;
    let catalogue = catalogue(&api).await;
    let class = catalogue
        .offered_class(&id, &api.backend.cc.classes)
        .ok_or_else(ApiError::unknown)?;
    Ok(Hal(render(&api, class)))
}

/// Links to the searches
#[utoipa::path(get, path = "/api/config/submissioncclicenseUrls/search",
    responses((status = OK, body = Signpost, content_type = HAL)))]
async fn url_searches(State(api): Shared) -> Hal<Signpost> {
    let link = |name| api.link(&format!("/config/submissioncclicenseUrls/search{name}"));
    let links = [
        ("self", link("")),
        ("rightsByQuestions", link("/rightsByQuestions")),
    ];
    Hal(Signpost {
        links: links.into(),
    })
}

/// The licence for some answers
#[utoipa::path(get, path = "/api/config/submissioncclicenses/search/rightsByQuestions",
    params(
        ("license" = String, Query, example = "standard"),
        ("answer_commercial" = Option<String>, Query, description = "y or n"),
        ("answer_derivatives" = Option<String>, Query, description = "y, sa or n"),
        ("answer_jurisdiction" = Option<String>, Query),
    ),
    responses((status = OK, body = LicenseUrl, content_type = HAL)))]
async fn by_questions(State(api): Shared, caller: Caller, query: Query) -> Reply<LicenseUrl> {
    caller.require_login()?;
    let (catalogue, settings) = (catalogue(&api).await, &api.backend.cc);
    let class = catalogue
        .offered_class(query.required("license")?, &settings.classes)
        .ok_or_else(ApiError::unknown)?;
    let mut answers = std::collections::BTreeMap::new();
    for (question, answer) in query
        .pairs()
        .filter_map(|(name, value)| Some((name.strip_prefix("answer_")?, value)))
    {
        answers
            .entry(question.to_owned())
            .or_insert_with(|| answer.to_owned());
    }
    match catalogue.issue(&class.id, &answers, settings.fixed_jurisdiction()) {
        Ok(license) => Ok(Hal(LicenseUrl {
            // DSpace looks the address up when it is saved, in a service that knows it only so.
            url: match api.gateway {
                Some(_) => license.url.replacen("https://", "http://", 1),
                None => license.url,
            },
            r#type: "submissioncclicenseUrl",
            links: [("self", query.self_link())].into(),
        })),
        Err(Refusal::UnknownClass(_)) => Err(ApiError::unknown()),
        Err(Refusal::BadAnswer(problem)) => Err(ApiError::bad_request(problem)),
    }
}
