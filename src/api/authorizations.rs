//! `/api/authz/authorizations`

use std::fmt;

use axum::extract::{Path, State};
use axum::http::StatusCode;
use axum::response::{IntoResponse, Response};
use serde::Serialize;
use serde_json::Value;
use utoipa::ToSchema;
use utoipa_axum::routes;
use uuid::Uuid;

use super::error::ErrorBody;
use super::features::FeatureDocument;
use super::hal::{HAL, Hal, Links, Paged, Query, Signpost};
use super::objects::{Objects, Resource, parse_uuid};
use super::parameters::{About, AuthorizationId, Embedding, Paging};
use super::search::Search;
use super::{Api, ApiError, Caller, Dialect, Reply, Routes, Shared};
use crate::authz::{Answer, Feature, ResourceId, ResourceType};
use crate::dspace::rest::Client;

pub fn routes() -> Routes {
    Routes::default()
        .routes(routes!(unlisted))
        .routes(routes!(searches))
        .routes(routes!(on_object))
        .routes(routes!(on_objects))
        .routes(routes!(one))
        .routes(routes!(eperson))
        .routes(routes!(feature))
        .routes(routes!(object))
}

#[derive(Serialize, ToSchema)]
#[serde(rename_all = "camelCase")]
#[schema(as = Authorization)]
struct Document {
    id: String,
    r#type: &'static str,
    /// Only in the dialect `dspace`.
    #[serde(skip_serializing_if = "Option::is_none")]
    unique_type: Option<&'static str>,
    #[serde(rename = "_embedded", skip_serializing_if = "Option::is_none")]
    embedded: Option<Embedded>,
    #[serde(rename = "_links")]
    links: Links,
}

/// The related resources that the request asked to embed.
#[derive(Serialize, ToSchema)]
struct Embedded {
    /// Null for the anonymous user.
    #[serde(skip_serializing_if = "Option::is_none")]
    #[schema(value_type = Option<Resource>)]
    eperson: Option<Option<Resource>>,
    #[serde(skip_serializing_if = "Option::is_none")]
    feature: Option<FeatureDocument>,
    #[serde(skip_serializing_if = "Option::is_none")]
    object: Option<Resource>,
}

#[derive(Serialize)]
#[serde(untagged)]
enum Found {
    Ours(Box<Document>),
    Dspaces(Value),
}

#[derive(Serialize, ToSchema)]
struct Authorizations {
    #[schema(value_type = Vec<Document>)]
    authorizations: Vec<Found>,
}

struct Authorization {
    eperson: Option<Uuid>,
    feature: &'static Feature,
    kind: ResourceType,
    object: ResourceId,
}

impl fmt::Display for Authorization {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        if let Some(eperson) = self.eperson {
            write!(f, "{eperson}_")?;
        }
        write!(
            f,
            "{}_{}_{}",
            self.feature.id,
            self.kind.as_str(),
            self.object
        )
    }
}

impl Authorization {
    /// The authorization with this id, if the caller may see it and it is granted.
    async fn find(api: &Api, caller: Caller, id: &str) -> Result<Self, ApiError> {
        let (eperson, feature, kind, object) = match id.split('_').collect::<Vec<_>>()[..] {
            [feature, kind, object] => (None, feature, kind, object),
            [eperson, feature, kind, object] => (
                Some(parse_uuid(eperson, "").map_err(|_| ApiError::unknown())?),
                feature,
                kind,
                object,
            ),
            _ => return Err(ApiError::unknown()),
        };
        let about = caller.asking_about(api, eperson).await?;
        let objects = Objects::parse(kind, [object]).map_err(|_| ApiError::unknown())?;
        let search = Search::new(api, objects, [feature], about);
        let answer = search.answer(api).await?;
        if api.gateway.is_some() && !search.settles(&answer, feature, object) {
            return Err(ApiError::unknown());
        }
        Self::all(&search, &answer)
            .pop()
            .ok_or_else(ApiError::not_found)
    }

    fn all(search: &Search, answer: &Answer) -> Vec<Self> {
        let eperson = search.eperson();
        let authorization = |&(object, feature)| {
            Some(Self {
                eperson,
                feature,
                kind: search.objects.kind?,
                object,
            })
        };
        answer.granted.iter().filter_map(authorization).collect()
    }

    fn eperson(&self, api: &Api) -> Option<Resource> {
        let id = ResourceId::Uuid(self.eperson?);
        Some(Resource::new(api, ResourceType::Eperson, id))
    }

    fn object(&self, api: &Api) -> Resource {
        Resource::new(api, self.kind, self.object)
    }

    fn render(&self, api: &Api, query: &Query) -> Document {
        const RELATIONS: [&str; 3] = ["eperson", "feature", "object"];
        let id = self.to_string();
        let path = format!("/authz/authorizations/{id}");
        let mut links = api.links(&path);
        for relation in RELATIONS {
            links.add(relation, api.link(&format!("{path}/{relation}")));
        }
        let wanted @ [eperson, feature, object] = RELATIONS.map(|name| query.embeds(name));
        Document {
            id,
            r#type: "authorization",
            unique_type: (api.dialect == Dialect::Dspace).then_some("authz.authorization"),
            embedded: wanted.contains(&true).then(|| Embedded {
                eperson: eperson.then(|| self.eperson(api)),
                feature: feature.then(|| FeatureDocument::new(api, self.feature)),
                object: object.then(|| self.object(api)),
            }),
            links,
        }
    }
}

/// Authorizations cannot be listed
#[utoipa::path(get, path = "/api/authz/authorizations",
    responses((status = METHOD_NOT_ALLOWED, body = ErrorBody)))]
async fn unlisted() -> ApiError {
    ApiError::method_not_allowed()
}

/// One authorization
#[utoipa::path(get, path = "/api/authz/authorizations/{id}", params(AuthorizationId, Embedding),
    responses((status = OK, body = Document, content_type = HAL)))]
async fn one(
    State(api): Shared,
    caller: Caller,
    Path(id): Path<String>,
    query: Query,
) -> Reply<Document> {
    let authorization = Authorization::find(&api, caller, &id).await?;
    Ok(Hal(authorization.render(&api, &query)))
}

/// The user of an authorization
#[utoipa::path(get, path = "/api/authz/authorizations/{id}/eperson", params(AuthorizationId),
    responses(
        (status = OK, body = Resource, content_type = HAL),
        (status = NO_CONTENT, description = "It is the anonymous user's"),
    ))]
async fn eperson(
    State(api): Shared,
    caller: Caller,
    Path(id): Path<String>,
) -> Result<Response, ApiError> {
    Ok(
        match Authorization::find(&api, caller, &id).await?.eperson(&api) {
            Some(eperson) => Hal(eperson).into_response(),
            None => StatusCode::NO_CONTENT.into_response(),
        },
    )
}

/// The feature of an authorization
#[utoipa::path(get, path = "/api/authz/authorizations/{id}/feature", params(AuthorizationId),
    responses((status = OK, body = FeatureDocument, content_type = HAL)))]
async fn feature(
    State(api): Shared,
    caller: Caller,
    Path(id): Path<String>,
) -> Reply<FeatureDocument> {
    let authorization = Authorization::find(&api, caller, &id).await?;
    Ok(Hal(FeatureDocument::new(&api, authorization.feature)))
}

/// The object of an authorization
#[utoipa::path(get, path = "/api/authz/authorizations/{id}/object", params(AuthorizationId),
    responses((status = OK, body = Resource, content_type = HAL)))]
async fn object(State(api): Shared, caller: Caller, Path(id): Path<String>) -> Reply<Resource> {
    let authorization = Authorization::find(&api, caller, &id).await?;
    Ok(Hal(authorization.object(&api)))
}

/// Links to the searches
#[utoipa::path(get, path = "/api/authz/authorizations/search",
    responses((status = OK, body = Signpost, content_type = HAL)))]
async fn searches(State(api): Shared) -> Hal<Signpost> {
    let link = |name| api.link(&format!("/authz/authorizations/search{name}"));
    let links = [
        ("self", link("")),
        ("object", link("/object")),
        ("objects", link("/objects")),
    ];
    Hal(Signpost {
        links: links.into(),
    })
}

/// The authorizations on one object
#[utoipa::path(get, path = "/api/authz/authorizations/search/object",
    params(
        ("uri" = String, Query, description = "The object's URL below api.base_url."),
        About, Embedding, Paging,
    ),
    responses((status = OK, body = Paged<Authorizations>, content_type = HAL)))]
async fn on_object(api: Shared, client: Client, query: Query) -> Reply<Paged<Authorizations>> {
    on_objects(api, client, query).await
}

/// The authorizations on several objects
#[utoipa::path(get, path = "/api/authz/authorizations/search/objects",
    params(
        ("type" = String, Query, example = "core.item"),
        ("uuid" = Vec<Uuid>, Query, min_items = 1, max_items = 1000),
        About, Embedding, Paging,
    ),
    responses((status = OK, body = Paged<Authorizations>, content_type = HAL)))]
async fn on_objects(
    State(api): Shared,
    client: Client,
    query: Query,
) -> Reply<Paged<Authorizations>> {
    let search = Search::read(&api, Caller::identify(&api, &client).await?, &query).await?;
    let mut answer = search.answer(&api).await?;
    let mut theirs = Vec::new();
    if let Some(gateway) = &api.gateway {
        answer
            .granted
            .retain(|(id, _)| !answer.unknown.contains(id));
        theirs = gateway
            .ask_for_the_rest(&api, &search, &answer, &query, &client)
            .await?;
    }
    let (ours, page) = (Authorization::all(&search, &answer), query.page()?);
    let total = ours.len() + theirs.len();
    let entry = |n: usize| match ours.get(n) {
        Some(ours) => Some(Found::Ours(ours.render(&api, &query).into())),
        None => theirs.get(n - ours.len()).cloned().map(Found::Dspaces),
    };
    let authorizations = page.positions().map_while(entry).collect();
    Ok(page.with(total, Authorizations { authorizations }))
}
