//! Who gets in.

use axum::response::{Html, IntoResponse};
use serde_json::json;

use crate::support::browser::Browser;
use crate::support::events::event;
use crate::support::http::request;
use crate::support::stand_in::StandIn;
use crate::support::{World, assert_has, column};

#[test]
fn a_browser_signs_in_and_no_other_site_can_act_for_it() {
    let world = World::new();
    let worker = world.worker_for("dead-letters");
    world.apply(&[event("no.such.type", json!({}))]);
    let browser = Browser::new();
    browser.open(&format!("{}/console/letters/1", worker.ops));
    for (token, answer) in [
        ("wrong", "That is not the token"),
        (World::OPS_TOKEN, "Dead letter 1"),
    ] {
        browser.inspect("sign-in");
        browser.fill("Your name", "Ada");
        browser.fill("Token", token);
        browser.choose("Sign in");
        browser.shows(answer);
    }

    let form = format!(
        "<form method=post action='{}/console/letters/1'><button>Win</button></form>",
        worker.ops
    );
    let other_site = StandIn::new(move |_| Html(form.clone()).into_response());
    browser.open(&other_site.url);
    browser.choose("Win");
    browser.shows("comes from another site");
    assert_eq!(world.json("dead show 1")["history"], json!([]));

    for nothing in [
        "nowhere",
        "letters/99",
        "letters/x",
        "dataset",
        "dataset?id=none",
    ] {
        browser.open(&format!("{}/console/{nothing}", worker.ops));
        assert_has(&browser.shows("Go back"), &["Dead letters", "Sign out"]);
    }
    browser.inspect("refusal");
    browser.choose("Sign out");
    browser.shows("Your name");

    let sign_in = |wanted| {
        let form = [("content-type", "application/x-www-form-urlencoded")];
        let fields = format!("token={}&wanted={wanted}", World::OPS_TOKEN);
        request(
            "POST",
            &format!("{}/console/sign-in", worker.ops),
            &form,
            &fields,
        )
        .headers["location"]
            .clone()
    };
    assert_eq!(
        [
            "/console/dspace",
            "//example.org/console/",
            "/console/%0d%0a"
        ]
        .map(sign_in),
        ["/console/dspace", "/console", "/console"]
    );
}

#[test]
fn everything_but_the_probes_is_closed_without_the_token() {
    let mut world = World::new();
    let open = world.worker_for("record,dead-letters");
    world.apply(&[
        event("no.such.type", json!({})),
        event("dataset.ingested", json!({})),
    ]);
    world.set("ops.token", "");
    let closed = world.worker_for("api");
    let bearer = format!("Bearer {}", World::OPS_TOKEN);
    for route in [
        "GET /console",
        "GET /console/letters",
        "GET /console/letters/1",
        "GET /console/dataset?id=d",
        "GET /console/agreement?id=d",
        "GET /console/findings",
        "POST /console/replay",
        "POST /console/discard",
        "POST /console/reopen",
        "POST /console/letters/1",
        "GET /console/batches/00000000-0000-0000-0000-000000000000",
        "POST /console/batches/00000000-0000-0000-0000-000000000000",
        "GET /console/datasets",
        "GET /console/diff",
        "GET /console/permissions",
        "GET /console/dspace",
        "GET /ops/status",
        "GET /ops/dead-letters",
        "GET /ops/dead-letters/1",
        "POST /ops/dead-letters/replay",
        "POST /ops/dead-letters/discard",
        "GET /ops/dataset?id=d",
        "GET /ops/agreement?id=d",
    ] {
        let (method, path) = route.split_once(' ').unwrap();
        let status = |listener: &str, authorization| {
            request(
                method,
                &format!("{listener}{path}"),
                &[("authorization", authorization)],
                "",
            )
            .status
        };
        assert_eq!(
            [
                status(&open.ops, ""),
                status(&open.ops, "Bearer wrong"),
                status(&closed.ops, "Bearer "),
                status(&closed.ops, &bearer)
            ],
            [401, 401, 403, 403],
            "{route}"
        );
    }

    // A session's cookie alone does nothing, whatever a browser leaves out.
    let form = ("content-type", "application/x-www-form-urlencoded");
    let signed_in = request(
        "POST",
        &format!("{}/console/sign-in", open.ops),
        &[form],
        &format!("token={}", World::OPS_TOKEN),
    );
    let cookie = signed_in.headers["set-cookie"].to_str().unwrap();
    assert_has(cookie, &["HttpOnly", "SameSite=Strict"]);
    let among_others = format!("city=Kraków; {cookie}");
    let page = request(
        "GET",
        &format!("{}/console", open.ops),
        &[("cookie", &among_others)],
        "",
    );
    assert_eq!(page.status, 200);
    let with_cookie = |path: &str, body| {
        request(
            "POST",
            &format!("{}{path}", open.ops),
            &[form, ("cookie", cookie)],
            body,
        )
        .status
    };
    assert_eq!(
        [
            with_cookie("/console/discard", "filter={}&reason=x&csrf=guess"),
            with_cookie("/ops/dead-letters/discard", "")
        ],
        [403, 401]
    );

    let call = |method, path: &str, body: &str| {
        request(
            method,
            &format!("{}/ops{path}", open.ops),
            &[
                ("authorization", &bearer),
                ("content-type", "application/json"),
            ],
            body,
        )
    };
    assert_eq!(
        call("GET", "/dead-letters?subject=a%00b", "").ok(),
        json!([])
    );
    let unreadable = call("GET", "/dead-letters?class=nonsense", "");
    assert_eq!(
        (
            unreadable.status,
            unreadable.headers["content-type"].to_str().unwrap()
        ),
        (400, "application/json")
    );
    assert_eq!(
        column(&call("GET", "/dead-letters?class=invalid", "").ok(), "job"),
        json!(["record"])
    );
    assert_eq!(
        [
            call("POST", "/dead-letters/replay", "{}").status,
            call("POST", "/dead-letters/discard", r#"{"all":true}"#).status
        ],
        [400, 400]
    );
    assert_eq!(
        call(
            "POST",
            "/dead-letters/discard",
            r#"{"filter":{"class":"unroutable"},"reason":"x"}"#
        )
        .ok(),
        json!({ "discarded": 1 })
    );
    assert_eq!(
        call("POST", "/dead-letters/replay", r#"{"all":true}"#).ok()["matched"],
        1
    );
    world.settle();
    assert_eq!(call("GET", "/status", "").ok()["deadLetters"], 1);
}
