//! Who gets in.

use axum::response::{Html, IntoResponse};
use serde_json::json;

use crate::support::browser::Browser;
use crate::support::events::event;
use crate::support::http::request;
use crate::support::proxy::Proxy;
use crate::support::stand_in::StandIn;
use crate::support::{Service, Worker, World, assert_has, column, wait_until};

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
        "replay",
        "dataset?id=none",
    ] {
        browser.open(&format!("{}/console/{nothing}", worker.ops));
        assert_has(&browser.shows("Go back"), &["Dead letters", "Sign out"]);
    }
    browser.open(&format!("{}/console/letters/x", worker.ops));
    browser.shows("There is no such page");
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
        "GET /console/audit",
        "POST /console/audit",
        "GET /ops/audit",
        "POST /ops/audit/accept",
        "GET /console/search",
        "GET /console/item",
        "GET /console/principal",
        "POST /console/dataset",
        "GET /ops/search",
        "GET /ops/item",
        "GET /ops/batches",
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

/// Signs in without a browser, and gives the cookie.
fn cookie(worker: &Worker, token: &str) -> String {
    let form = [("content-type", "application/x-www-form-urlencoded")];
    let reply = request(
        "POST",
        &format!("{}/console/sign-in", worker.ops),
        &form,
        &format!("token={token}"),
    );
    reply.headers["set-cookie"].to_str().unwrap().into()
}

#[test]
fn signing_out_ends_a_session_on_every_process() {
    let postgres = Service::started("postgres");
    let (mut world, proxy) = (World::on(Some(&postgres), None), Proxy::to(postgres.port));
    let other = world.worker_for("dead-letters");
    let through_proxy = world
        .postgres_url
        .replace(&postgres.port.to_string(), &proxy.port.to_string());
    world.set("postgres.url", through_proxy);
    let worker = world.worker_for("api");
    let ask = |worker: &Worker, method, path: &str, cookie: &str| {
        request(
            method,
            &format!("{}/console{path}", worker.ops),
            &[("cookie", cookie)],
            "",
        )
    };
    let [ended, kept, ended_later] = [(); 3].map(|()| cookie(&worker, World::OPS_TOKEN));
    assert_eq!(ask(&other, "GET", "/letters", &ended).status, 200);
    assert_eq!(ask(&worker, "POST", "/sign-out", &ended).status, 303);
    for path in ["", "/letters"] {
        // Now does not wait long for Postgres to say whether a session has ended.
        wait_until("the session's end", || {
            let asked = [(&worker, &ended), (&other, &ended), (&other, &kept)];
            asked.map(|(worker, cookie)| ask(worker, "GET", path, cookie).status) == [401, 401, 200]
        });
    }

    proxy.silence();
    assert_eq!(ask(&worker, "GET", "/letters", &ended).status, 503);
    assert_has(
        &ask(&worker, "POST", "/sign-out", &ended_later).text(),
        &["a copy of the session"],
    );
    proxy.heal();
    wait_until("the stored end", || {
        ask(&other, "GET", "/letters", &ended_later).status == 401
    });
    for lost in ["/", "/sign-in"] {
        assert_eq!(ask(&other, "GET", lost, "").headers["location"], "/console");
    }
}

#[test]
fn the_read_token_opens_every_page_and_changes_nothing() {
    let mut world = World::new();
    world.set("ops.read_token", World::OPS_TOKEN);
    assert_has(&world.cli("status").fails(2), &["ops.read_token"]);
    world.set("ops.read_token", "looking");
    let worker = world.worker_for("dead-letters");
    world.apply(&[event("no.such.type", json!({}))]);
    // Whoever has this token can sign a cookie that claims more.
    let claims = json!({ "actor": "x", "csrf": "c", "exp": 9_000_000_000_u64, "mayAct": true });
    let forged = format!("rightsd_session={}", World::signed(&claims, "looking"));
    let openapi = crate::documents::document("openapi.json");
    let routes = openapi["paths"].as_object().unwrap().iter();
    let acting =
        routes.filter(|(path, item)| path.starts_with("/ops") && item.get("post").is_some());
    let acting = Vec::from_iter(acting.map(|(path, _)| path.replace("{id}", "1")));
    let forms = [
        "letters/1",
        "replay",
        "discard",
        "reopen",
        "dataset",
        &format!("batches/{}", uuid::Uuid::nil()),
    ]
    .map(|path| format!("/console/{path}"));
    for (credential, posts, gets) in [
        (
            ("authorization", "Bearer looking"),
            [&acting[..], &forms].concat(),
            "/ops/dead-letters/1",
        ),
        (
            ("cookie", &cookie(&worker, "looking")),
            forms.to_vec(),
            "/console/letters/1",
        ),
        (("cookie", &forged), forms.to_vec(), "/console"),
    ] {
        let ask = |method, path: &str| {
            request(
                method,
                &format!("{}{path}", worker.ops),
                &[credential],
                "csrf=c",
            )
        };
        assert_eq!(ask("GET", gets).status, 200);
        for path in posts {
            let reply = ask("POST", &path);
            assert!(
                reply.status == 403 && reply.text().contains("for looking only"),
                "{path}"
            );
        }
    }
}
