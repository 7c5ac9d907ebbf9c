//! rightsd in front of a stand-in for DSpace. `real_dspace` has the real one.

mod addresses;
mod chooser;
mod nginx;
mod passing_on;
mod shadow;

use axum::http::StatusCode;
use axum::response::{IntoResponse, Response};
use serde_json::{Value, json};

use crate::support::events::{id, object};
use crate::support::http::{Reply, request};
use crate::support::stand_in::{Asked, StandIn};
use crate::support::{Worker, World};

const SEARCH: &str = "/api/authz/authorizations/search";
const CAMPUS: &str = "198.51.100.7";

fn parameters(asked: &Asked, wanted: &str) -> Vec<String> {
    let query = asked.path.split_once('?').unwrap_or_default().1;
    let pairs = url::form_urlencoded::parse(query.as_bytes());
    pairs
        .filter(|(name, _)| name == wanted)
        .map(|(_, value)| value.into())
        .collect()
}

/// It grants whatever it is asked. Its campus has [`CAMPUS`] in it, and rightsd's own address.
fn dspace(asked: &Asked) -> Response {
    let is_on_campus = asked
        .header("x-forwarded-for")
        .is_none_or(|address| [CAMPUS, "127.0.0.1"].contains(&address));
    let page = |relation: &str, entries: Vec<Value>| json!({ "page": { "totalElements": entries.len(), "totalPages": 1 }, "_embedded": { relation: entries } });
    let document = match asked
        .path
        .trim_start_matches("/server")
        .split('?')
        .next()
        .unwrap()
    {
        "/api" => json!({ "dspaceVersion": "DSpace 9" }),
        "/api/authn/status" => {
            let is_good = asked.header("authorization") == Some("Bearer good");
            json!({ "authenticated": is_good, "_links": { "eperson": { "href": format!("/epersons/{}", id("u")) } } })
        }
        "/api/authn/status/specialGroups" => page(
            "specialGroups",
            Vec::from_iter(is_on_campus.then(|| json!({ "uuid": id("campus") }))),
        ),
        path if path.starts_with(SEARCH) => {
            let uris = parameters(asked, "uri");
            let objects = uris
                .iter()
                .map(|uri| uri.rsplit('/').next().unwrap().to_owned());
            let mut features = parameters(asked, "feature");
            if features.is_empty() {
                features = vec!["canDownload".into(), "custom_feature".into()];
            }
            let grant = |object: String| {
                features.iter().map(
                    move |feature| json!({ "id": format!("{feature}_core.bitstream_{object}") }),
                )
            };
            page(
                "authorizations",
                objects
                    .chain(parameters(asked, "uuid"))
                    .flat_map(grant)
                    .collect(),
            )
        }
        _ => return (StatusCode::IM_A_TEAPOT, "DSpace's own refusal").into_response(),
    };
    axum::Json(document).into_response()
}

struct Front {
    worker: Worker,
    world: World,
    dspace: StandIn,
}

impl Front {
    /// With the files `open`, `closed`, `campus`, and `stray`, whose bundle has not arrived.
    fn new(settings: &[(&str, &str)]) -> Self {
        let (mut world, dspace) = (World::new(), StandIn::new(dspace));
        world
            .set("dspace.url", format!("{}/server", dspace.url))
            .set("dspace.second_look", "300ms")
            .set("api.base_url", "https://repository.example.org/server")
            .set("api.trusted_proxies", "127.0.0.1");
        for (key, value) in settings {
            world.set(key, value);
        }
        let worker = world.worker_for("authz");
        world.apply(&[
            object("item", 1, "item", json!({})),
            object("bundle", 1, "bundle", json!({ "parent": id("item") })),
            file("open", 1, "bundle", Some("Anonymous")),
            file("closed", 1, "bundle", None),
            file("campus", 1, "bundle", Some(&id("campus"))),
            file("stray", 1, "late", None),
        ]);
        Self {
            worker,
            world,
            dspace,
        }
    }

    fn get(&self, path: &str, headers: &[(&str, &str)]) -> Reply {
        request("GET", &format!("{}{path}", self.worker.api), headers, "")
    }

    fn searches(&self) -> Vec<Asked> {
        self.dspace
            .asked()
            .into_iter()
            .filter(|asked| asked.path.contains(SEARCH))
            .collect()
    }
}

fn file(name: &str, version: u64, bundle: &str, readers: Option<&str>) -> Value {
    let policies = Vec::from_iter(readers.map(|group| json!({ "action": "READ", "group": group })));
    object(
        name,
        version,
        "bitstream",
        json!({ "parent": id(bundle), "policies": policies }),
    )
}

/// As DSpace's user interface asks.
fn question(file: &str, feature: &str) -> String {
    let uri = format!(
        "https://repository.example.org/server/api/core/bitstreams/{}",
        id(file)
    );
    format!("{SEARCH}/object?uri={uri}&feature={feature}&embed=feature")
}

fn count(reply: Reply) -> Value {
    reply.ok()["page"]["totalElements"].take()
}
