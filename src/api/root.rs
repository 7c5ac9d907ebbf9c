//! `/api` and `/api/authn/status`

use axum::extract::State;
use serde::Serialize;
use utoipa::ToSchema;
use utoipa_axum::routes;

use super::hal::{HAL, Hal, Links};
use super::{Caller, Routes, Shared};

pub fn routes() -> Routes {
    Routes::default()
        .routes(routes!(root))
        .routes(routes!(status))
}

#[derive(Serialize, ToSchema)]
#[serde(rename_all = "camelCase")]
struct Root {
    dspace_name: &'static str,
    dspace_server: String,
    r#type: &'static str,
    #[serde(rename = "_links")]
    links: Links,
}

/// Links to the other resources
#[utoipa::path(get, path = "/api", responses((status = OK, body = Root, content_type = HAL)))]
async fn root(State(api): Shared) -> Hal<Root> {
    let links = [
        ("self", ""),
        ("agreements", "/agreements"),
        ("authorizations", "/authz/authorizations"),
        ("features", "/authz/features"),
        ("submissioncclicenses", "/config/submissioncclicenses"),
        (
            "submissioncclicenseUrls-search",
            "/config/submissioncclicenseUrls/search",
        ),
        ("submissionforms", "/config/submissionforms"),
    ];
    Hal(Root {
        dspace_name: "rightsd",
        dspace_server: api.bases[0].without_last_slash().into(),
        r#type: "root",
        links: links
            .map(|(relation, path)| (relation, api.link(path)))
            .into(),
    })
}

#[derive(Serialize, ToSchema)]
struct Status {
    /// Always null, as in DSpace.
    id: Option<String>,
    okay: bool,
    authenticated: bool,
    r#type: &'static str,
    #[serde(rename = "_links")]
    links: Links,
}

/// Whether the token is good
#[utoipa::path(get, path = "/api/authn/status",
    responses((status = OK, body = Status, content_type = HAL)))]
async fn status(State(api): Shared, Caller { viewer, .. }: Caller) -> Hal<Status> {
    let mut links = api.links("/authn/status");
    if let Some(eperson) = viewer.eperson {
        links.add("eperson", api.link(&format!("/eperson/epersons/{eperson}")));
    }
    Hal(Status {
        id: None,
        okay: true,
        authenticated: viewer.eperson.is_some(),
        r#type: "status",
        links,
    })
}
