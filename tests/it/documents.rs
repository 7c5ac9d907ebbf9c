//! That the schemas and the examples say what the product does.

use std::process::Command;

use serde_json::{Value, json};

use crate::authz::author::Author;
use crate::support::events::{group, id, ingested};
use crate::support::{Sandbox, World, assert_has, project_file, python, run};

pub fn document(name: &str) -> Value {
    serde_json::from_slice(&std::fs::read(project_file("docs/schemas").join(name)).unwrap())
        .unwrap()
}

/// For each pair of a schema and an instance, what an independent validator objects to.
pub fn objections(sandbox: &Sandbox, cases: &[(Value, Value)]) -> Vec<String> {
    let script = "import json, sys, jsonschema
for schema, instance in json.load(open(sys.argv[1])):
    print([error.message[:200] for error in \
                  jsonschema.Draft7Validator(schema).iter_errors(instance)] or '')";
    let cases = sandbox.write("cases.json", json!(cases).to_string());
    run(python().args(["-c", script, &cases]))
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
fn the_python_publisher_gets_its_dataset_an_agreement() {
    let world = World::new();
    let _worker = world.worker();
    let exchange = format!("{}.events", world.name);
    run(python()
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
