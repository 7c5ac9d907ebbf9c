//! `/api/authz/authorizations`

use std::fmt;

use axum::extract::{Path, State};
use axum::http::StatusCode;
use axum::response::{IntoResponse, Response};
use serde_json::{Value, json};
use uuid::Uuid;

use super::hal::{Hal, Query};
use super::objects::{self, Objects, parse_uuid};
use super::search::Search;
use super::{Api, ApiError, Caller, Dialect, Reply, Shared, features};
use crate::authz::{Answer, Feature, ResourceId, ResourceType};
use crate::dspace::rest::Client;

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
        let search = Search::new(objects, [feature], about);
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

    fn eperson(&self, api: &Api) -> Option<Value> {
        let id = ResourceId::Uuid(self.eperson?);
        Some(objects::resource(api, ResourceType::Eperson, id))
    }

    fn object(&self, api: &Api) -> Value {
        objects::resource(api, self.kind, self.object)
    }

    fn render(&self, api: &Api, query: &Query) -> Value {
        let path = format!("/authz/authorizations/{self}");
        let mut document = json!({ "id": self.to_string(), "type": "authorization", "_links": { "self": api.link(&path) } });
        if api.dialect == Dialect::Dspace {
            document["uniqueType"] = "authz.authorization".into();
        }
        for relation in ["eperson", "feature", "object"] {
            document["_links"][relation] = api.link(&format!("{path}/{relation}"));
            if query.embeds(relation) {
                document["_embedded"][relation] = match relation {
                    "eperson" => self.eperson(api).into(),
                    "feature" => features::render(api, self.feature),
                    _ => self.object(api),
                };
            }
        }
        document
    }
}

pub async fn one(
    State(api): Shared,
    caller: Caller,
    Path(id): Path<String>,
    query: Query,
) -> Reply {
    Ok(Hal(Authorization::find(&api, caller, &id)
        .await?
        .render(&api, &query)))
}

pub async fn eperson(
    State(api): Shared,
    caller: Caller,
    Path(id): Path<String>,
) -> Result<Response, ApiError> {
    let eperson = Authorization::find(&api, caller, &id).await?.eperson(&api);
    Ok(
        eperson.map_or(StatusCode::NO_CONTENT.into_response(), |eperson| {
            Hal(eperson).into_response()
        }),
    )
}

pub async fn feature(State(api): Shared, caller: Caller, Path(id): Path<String>) -> Reply {
    Ok(Hal(features::render(
        &api,
        Authorization::find(&api, caller, &id).await?.feature,
    )))
}

pub async fn object(State(api): Shared, caller: Caller, Path(id): Path<String>) -> Reply {
    Ok(Hal(Authorization::find(&api, caller, &id)
        .await?
        .object(&api)))
}

pub async fn searches(State(api): Shared) -> Hal {
    let link = |name| api.link(&format!("/authz/authorizations/search{name}"));
    Hal(
        json!({ "_links": { "self": link(""), "object": link("/object"), "objects": link("/objects") } }),
    )
}

pub async fn search(State(api): Shared, client: Client, query: Query) -> Reply {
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
        Some(authorization) => Some(authorization.render(&api, &query)),
        None => theirs.get(n - ours.len()).cloned(),
    };
    Ok(page.with(
        "authorizations",
        total,
        page.positions().map_while(entry).collect(),
    ))
}
