//! Refreshing the catalogue from `cc.source`.

use std::sync::Arc;

use axum::body::Body;
use axum::http::StatusCode;
use axum::response::{IntoResponse, Response};
use serde_json::{Value, json};

use crate::support::certificates::Authority;
use crate::support::events::{changed, event, file_of, ingested};
use crate::support::stand_in::{Asked, StandIn};
use crate::support::{RUNTIME, World, assert_has, assert_lacks, block_on, wait_until};

use super::{LIST, list_with_version_5, standard};

#[test]
fn a_refresh_that_fails_leaves_the_last_good_catalogue() {
    let source = StandIn::new(|asked| match asked.headers.get("if-none-match") {
        Some(tag) if tag == "\"v5\"" => StatusCode::NOT_MODIFIED.into_response(),
        _ => ([("etag", "\"v5\"")], list_with_version_5()).into_response(),
    });
    let mut world = World::new();
    world.set("cc.source", &source.url);
    let worker = world.worker_for("api");
    assert_has(&world.cli("cc refresh").succeeds(), &["is refreshed"]);
    assert_has(&world.cli("cc refresh").succeeds(), &["has not changed"]);

    let broken_off = |_: &Asked| {
        let chunks = [
            Ok(list_with_version_5()),
            Err(std::io::Error::other("gone")),
        ];
        Body::from_stream(futures_util::stream::iter(chunks)).into_response()
    };
    type Answer = fn(&Asked) -> Response;
    let answers: [(Answer, &str); 9] = [
        (
            |_| "<error><id>pythonerr</id><message>It broke</message></error>".into_response(),
            "It broke",
        ),
        (
            |_| "<!DOCTYPE html><html><p>This API has closed".into_response(),
            "an HTML page",
        ),
        (|_| "".into_response(), "empty"),
        (|_| "<licenses/>".into_response(), "lists 0 licence classes"),
        (
            |_| list_with_version_5()[..300].to_owned().into_response(),
            "cut off",
        ),
        (broken_off, "connection"),
        (|_| "x".repeat(9 << 20).into_response(), "larger than"),
        (
            |_| {
                (
                    std::thread::sleep(std::time::Duration::from_secs(4)),
                    StatusCode::OK.into_response(),
                )
                    .1
            },
            "timed out",
        ),
        (
            |_| (StatusCode::TOO_MANY_REQUESTS, [("retry-after", "3600")]).into_response(),
            "429",
        ),
    ];
    for (answer, message) in answers {
        source.answer(answer);
        world.set(
            "cc.timeout",
            if message == "timed out" { "1s" } else { "2m" },
        );
        world.cli("cc refresh").fails(1);
        assert_has(&world.cli("cc status").succeeds(), &[message]);
        assert_eq!(
            standard(&worker, "y", "y", ""),
            "https://creativecommons.org/licenses/by/5.0/"
        );
        assert_eq!(worker.metric("rightsd_cc_refresh_failing"), 1.0);
    }
    let requests = source.asked().len();
    assert_has(&world.cli("cc refresh").fails(1), &["left alone until"]);
    assert_eq!(source.asked().len(), requests);
}

#[test]
fn a_bad_certificate_is_refused_and_a_private_authority_is_trusted() {
    use tokio::io::{AsyncReadExt, AsyncWriteExt};
    let authority = Authority::new();
    let serve = |expired| {
        let (certificate, key) = authority.issue(expired);
        let builder = rustls::ServerConfig::builder_with_provider(
            rustls::crypto::aws_lc_rs::default_provider().into(),
        );
        let builder = builder
            .with_safe_default_protocol_versions()
            .unwrap()
            .with_no_client_auth();
        let config = builder
            .with_single_cert(
                vec![certificate.der().clone()],
                key.serialize_der().try_into().unwrap(),
            )
            .unwrap();
        let (acceptor, listener) = (
            tokio_rustls::TlsAcceptor::from(Arc::new(config)),
            block_on(tokio::net::TcpListener::bind("127.0.0.1:0")).unwrap(),
        );
        let url = format!("https://{}/list.csv", listener.local_addr().unwrap());
        RUNTIME.spawn(async move {
            while let Ok((connection, _)) = listener.accept().await {
                let Ok(mut stream) = acceptor.accept(connection).await else {
                    continue;
                };
                assert!(stream.read(&mut [0; 4096]).await.unwrap() > 0);
                stream
                    .write_all(
                        format!(
                            "HTTP/1.1 200 OK\r\nconnection: close\r\n\r\n{}",
                            list_with_version_5()
                        )
                        .as_bytes(),
                    )
                    .await
                    .unwrap();
                stream.shutdown().await.unwrap();
            }
        });
        url
    };
    let mut world = World::new();
    world.cli("migrate").succeeds();
    assert_has(
        &world
            .set("cc.source", serve(false))
            .cli("cc refresh")
            .fails(1),
        &["certificate"],
    );
    assert_eq!(world.json("cc status")["source"], "built-in");
    let trusted = world.write("ca.pem", authority.pem());
    world
        .set("tls.ca_file", trusted)
        .cli("cc refresh")
        .succeeds();
    assert_has(
        &world
            .set("cc.source", serve(true))
            .cli("cc refresh")
            .fails(1),
        &["expired"],
    );
}

fn rest_service(asked: &Asked) -> Response {
    let question = |id: &str, choices: &[&str]| {
        let choices: String = choices
            .iter()
            .map(|id| format!("<enum id='{id}'><label>Choice {id}</label></enum>"))
            .collect();
        format!(
            "<field id='{id}'><label>Their {id}</label><description>See &lt;a \
             href='x'>this&lt;/a></description><type>enum</type>{choices}</field>"
        )
    };
    let result = |path: &str| {
        format!(
            "<result><license-uri>http://creativecommons.org/{path}/</license-uri><license-name>Theirs</license-name></result>"
        )
    };
    let answers = asked.form_field("answers");
    match (
        asked.method.as_str(),
        asked
            .path
            .trim_start_matches("/rest/1.5")
            .trim_end_matches('/'),
    ) {
        ("GET", "") => "<licenses><license id='standard'>Theirs</license><license \
                        id='publicdomain'>PD</license><license id='zero'>CC0</license></licenses>"
            .into(),
        ("GET", "/license/standard") => {
            format!(
                "<licenseclass id='standard'>{}{}{}</licenseclass>",
                question("commercial", &["y"]),
                question("derivatives", &["y", "sa"]),
                question("jurisdiction", &["", "fi", "us"])
            )
        }
        ("GET", "/license/zero" | "/license/publicdomain") => {
            "<licenseclass id='zero'><label>CC0</label></licenseclass>".into()
        }
        ("POST", "/license/standard/issue") => {
            let unit = if answers.contains("<derivatives>sa<") {
                "by-sa"
            } else {
                "by"
            };
            // As the real one did, it issues the international licence for Finland.
            result(&format!(
                "licenses/{unit}/{}",
                if answers.contains(">us<") {
                    "3.0/us"
                } else {
                    "5.0"
                }
            ))
        }
        ("POST", "/license/zero/issue" | "/license/publicdomain/issue") => {
            result("publicdomain/zero/1.0")
        }
        _ => return StatusCode::INTERNAL_SERVER_ERROR.into_response(),
    }
    .into_response()
}

#[test]
fn a_rest_service_is_read_whole_so_that_no_later_answer_needs_it() {
    let source = StandIn::new(|asked| match asked.form_field("answers").contains(">us<") {
        true => {
            "<error><id>invalidanswer</id><message>No such port</message></error>".into_response()
        }
        false => rest_service(asked),
    });
    let mut world = World::new();
    let worker = world.worker_for("api");
    assert_has(
        &world
            .set("cc.source", format!("{}/rest/1.5/", source.url))
            .cli("cc refresh")
            .fails(1),
        &["No such port"],
    );
    assert_eq!(
        standard(&worker, "y", "y", ""),
        "https://creativecommons.org/licenses/by/4.0/"
    );

    source.answer(rest_service);
    world.cli("cc refresh").succeeds();
    drop(source);
    let fields = worker.get(&format!("{LIST}/standard"), None).ok()["fields"].take();
    assert_eq!(
        [&fields[0]["label"], &fields[0]["description"]],
        ["Their commercial", "See this"]
    );
    for (derivatives, port, path) in [
        ("y", "", "by/5.0"),
        ("y", "us", "by/3.0/us"),
        ("sa", "fi", "by-sa/1.0/fi"),
    ] {
        assert_eq!(
            standard(&worker, "y", derivatives, port),
            format!("https://creativecommons.org/licenses/{path}/")
        );
    }
}

#[test]
fn one_refresh_serves_all_workers_and_comes_when_asked_for_or_due() {
    let source = StandIn::new(|_| list_with_version_5().into_response());
    let mut world = World::new();
    world.set("cc.source", &source.url);
    let workers = [world.worker_for("cc,forms"), world.worker_for("cc,forms")];
    wait_until("the first refresh", || {
        workers
            .iter()
            .all(|worker| standard(worker, "y", "y", "").contains("5.0"))
    });
    let forms = |version| {
        event(
            "form.updated",
            json!({ "version": version, "forms": [{ "name": "f", "rows": [{ "fields": [{ "label": "L" }] }] }] }),
        )
    };
    let requests_after = |event: Value| (world.apply(&[event]), source.asked().len()).1;
    assert_eq!(
        [
            requests_after(forms(1)),
            requests_after(event("cc.refresh-requested", json!({})))
        ],
        [1, 2]
    );

    world.sql(
        "UPDATE cc_catalogue SET attempted_at = now() - interval '8 days', refreshed_at = now() - \
         interval '8 days'",
    );
    assert_eq!(requests_after(forms(2)), 3);
    assert!(workers[0].metric("rightsd_cc_catalogue_age_seconds") < 3600.0);

    world.set("cc.refresh_every", "200ms");
    let _eager = world.worker_for("cc");
    wait_until("the timer to come round twice", || {
        source.asked().len() >= 5
    });
}

#[test]
fn a_chosen_licence_is_named_and_no_refresh_changes_it() {
    let source = StandIn::new(|_| list_with_version_5().into_response());
    let mut world = World::new();
    let worker = world.worker();
    let attribution = json!({ "license": { "class": "standard", "answers": { "commercial": "y", "derivatives": "y" } } });
    world.apply(&[
        ingested("early", 1, attribution.clone()),
        ingested(
            "other",
            1,
            json!({ "license": "http://example.org/Our Terms" }),
        ),
        ingested(
            "invalid",
            1,
            json!({ "license": { "class": "standard", "answers": { "commercial": "maybe" } } }),
        ),
    ]);
    assert_has(
        &world.agreement_text("early"),
        &[
            "Creative Commons Attribution 4.0 International (CC-BY-4.0,",
            "licenses/by/4.0/",
        ],
    );
    assert_has(
        &world.agreement_text("other"),
        &["Licence http://example.org/Our Terms"],
    );
    assert_has(
        &world.dead_letters()[0].to_string(),
        &[
            "\"invalid\"",
            "data.license.answers: answer `commercial` with one of `y`, `n`",
        ],
    );
    assert_eq!(
        (
            world.agreements("invalid"),
            worker.may_download("anon", &file_of("invalid", "data.csv"))
        ),
        (json!([]), true)
    );

    world
        .set("cc.source", &source.url)
        .cli("cc refresh")
        .succeeds();
    world.apply(&[
        ingested("early", 2, attribution.clone()),
        changed("invalid", 2, attribution),
    ]);
    assert_lacks(&world.agreement_text("early"), &["5.0"]);
    assert_has(
        &world.agreement_text("invalid"),
        &["Attribution 5.0 International"],
    );
}
