//! `/api/authz/features`

use axum::extract::{Path, State};
use serde::Serialize;
use utoipa::ToSchema;
use utoipa_axum::routes;

use super::hal::{HAL, Hal, Links, Paged, Query};
use super::parameters::Paging;
use super::{Api, ApiError, Caller, Dialect, Reply, Routes, Shared, objects};
use crate::authz::{FEATURES, Feature, ResourceType};

pub fn routes() -> Routes {
    Routes::default()
        .routes(routes!(list))
        .routes(routes!(by_type))
        .routes(routes!(one))
}

#[derive(Serialize, ToSchema)]
#[schema(as = Feature)]
pub struct FeatureDocument {
    id: &'static str,
    description: &'static str,
    resourcetypes: Vec<&'static str>,
    r#type: &'static str,
    #[serde(rename = "_links")]
    links: Links,
}

impl FeatureDocument {
    pub(super) fn new(api: &Api, feature: &Feature) -> Self {
        let types = ResourceType::all().filter(|&kind| feature.applies_to(kind));
        Self {
            id: feature.id,
            description: feature.description,
            resourcetypes: types.map(ResourceType::as_str).collect(),
            r#type: "feature",
            links: api.links(&format!("/authz/features/{}", feature.id)),
        }
    }
}

#[derive(Serialize, ToSchema)]
struct Features {
    features: Vec<FeatureDocument>,
}

fn page_of(
    api: &Api,
    query: &Query,
    is_wanted: impl Fn(&&Feature) -> bool,
) -> Reply<Paged<Features>> {
    let (all, page) = (
        Vec::from_iter(FEATURES.iter().filter(is_wanted)),
        query.page()?,
    );
    let features = page
        .of(&all)
        .map(|feature| FeatureDocument::new(api, feature))
        .collect();
    Ok(page.with(all.len(), Features { features }))
}

/// As a gateway, passes a request for a list of features on to DSpace, which has more of them.
fn leave_lists_to_dspace(api: &Api) -> Result<(), ApiError> {
    api.gateway
        .as_ref()
        .map_or(Ok(()), |_| Err(ApiError::unknown()))
}

/// Every feature
#[utoipa::path(get, path = "/api/authz/features", params(Paging),
    responses((status = OK, body = Paged<Features>, content_type = HAL)))]
async fn list(State(api): Shared, caller: Caller, query: Query) -> Reply<Paged<Features>> {
    leave_lists_to_dspace(&api)?;
    caller.require_administrator(&api).await?;
    page_of(&api, &query, |_| true)
}

/// The features of one type
#[utoipa::path(get, path = "/api/authz/features/search/resourcetype",
    params(("type" = String, Query, example = "core.item"), Paging),
    responses((status = OK, body = Paged<Features>, content_type = HAL)))]
async fn by_type(State(api): Shared, caller: Caller, query: Query) -> Reply<Paged<Features>> {
    leave_lists_to_dspace(&api)?;
    caller.require_administrator(&api).await?;
    let kind = objects::parse_type(query.required("type")?).ok().flatten();
    page_of(&api, &query, |feature| {
        kind.is_some_and(|kind| feature.applies_to(kind))
    })
}

/// One feature
#[utoipa::path(get, path = "/api/authz/features/{id}", params(("id" = String, Path)),
    responses((status = OK, body = FeatureDocument, content_type = HAL)))]
async fn one(State(api): Shared, caller: Caller, Path(id): Path<String>) -> Reply<FeatureDocument> {
    if api.dialect == Dialect::Contract {
        caller.require_administrator(&api).await?;
    }
    Feature::find(&id)
        .map(|feature| Hal(FeatureDocument::new(&api, feature)))
        .ok_or_else(ApiError::unknown)
}
