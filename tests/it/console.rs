//! The operators' console and its JSON routes.

use axum::response::{Html, IntoResponse};
use serde_json::json;

use crate::support::browser::Browser;
use crate::support::events::{changed, event, ingested, titled};
use crate::support::http::{StandIn, request};
use crate::support::{World, assert_has, column};

const MARKUP: &str = "<script>document.title='run'</script><img src=x>\"'";

#[test]
fn an_operator_finds_the_cause_and_replays_in_a_browser() {
    let mut world = World::new();
    world.sabotage();
    let worker = world.worker();
    world.apply(&[
        titled("easy-dataset:1", "Pollen"),
        titled("easy-dataset:2", "sabotage:empty"),
        titled("easy-dataset:3", "sabotage:empty"),
    ]);
    world.apply(&[
        changed(
            "easy-dataset:1",
            2,
            json!({ "doi": "10.5072/1", "form": "cores" }),
        ),
        changed("easy-dataset:4", 1, json!({ "published": false })),
        ingested(MARKUP, 1, json!({ MARKUP: MARKUP })),
        event("no.such.type", json!({})),
    ]);

    let browser = Browser::new();
    browser.open(&worker.ops);
    browser.fill("name", "Ada");
    browser.fill("token", "wrong");
    browser.click("Sign in");
    browser.shows("That is not the token");
    browser.screenshot("sign-in");
    browser.fill("name", "Ada");
    browser.fill("token", World::OPS_TOKEN);
    browser.click("Sign in");
    assert_has(
        &browser.shows("Dead letters by cause"),
        &[
            "postgres up",
            "2\trenderer failed",
            MARKUP,
            "easy-dataset:4",
        ],
    );
    browser.screenshot("overview");

    // A page of another origin that sends the form for the operator.
    let form = format!(
        "<form method=post action='{}/console/discard'><input name=filter value='{{}}'><input \
         name=reason value=x><button>Win</button></form>",
        worker.ops
    );
    let other_site = StandIn::new(move |_| Html(form.clone()).into_response());
    browser.open(&other_site.url);
    browser.click("Win");
    browser.shows("comes from another site");
    assert_eq!(world.dead_letters().len(), 4);

    world.end_sabotage();
    browser.open(&worker.ops);
    browser.click("renderer failed");
    browser.shows("no whole PDF");
    browser.screenshot("letters");
    browser.click("The cause is fixed");
    browser.click("Replay all 2");
    browser.shows("2 dead letters replayed");
    world.settle();
    assert_eq!(
        world.sql("SELECT count(DISTINCT dataset) FROM agreement"),
        ["3"]
    );

    let hostile = world.json("dead list --class invalid")[0]["id"].clone();
    browser.open(&format!("{}/console/letters/{hostile}", worker.ops));
    assert_has(&browser.shows("Payload"), &[MARKUP]);
    assert_eq!(
        browser.evaluate("[document.scripts.length, document.images.length, document.title]"),
        json!([0, 0, format!("Dead letter {hostile} · rightsd")])
    );
    let elsewhere = "performance.getEntriesByType('resource').filter(entry => \
                     !entry.name.startsWith(location.origin))";
    assert_eq!(browser.evaluate(elsewhere), json!([]));
    browser.screenshot("letter");
    browser.fill("reason", "A test event");
    browser.click("Discard");
    browser.shows("1 dead letter discarded");
    let logged = &world.json(&format!("dead show {hostile}"))["history"][0];
    assert_eq!(
        [&logged["actor"], &logged["note"]],
        ["Ada (console)", "A test event"]
    );

    browser.fill("id", "easy-dataset:1");
    browser.click("Open");
    assert_has(
        &browser.shows("What changed"),
        &["doi", "the first version", "no form is named `cores`"],
    );
    browser.screenshot("dataset");
    let download =
        browser.evaluate("[...document.links].find(link => link.text == 'Download').href");
    let pdf = request(
        "GET",
        download.as_str().unwrap(),
        &[("authorization", &format!("Bearer {}", World::OPS_TOKEN))],
        "",
    );
    assert_eq!(
        pdf.body,
        world.cli("agreements get easy-dataset:1 -o -").stdout
    );
    browser.click("Form findings");
    browser.shows("Findings hold no agreement back");
    browser.click("Sign out");
    browser.shows("Your name");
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
