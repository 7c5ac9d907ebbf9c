//! rightsd in front of a stand-in for DSpace. `real_dspace` has the real one.

mod nginx;
mod shadow;

use std::collections::BTreeSet;

use axum::http::StatusCode;
use axum::response::{IntoResponse, Response};
use serde_json::{Value, json};

use crate::support::dspace::{Dspace, uuid};
use crate::support::events::{group, id, object};
use crate::support::http::{Reply, request};
use crate::support::stand_in::{Asked, StandIn};
use crate::support::{Connection, Worker, World, assert_has, column, wait_until};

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

#[test]
fn what_is_not_known_goes_to_dspace_unchanged_and_nothing_else_does() {
    let front = Front::new(&[]);
    assert_eq!(
        ["open", "closed"].map(|file| count(front.get(&question(file, "canDownload"), &[]))),
        [1, 0]
    );
    assert_eq!(front.searches().len(), 0);

    let headers = [
        ("authorization", "Bearer good"),
        ("x-forwarded-for", CAMPUS),
        ("accept-language", "nl"),
    ];
    for path in [
        question("closed", "canClaimItem"),
        question("never sent", "canDownload"),
        question("stray", "canDownload"),
        format!("{SEARCH}/objects?type=submission.workspaceitems&uuid=4&feature=canDelete"),
        format!("{SEARCH}/objects?type=own.things&uuid=4&feature=canDelete"),
        format!(
            "{SEARCH}/objects?type=eperson.epersons&uuid={}&feature=epersonForgotPassword",
            id("u")
        ),
        format!(
            "{SEARCH}/objects?type=eperson.groups&uuid={}&feature=canManageGroup",
            id("g")
        ),
    ] {
        assert_eq!(count(front.get(&path, &headers)), 1, "{path}");
        let asked = front.searches().pop().unwrap();
        assert_eq!(asked.path, format!("/server{path}"));
        assert!(
            headers
                .iter()
                .all(|&(name, value)| asked.header(name) == Some(value))
        );
        assert_eq!(
            asked.header("x-forwarded-host"),
            Some("repository.example.org")
        );
    }
    let unknown = format!(
        "/api/authz/authorizations/canDownload_core.bitstream_{}",
        id("never sent")
    );
    for path in [
        &unknown,
        "/api/authz/features/canClaimItem",
        "/api/submission/vocabularies/srsc",
    ] {
        let reply = front.get(path, &[]);
        assert_eq!(
            (reply.status, &*reply.text()),
            (418, "DSpace's own refusal"),
            "{path}"
        );
    }
    assert_eq!(front.get("/api/core/items", &[]).status, 404);
}

#[test]
fn a_search_for_several_merges_both_answers_and_pages_them() {
    let front = Front::new(&[]);
    let pairs = |query: &str| {
        let page = front
            .get(
                &format!("{SEARCH}/objects?type=core.bitstreams&{query}"),
                &[],
            )
            .ok();
        let ids: Vec<String> =
            serde_json::from_value(column(&page["_embedded"]["authorizations"], "id")).unwrap();
        let name = |text: String| {
            ["open", "closed", "new"]
                .iter()
                .fold(text, |text, name| text.replace(&id(name), name))
        };
        ids.into_iter()
            .map(|id| name(id).replace("_core.bitstream_", " "))
            .collect::<BTreeSet<_>>()
    };
    let (known, new) = (
        format!("uuid={}&uuid={}", id("open"), id("closed")),
        id("new"),
    );
    let merged = [
        "canDownload open",
        "custom_feature closed",
        "custom_feature open",
    ]
    .map(String::from)
    .into();
    assert_eq!(
        pairs(&format!(
            "{known}&feature=canDownload&feature=custom_feature"
        )),
        merged
    );
    assert_eq!(
        parameters(&front.searches()[0], "feature"),
        ["custom_feature"]
    );
    assert_eq!(
        pairs(&known)
            .into_iter()
            .filter(|pair| !pair.starts_with("canRequest"))
            .collect::<BTreeSet<_>>(),
        merged
    );
    assert_eq!(
        pairs(&format!("{known}&uuid={new}&feature=canDownload")),
        ["canDownload new", "canDownload open"]
            .map(String::from)
            .into()
    );
    assert_eq!(parameters(&front.searches()[2], "uuid"), [new]);
    let page = |n| {
        pairs(&format!(
            "{known}&feature=canDownload&feature=custom_feature&size=2&page={n}"
        ))
    };
    assert_eq!(&page(0) | &page(1), merged);
}

#[test]
fn dspace_is_asked_so_that_it_answers_the_same_question() {
    let front = Front::new(&[("api.dialect", "contract")]);
    let several = question("never sent", "canDownload,canDelete");
    assert_eq!(
        count(front.get(&several, &[("authorization", "Bearer good")])),
        2
    );
    for (asked, feature) in front.searches().iter().zip(["canDelete", "canDownload"]) {
        assert_eq!(parameters(asked, "feature"), [feature]);
        assert_eq!(asked.header("authorization"), None);
    }

    let own = format!("{}&eperson={}", question("closed", "canDownload"), id("u"));
    assert_eq!(
        count(front.get(&own, &[("cookie", "Authorization-cookie=good")])),
        1
    );
}

#[test]
fn without_dspace_there_is_no_no_that_may_be_wrong() {
    let front = Front::new(&[]);
    front
        .dspace
        .answer(|_| StatusCode::BAD_GATEWAY.into_response());
    assert_eq!(
        ["open", "closed"].map(|file| count(front.get(&question(file, "canDownload"), &[]))),
        [1, 0]
    );
    for path in [
        question("campus", "canDownload"),
        question("never sent", "canDownload"),
        question("open", "canDownload&feature=custom"),
    ] {
        assert_eq!(front.get(&path, &[]).json()["status"], 503, "{path}");
    }
}

#[test]
fn groups_go_by_the_clients_address_and_never_by_rightsds() {
    let front = Front::new(&[]);
    let opens = |front: &Front, token: &str, forwarded: &str| {
        let headers = [("authorization", token), ("x-forwarded-for", forwarded)];
        count(front.get(&question("campus", "canDownload"), &headers)) == 1
    };
    for token in [
        "",
        "Bearer good",
        "Bearer bad",
        &format!("Bearer {}", World::token(&id("v"))),
    ] {
        let from = [
            CAMPUS,
            "203.0.113.9",
            &format!("{CAMPUS}, 203.0.113.9"),
            "127.0.0.1",
            "",
        ];
        assert_eq!(
            from.map(|address| opens(&front, token, address)),
            [true, false, false, false, false],
            "{token}"
        );
    }
    assert!(!opens(
        &Front::new(&[("api.trusted_proxies", "10.0.0.0/8")]),
        "",
        CAMPUS
    ));

    let untrusting = Front::new(&[]);
    untrusting.dspace.answer(|asked| {
        let mut asked = asked.clone();
        asked.headers.remove("x-forwarded-for");
        dspace(&asked)
    });
    for (file, token) in [
        ("campus", ""),
        ("campus", "Bearer good"),
        ("never sent", ""),
    ] {
        let reply = untrusting.get(&question(file, "canDownload"), &[("authorization", token)]);
        assert_eq!(reply.status, 503);
    }
    // With nothing but `auth.dspace_url`, as the first release had it.
    let url = format!("{}/server", untrusting.dspace.url);
    let plain = Front::new(&[
        ("dspace.url", ""),
        ("api.trusted_proxies", ""),
        ("auth.dspace_url", &url),
    ]);
    assert!(!opens(&plain, "Bearer good", "") && !opens(&plain, "", ""));
    assert_has(
        &untrusting.world.cli("dspace check").fails(1),
        &["proxies.trusted.ipranges"],
    );
}

#[test]
fn someone_who_is_impersonated_has_the_groups_of_the_address() {
    let front = Front::new(&[
        ("authz.assume_login", "true"),
        ("authz.administrator_group", &id("admins")),
    ]);
    front.world.apply(&[group("admins", 1, &["u"], &[])]);
    let opens = |address| {
        let headers = [
            ("authorization", "Bearer good"),
            ("x-on-behalf-of", &*id("v")),
            ("x-forwarded-for", address),
        ];
        count(front.get(&question("campus", "canDownload"), &headers))
    };
    assert_eq!([CAMPUS, "203.0.113.9"].map(opens), [1, 0]);
}

#[test]
fn an_address_that_leads_back_does_not_loop() {
    let mut world = World::new();
    let address = format!("127.0.0.1:{}", crate::support::free_port());
    world
        .set("api.listen", &address)
        .set("dspace.url", format!("http://{address}"));
    let worker = world.worker_for("api");
    for token in [None, Some("any")] {
        assert_eq!(
            worker.get(&question("new", "canDownload"), token).status,
            503
        );
    }
    assert_has(&worker.log(), &["leads back to rightsd"]);
}

#[test]
fn dspace_answers_everything_while_the_follower_is_behind() {
    let (mut world, site) = (World::new(), StandIn::new(dspace));
    let database = Dspace::with_items(&world.postgres_url, 2);
    database.connect(&mut world);
    database.sql("DELETE FROM resourcepolicy WHERE dspace_object = id('file 1.1')");
    world
        .set("dspace.url", format!("{}/server", site.url))
        .set("dspace.max_lag", "4s");
    let api = world.worker_for("api");
    // Only the stand-in would grant it.
    let is_passed_on = || api.opens("anon", "file 1.1");
    assert!(is_passed_on());
    let (_follower, projector) = (world.worker_for("dspace"), world.worker_for("authz"));
    wait_until("the first sync", || !is_passed_on());

    // What is published and has not arrived counts as behind too.
    drop(projector);
    database.sql("DELETE FROM resourcepolicy WHERE dspace_object = id('file 2.1')");
    wait_until("the lag to grow", is_passed_on);
    let _projector = world.worker_for("authz");
    wait_until("it to catch up", || !is_passed_on());

    // So does a revocation that waits for a lock while a later change arrives.
    let (blocker, later) = (Connection::open(&world.postgres_url), uuid("file 2.0"));
    let is_stored = || {
        !world
            .sql(&format!(
                "SELECT 1 FROM authz_grant WHERE object = '{later}'"
            ))
            .is_empty()
    };
    blocker.sql(&format!(
        "BEGIN; SELECT 1 FROM authz_input WHERE id = '{}' FOR UPDATE",
        uuid("file 1.0")
    ));
    database.sql("DELETE FROM resourcepolicy WHERE dspace_object = id('file 1.0')");
    wait_until("it to wait", || {
        world.json("status")["delayedMessages"] != json!([]) && is_stored()
    });
    database.sql("DELETE FROM resourcepolicy WHERE dspace_object = id('file 2.0')");
    wait_until("the later change", || !is_stored());
    wait_until("the lag to grow", || {
        world.json("dspace status")["behindSeconds"].as_f64() > Some(8.0)
    });
    assert!(is_passed_on());
    blocker.sql("COMMIT");
    wait_until("it to catch up", || !is_passed_on());

    let path = format!(
        "{SEARCH}/objects?type=core.bitstreams&uuid={}&feature=canClaimItem",
        uuid("file 1.1")
    );
    let admin = format!("Bearer {}", World::token(&uuid("person 1")));
    let headers = [("authorization", &*admin), ("x-on-behalf-of", &*id("u"))];
    world.sql("ALTER TABLE authz_member RENAME TO away");
    assert_eq!(
        count(request("GET", &format!("{}{path}", api.api), &headers, "")),
        1
    );
    assert_eq!(
        site.asked().pop().unwrap().header("x-on-behalf-of"),
        Some(&*id("u"))
    );
}

#[test]
fn listed_features_always_go_to_dspace() {
    let front = Front::new(&[("dspace.pass_on", "canDownload")]);
    let ask = |features| count(front.get(&question("closed", features), &[]));
    assert_eq!(
        ["canDownload", "canDelete", "canDelete,canDownload"].map(ask),
        [1, 0, 1]
    );
}

#[test]
fn the_chooser_gives_what_a_stock_dspace_can_save() {
    let front = Front::new(&[]);
    let get = |path: &str| {
        front
            .get(
                &format!("/api/config/submissioncclicense{path}"),
                &[("authorization", "Bearer good")],
            )
            .ok()
    };
    assert_eq!(
        column(&get("s")["_embedded"]["submissioncclicenses"], "id"),
        json!(["standard", "zero"])
    );
    let url = get("Urls/search/rightsByQuestions?license=zero")["url"].take();
    assert_eq!(url, "http://creativecommons.org/publicdomain/zero/1.0/");
    let details = |uri: &str| {
        request(
            "POST",
            &format!("{}/api/cc/details?license-uri={uri}", front.worker.api),
            &[],
            "",
        )
    };
    assert_has(
        &details(url.as_str().unwrap()).text(),
        &["<license-name>CC0 1.0 Universal<"],
    );
    assert_eq!(details("http://example.org/").status, 404);
}
