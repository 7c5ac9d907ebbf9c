//! Which questions go on to DSpace, and what becomes of its answers.

use std::collections::BTreeSet;

use axum::http::StatusCode;
use axum::response::IntoResponse;
use serde_json::json;

use super::{CAMPUS, Front, SEARCH, count, dspace, parameters, question};
use crate::support::dspace::{Dspace, uuid};
use crate::support::events::id;
use crate::support::http::request;
use crate::support::stand_in::StandIn;
use crate::support::{Connection, World, column, wait_until};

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
    worker.wait_for_log("leads back to rightsd");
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
    // A delayed event counts as old as the last canary, so the lag jumps, and the API reads it a moment later.
    wait_until("the API to see that", is_passed_on);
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
