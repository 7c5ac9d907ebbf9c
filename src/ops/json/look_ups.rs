use axum::Json;
use axum::extract::State;
use axum::response::Response;
use utoipa_axum::routes;

use super::{Reply, Routes};
use crate::admin::datasets::{self, Dataset, DatasetPage, Named, Search, Versions};
use crate::admin::dspace::DspaceStatus;
use crate::admin::items::Item;
use crate::admin::overview::Overview;
use crate::admin::permissions::{ALL_FILES, Explanation, Readers};
use crate::admin::search::{self, Found};
use crate::agreement::diff::Diff;
use crate::authz::history::Entry;
use crate::forms::findings::Listed;
use crate::ops::access::Bearer;
use crate::ops::asked::{Asked, AskedHistory, AskedWhat, WhatPage};
use crate::ops::given::Given;
use crate::ops::{Refusal, Shared};

pub fn routes() -> Routes {
    Routes::default()
        .routes(routes!(overview))
        .routes(routes!(search_datasets))
        .routes(routes!(dataset))
        .routes(routes!(agreement))
        .routes(routes!(diff))
        .routes(routes!(all_findings))
        .routes(routes!(explain))
        .routes(routes!(who))
        .routes(routes!(what))
        .routes(routes!(history))
        .routes(routes!(item))
        .routes(routes!(search))
        .routes(routes!(dspace))
}

/// As `rightsd status`
#[utoipa::path(get, path = "/ops/status", responses((status = OK, body = Overview)))]
async fn overview(_: Bearer, State(ops): Shared) -> Reply<Overview> {
    Ok(Json(Overview::read(&ops.environment).await?))
}

/// Fifty of the matching datasets
#[utoipa::path(get, path = "/ops/datasets", params(Search),
    responses((status = OK, body = DatasetPage)))]
async fn search_datasets(_: Bearer, State(ops): Shared, given: Given) -> Reply<DatasetPage> {
    Ok(Json(
        datasets::search(&ops.environment, given.parse()?).await?,
    ))
}

/// As `rightsd datasets show`, but with the newest agreement first
#[utoipa::path(get, path = "/ops/dataset", params(("id" = String, Query)),
    responses((status = OK, body = Dataset)))]
async fn dataset(_: Bearer, State(ops): Shared, given: Given) -> Reply<Dataset> {
    let mut dataset = Dataset::read(&ops.environment, given.parse::<Named>()?.id).await?;
    dataset.agreements.reverse();
    Ok(Json(dataset))
}

/// One agreement
#[utoipa::path(get, path = "/ops/agreement", params(Named),
    responses((status = OK, content_type = "application/pdf")))]
async fn agreement(_: Bearer, State(ops): Shared, given: Given) -> Result<Response, Refusal> {
    crate::ops::download(&ops, given.parse()?).await
}

/// As `rightsd agreements diff`
#[utoipa::path(get, path = "/ops/diff", params(Versions), responses((status = OK, body = Diff)))]
async fn diff(_: Bearer, State(ops): Shared, given: Given) -> Reply<Diff> {
    Ok(Json(
        datasets::diff(&ops.environment, &given.parse()?).await?,
    ))
}

/// As `rightsd forms findings`
#[utoipa::path(get, path = "/ops/findings", responses((status = OK, body = Vec<Listed>)))]
async fn all_findings(_: Bearer, State(ops): Shared) -> Reply<Vec<Listed>> {
    Ok(Json(datasets::findings(&ops.environment, None).await?))
}

/// As `rightsd authz explain`
#[utoipa::path(get, path = "/ops/explain", params(Asked),
    responses((status = OK, body = Explanation)))]
async fn explain(_: Bearer, State(ops): Shared, given: Given) -> Reply<Explanation> {
    given
        .parse::<Asked>()?
        .explain(&ops.environment, ALL_FILES)
        .await
        .map(Json)
}

/// As `rightsd authz who`. It takes no notice of the feature and the user
#[utoipa::path(get, path = "/ops/who", params(Asked), responses((status = OK, body = Readers)))]
async fn who(_: Bearer, State(ops): Shared, given: Given) -> Reply<Readers> {
    Ok(Json(
        given
            .parse::<Asked>()?
            .who(&ops.environment, ALL_FILES)
            .await?,
    ))
}

/// As `rightsd authz what`, a thousand entries at a time
#[utoipa::path(get, path = "/ops/what",
    params(AskedWhat, ("page" = Option<u32>, Query, description = "Counted from 1. Ask for the next while `more` is true")),
    responses((status = OK, body = WhatPage)))]
async fn what(_: Bearer, State(ops): Shared, given: Given) -> Reply<WhatPage> {
    let (asked, environment) = (given.parse::<AskedWhat>()?, &ops.environment);
    let positions = given.paging("page", 1000)?.positions();
    let principal = asked.principal(environment).await?;
    asked
        .page(environment, principal, positions)
        .await
        .map(Json)
}

/// As `rightsd authz history`
#[utoipa::path(get, path = "/ops/history", params(AskedHistory),
    responses((status = OK, body = Vec<Entry>)))]
async fn history(_: Bearer, State(ops): Shared, given: Given) -> Reply<Vec<Entry>> {
    let (asked, environment) = (given.parse::<AskedHistory>()?, &ops.environment);
    let timeline = asked.timeline(environment).await?;
    Ok(Json(timeline.with_names(environment).await?.entries))
}

/// An item, with an answer for each of its files. It takes no notice of the feature
#[utoipa::path(get, path = "/ops/item", params(Asked), responses((status = OK, body = Item)))]
async fn item(_: Bearer, State(ops): Shared, given: Given) -> Reply<Item> {
    let asked: Asked = given.parse()?;
    let viewer = asked.viewer(&ops.environment).await?;
    Ok(Json(
        asked.item(&ops.environment, &viewer, ALL_FILES).await?,
    ))
}

/// Find datasets, items, people, groups and dead letters
#[utoipa::path(get, path = "/ops/search", params(search::Search), responses((status = OK, body = Found)))]
async fn search(_: Bearer, State(ops): Shared, given: Given) -> Reply<Found> {
    Ok(Json(
        search::search(&ops.environment, &given.parse()?).await?,
    ))
}

/// As `rightsd dspace status`
#[utoipa::path(get, path = "/ops/dspace", responses((status = OK, body = DspaceStatus)))]
async fn dspace(_: Bearer, State(ops): Shared) -> Reply<DspaceStatus> {
    if !ops.has_dspace {
        return Err(Refusal::not_found(
            "Neither dspace.database_url nor dspace.url is set.",
        ));
    }
    Ok(Json(DspaceStatus::read(&ops.environment).await?))
}
