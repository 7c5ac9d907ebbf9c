//! That the OpenAPI document is the handlers' own, and that they answer as it says.

use std::process::Command;

use serde_json::{Value, json};

use crate::documents::{document, objections};
use crate::support::events::{accepted, changed, file_of, group, id, ingested};
use crate::support::http::request;
use crate::support::{Sandbox, Worker, World, installed, project_file, run};

/// A worker that has one of everything.
fn furnished() -> (Worker, World) {
    let mut world = World::new();
    world.set("authz.administrator_group", id("admins"));
    let worker = world.worker();
    let forms = project_file("examples/submission-forms.xml");
    world
        .cli(&format!("forms publish {}", forms.display()))
        .succeeds();
    world.apply(&[
        ingested("d", 1, json!({ "form": "cores" })),
        group("admins", 1, &["root"], &[]),
        accepted("d", 1, json!({})),
        ingested("bad", 1, json!({ "access": null })),
    ]);
    world.apply(&[changed(
        "d",
        2,
        json!({ "files": [{ "path": "data.csv" }, { "path": "b" }] }),
    )]);
    (worker, world)
}

fn listener_and_token<'a>(worker: &'a Worker, path: &str) -> (&'a str, String) {
    match path.starts_with("/api") {
        true => (&worker.api, World::token(&id("root"))),
        false => (&worker.ops, World::OPS_TOKEN.into()),
    }
}

fn needs_login(path: &str) -> bool {
    let closed = [
        "/api/agreements",
        // The test asks for an administrator's authorization. Only anonymous ones are public.
        "/api/authz/authorizations/{id}",
        "/api/authz/features",
        "/api/config/submissionforms",
    ];
    closed.iter().any(|start| path.starts_with(start)) || path.ends_with("/rightsByQuestions")
}

#[test]
fn the_document_is_that_of_the_handlers() {
    let printed = Sandbox::new().cli("schema --openapi").succeeds();
    let printed: Value = serde_json::from_str(&printed).unwrap();
    assert!(document("openapi.json") == printed, "run scripts/schemas");
}

#[test]
fn every_route_answers_a_good_request_as_the_document_says() {
    let (openapi, (worker, world)) = (document("openapi.json"), furnished());
    let file = file_of("d", "data.csv");
    let send = |method: &str, path: &str, body: Value, has_token: bool| {
        let (listener, token) = listener_and_token(&worker, path);
        let authorization = if has_token {
            format!("Bearer {token}")
        } else {
            String::new()
        };
        let headers = [
            ("authorization", &*authorization),
            ("content-type", "application/json"),
        ];
        request(
            method,
            &format!("{listener}{path}"),
            &headers,
            &body.to_string(),
        )
    };
    let proposal = json!({ "action": "replay", "all": true });
    let batch = send("POST", "/ops/batches", proposal.clone(), true).ok();
    let link = world.cli("agreements link d").succeeds();
    let argument = |path: &str, name: &str| match name {
        "uri" => format!("{}/api/core/bitstreams/{file}", worker.api),
        "token" => link.trim().rsplit('=').next().unwrap().into(),
        "uuid" => file.clone(),
        "type" => "core.bitstream".into(),
        "license" => "zero".into(),
        "license-uri" => "http://creativecommons.org/licenses/by/4.0/".into(),
        "from" => "1".into(),
        "to" => "2".into(),
        "name" if path.contains("vocab") => "kinds".into(),
        "name" => "cores".into(),
        _ if path.contains("authorizations") => {
            format!("{}_canDownload_core.bitstream_{file}", id("root"))
        }
        _ if path.contains("features") => "canDownload".into(),
        _ if path.contains("cclicenses") => "standard".into(),
        _ if path.contains("dead-letters") => "1".into(),
        _ if path.contains("batches") => batch["id"].as_str().unwrap().into(),
        _ => "d".into(),
    };

    let (mut cases, mut asked) = (Vec::new(), Vec::new());
    let paths = openapi["paths"].as_object().unwrap().iter();
    let operations = paths.flat_map(|(path, item)| {
        let given =
            move |method: &'static str| Some((path, method, item.get(method.to_lowercase())?));
        ["GET", "POST"]
            .into_iter()
            .filter_map(given)
            .take(if path.starts_with("/api") { 1 } else { 2 })
    });
    for (path, method, operation) in operations {
        let (query, body) = match path.rsplit('/').next().unwrap() {
            "check" if path.starts_with("/api") => ("dataset=d&path=b", json!({})),
            "filter" => ("", json!({ "datasets": ["d"] })),
            _ if path.starts_with("/api") => ("projection=full", json!({})),
            "explain" | "who" | "item" => ("dataset=d", json!({})),
            "history" => ("dataset=d&path=b", json!({})),
            "what" => ("group=admins", json!({})),
            "batches" => ("", proposal.clone()),
            "accept" => ("", json!({ "ids": [], "reason": "x" })),
            "check" => ("", json!({ "payload": "{}" })),
            _ if path.contains("{id}") => ("", json!({})),
            _ => ("", json!({ "filter": { "job": "none" }, "reason": "x" })),
        };
        let mut url = format!("{path}?{query}");
        let parameters = operation["parameters"].as_array().into_iter().flatten();
        for parameter in parameters.filter(|parameter| parameter["required"] == true) {
            let name = parameter["name"].as_str().unwrap();
            url = match parameter["in"] == "path" {
                true => url.replace(&format!("{{{name}}}"), &argument(path, name)),
                false => format!("{url}&{name}={}", argument(path, name)),
            };
        }
        if method == "POST" {
            world.settle();
        }
        for has_token in [true, false] {
            let reply = send(method, &url, body.clone(), has_token);
            let expected = match (&**path, has_token) {
                ("/api/authz/authorizations", _) => 405,
                ("/api/authz/check" | "/api/gateway/write", _) => 204,
                ("/ops/dspace", true) => 404,
                (_, true) => 200,
                (path, false) if path.starts_with("/ops") => 401,
                (path, false) if needs_login(path) => 401,
                (_, false) => 200,
            };
            assert_eq!(reply.status, expected, "{url}: {}", reply.text());
            let response = &operation["responses"][reply.status.to_string()];
            let shared = response["$ref"]
                .as_str()
                .and_then(|to| openapi.pointer(&to[1..]));
            let Some(content) = shared.unwrap_or(response)["content"].as_object() else {
                assert!(response.is_object() && reply.body.is_empty(), "{url}");
                continue;
            };
            let (media_type, content) = content.iter().next().unwrap();
            assert!(
                reply.headers["content-type"]
                    .as_bytes()
                    .starts_with(media_type.as_bytes()),
                "{url}"
            );
            if media_type.ends_with("json") {
                let schema =
                    json!({ "allOf": [content["schema"]], "components": openapi["components"] });
                cases.push((schema, reply.json()));
                asked.push(url.clone());
            }
        }
    }
    cases.push((
        document("agreement.generated.json"),
        world.amqp().results()[0]["data"].take(),
    ));
    asked.push("the announcement".into());
    for (objection, url) in objections(&world, &cases).iter().zip(asked) {
        assert_eq!(objection, "", "{url}");
    }
}

#[test]
fn schemathesis_finds_no_answer_that_the_document_does_not_allow() {
    let (worker, world) = furnished();
    // Without its servers, so that no request can go anywhere but to this worker.
    let mut openapi = document("openapi.json");
    openapi.as_object_mut().unwrap().remove("servers");
    for item in openapi["paths"].as_object_mut().unwrap().values_mut() {
        item.as_object_mut().unwrap().remove("servers");
    }
    let openapi = world.write("openapi.json", openapi.to_string());
    let checks = "not_a_server_error,status_code_conformance,content_type_conformance,\
                  response_schema_conformance";
    for paths in ["/api", "/ops"] {
        let (listener, token) = listener_and_token(&worker, paths);
        let mut judge = Command::new(installed("test-venv/bin/schemathesis"));
        judge
            .current_dir(world.path(""))
            .args(["run", &openapi, "--url", listener, "--checks", checks])
            .args(["--include-path-regex", &format!("^{paths}")])
            .args(["--header", &format!("Authorization: Bearer {token}")])
            .args(["--phases=examples,fuzzing", "--seed=1", "--max-examples=20"])
            .args(["--suppress-health-check=all", "--request-timeout=120"]);
        run(&mut judge).succeeds();
    }
}
