//! `/api/config/submissioncclicenses`

use std::sync::Arc;

use axum::extract::{Path, State};
use serde_json::{Value, json};

use super::hal::{Hal, Query, segment};
use super::{Api, ApiError, Caller, Dialect, Reply, Shared};
use crate::cc::{Catalogue, LicenseClass, Refusal};
use crate::infra::{Dependency, Fault};

/// The chooser works without Postgres too, from the last catalogue that this process saw.
async fn catalogue(api: &Api) -> Arc<Catalogue> {
    let cache = &api.backend.catalogue;
    if !api.backend.health.is_up(Dependency::POSTGRES) {
        return cache.last_known();
    }
    let current: Result<_, Fault> =
        async { cache.current(&api.backend.database.client().await?).await }.await;
    current.unwrap_or_else(|_| cache.last_known())
}

/// The contract asks for a login only to choose a licence; DSpace also to list them.
fn admit(api: &Api, caller: &Caller) -> Result<(), ApiError> {
    if api.dialect == Dialect::Dspace {
        caller.require_login()?;
    }
    Ok(())
}

fn render(api: &Api, class: &LicenseClass) -> Value {
    let (kind, choices) = match api.dialect {
        Dialect::Contract => ("submissioncclicenses", "values"),
        Dialect::Dspace => ("submissioncclicense", "enums"),
    };
    let fields = class.open_questions(api.backend.cc.fixed_jurisdiction()).map(|question| {
        json!({ "id": question.id, "label": question.label, "description": question.description, choices: question.choices })
    });
    json!({
        "id": class.id,
        "name": class.name,
        "type": kind,
        "fields": fields.collect::<Value>(),
        "_links": { "self": api.link(&format!("/config/submissioncclicenses/{}", segment(&class.id))) },
    })
}

pub async fn list(State(api): Shared, caller: Caller, query: Query) -> Reply {
    admit(&api, &caller)?;
    let catalogue = catalogue(&api).await;
    Ok(query.page()?.of(
        "submissioncclicenses",
        &catalogue.offered(&api.backend.cc.classes),
        |class| render(&api, class),
    ))
}

pub async fn one(State(api): Shared, caller: Caller, Path(id): Path<String>) -> Reply {
    admit(&api, &caller)?;
    let catalogue = catalogue(&api).await;
    let class = catalogue
        .offered_class(&id, &api.backend.cc.classes)
        .ok_or_else(ApiError::not_found)?;
    Ok(Hal(render(&api, class)))
}

pub async fn url_searches(State(api): Shared) -> Hal {
    let link = |name| api.link(&format!("/config/submissioncclicenseUrls/search{name}"));
    Hal(json!({ "_links": { "self": link(""), "rightsByQuestions": link("/rightsByQuestions") } }))
}

pub async fn by_questions(State(api): Shared, caller: Caller, query: Query) -> Reply {
    caller.require_login()?;
    let (catalogue, settings) = (catalogue(&api).await, &api.backend.cc);
    let class = catalogue
        .offered_class(query.required("license")?, &settings.classes)
        .ok_or_else(ApiError::not_found)?;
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
        Ok(license) => Ok(Hal(
            json!({ "url": license.url, "type": "submissioncclicenseUrl", "_links": { "self": query.self_link() } }),
        )),
        Err(Refusal::UnknownClass(_)) => Err(ApiError::not_found()),
        Err(Refusal::BadAnswer(problem)) => Err(ApiError::bad_request(problem)),
    }
}
