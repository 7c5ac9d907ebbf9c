//! That the schemas, the OpenAPI document and the examples say what the product does.

use std::process::Command;

use serde_json::{Value, json};

use crate::authz::random::Author;
use crate::support::events::{accepted, file_of, group, id, ingested};
use crate::support::http::request;
use crate::support::{Sandbox, World, assert_has, installed, project_file, run};

fn document(name: &str) -> Value {
    serde_json::from_slice(&std::fs::read(project_file("docs/schemas").join(name)).unwrap())
        .unwrap()
}

/// For each pair of a schema and an instance, what an independent validator objects to.
fn objections(sandbox: &Sandbox, cases: &[(Value, Value)]) -> Vec<String> {
    let script = "import json, sys, jsonschema
for schema, instance in json.load(open(sys.argv[1])):
    print([error.message[:200] for error in \
                  jsonschema.Draft7Validator(schema).iter_errors(instance)] or '')";
    let cases = sandbox.write("cases.json", json!(cases).to_string());
    run(Command::new(installed("test-venv/bin/python")).args(["-c", script, &cases]))
        .succeeds()
        .lines()
        .map(str::to_owned)
        .collect()
}

#[test]
fn the_event_schemas_are_those_of_the_types() {
    let sandbox = Sandbox::new();
    let printed = |kind: &str| {
        serde_json::from_str::<Value>(&sandbox.cli(&format!("schema {kind}")).succeeds()).unwrap()
    };
    let asyncapi = printed("");
    assert_eq!(document("asyncapi.json"), asyncapi, "run scripts/schemas");
    for kind in asyncapi["channels"].as_object().unwrap().keys() {
        assert_eq!(
            document(&format!("{kind}.json")),
            printed(kind),
            "run scripts/schemas"
        );
    }

    let mut author = Author::new(1, 3, jiff::civil::date(2030, 1, 1), 0);
    let mut events: Vec<_> = (0..60)
        .flat_map(|_| {
            [
                author.object_event(),
                author.group_event(),
                author.dataset_event(),
            ]
        })
        .collect();
    for file in std::fs::read_dir(project_file("examples/events")).unwrap() {
        events.extend(
            serde_json::Deserializer::from_slice(&std::fs::read(file.unwrap().path()).unwrap())
                .into_iter::<Value>()
                .map(Result::unwrap),
        );
    }
    let valid = events.len();
    events.extend(
        [
            json!({ "acces": {} }),
            json!({ "access": { "category": "OPEN" } }),
            json!({ "version": -1 }),
        ]
        .map(|fault| ingested("d", 1, fault)),
    );
    let cases: Vec<_> = events
        .iter()
        .map(|event| {
            (
                document(&format!("{}.json", event["type"].as_str().unwrap())),
                event["data"].clone(),
            )
        })
        .collect();
    for (n, objection) in objections(&sandbox, &cases).iter().enumerate() {
        assert_eq!(
            objection.is_empty(),
            n < valid,
            "{objection} for {}",
            events[n]
        );
    }
}

#[test]
fn every_route_answers_as_the_openapi_document_says() {
    let openapi = document("openapi.json");
    let mut world = World::new();
    world.set("authz.administrator_group", id("admins"));
    let worker = world.worker();
    world
        .cli(&format!(
            "forms publish {}",
            project_file("examples/submission-forms.xml").display()
        ))
        .succeeds();
    world.apply(&[
        ingested("d", 1, json!({ "form": "cores" })),
        group("admins", 1, &["root"], &[]),
        accepted("d", 1, json!({})),
        ingested("bad", 1, json!({ "access": null })),
    ]);
    let file = file_of("d", "data.csv");
    let argument = |path: &str, name: &str| match name {
        "uri" => format!("{}/api/core/bitstreams/{file}", worker.api),
        "uuid" => file.clone(),
        "type" => "core.bitstream".into(),
        "license" => "zero".into(),
        "name" => if path.contains("vocab") {
            "kinds"
        } else {
            "cores"
        }
        .into(),
        _ if path.contains("authorizations") => {
            format!("{}_canDownload_core.bitstream_{file}", id("root"))
        }
        _ if path.contains("features") => "canDownload".into(),
        _ if path.contains("cclicenses") => "standard".into(),
        _ if path.contains("dead-letters") => "1".into(),
        _ => "d".into(),
    };

    let mut cases = vec![(
        document("agreement.generated.json"),
        world.amqp().results()[0]["data"].clone(),
    )];
    let mut asked = vec!["the announcement".to_owned()];
    for (path, operations) in openapi["paths"].as_object().unwrap() {
        let (method, operation) = operations.as_object().unwrap().iter().next().unwrap();
        let (listener, token) = if path.starts_with("/api") {
            (&worker.api, World::token(&id("root")))
        } else {
            (&worker.ops, World::OPS_TOKEN.into())
        };
        let mut url = format!("{listener}{path}?embed=feature")
            .replace("/ops/dead-letters?embed=feature", "/ops/dead-letters?");
        for parameter in operation["parameters"]
            .as_array()
            .into_iter()
            .flatten()
            .filter(|parameter| parameter["required"] == true)
        {
            let name = parameter["name"].as_str().unwrap();
            url = if parameter["in"] == "path" {
                url.replace(&format!("{{{name}}}"), &argument(path, name))
            } else {
                format!("{url}&{name}={}", argument(path, name))
            };
        }
        for authorization in [format!("Bearer {token}"), String::new()] {
            let headers = [
                ("authorization", authorization.as_str()),
                ("content-type", "application/json"),
            ];
            let reply = request(
                &method.to_uppercase(),
                &url,
                &headers,
                r#"{"filter":{"job":"none"},"reason":"x"}"#,
            );
            let response = &operation["responses"][reply.status.to_string()];
            assert!(!response.is_null(), "{url} gave {}", reply.status);
            assert!(
                authorization.is_empty()
                    || reply.status == 200
                    || operation["responses"]["200"].is_null(),
                "{url} gave {}",
                reply.text()
            );
            let (media_type, content) = response["content"]
                .as_object()
                .unwrap()
                .iter()
                .next()
                .unwrap();
            assert!(
                reply.headers["content-type"]
                    .to_str()
                    .unwrap()
                    .starts_with(media_type),
                "{url}"
            );
            if media_type.ends_with("json") {
                cases.push((
                    json!({ "allOf": [content["schema"]], "components": openapi["components"] }),
                    reply.json(),
                ));
                asked.push(url.clone());
            }
        }
    }
    objections(&world, &cases)
        .iter()
        .zip(asked)
        .for_each(|(objection, url)| assert_eq!(objection, "", "{url}"));
}

#[test]
fn the_python_publisher_gets_its_dataset_an_agreement() {
    let world = World::new();
    let _worker = world.worker();
    let exchange = format!("{}.events", world.name);
    run(Command::new(installed("test-venv/bin/python"))
        .arg(project_file("examples/publish.py"))
        .args([&world.amqp_url, &exchange]))
    .succeeds();
    world.settle();
    assert_has(
        &world.agreement_text("example:1"),
        &["Tide gauge readings", "readings.csv"],
    );
}

#[test]
fn the_docs_list_every_feature_and_the_shell_gets_completions() {
    let mut world = World::new();
    world.set("authz.administrator_group", id("admins"));
    let worker = world.worker_for("authz");
    world.apply(&[group("admins", 1, &["root"], &[])]);
    let features = worker
        .get(
            "/api/authz/features?size=100",
            Some(&World::token(&id("root"))),
        )
        .ok();
    let manual = std::fs::read_to_string(project_file("docs/permissions.md")).unwrap();
    for feature in features["_embedded"]["features"].as_array().unwrap() {
        assert_has(
            &manual,
            &[&format!("`{}`", feature["id"].as_str().unwrap())],
        );
    }
    let script = world.write("completions", world.cli("completions bash").succeeds());
    let completing = format!(
        ". {script}; COMP_WORDS=(rightsd dead re); COMP_CWORD=2; _rightsd rightsd re dead; echo \
         \"${{COMPREPLY[*]}}\""
    );
    assert_eq!(
        run(Command::new("bash").args(["-c", &completing])).succeeds(),
        "replay reopen\n"
    );
}
