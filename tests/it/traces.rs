//! Spans over OTLP, as OpenTelemetry's own Python package reads them.

use std::collections::BTreeSet;

use axum::response::IntoResponse;
use serde_json::{Value, json};

use crate::support::events::{ingested, with};
use crate::support::http::request;
use crate::support::stand_in::StandIn;
use crate::support::{World, assert_has, assert_lacks, python, run};

const TRACE: &str = "0af7651916cd43dd8448eb211c80319c";
const PARENT: &str = "b7ad6b7169203331";

const READ: &str = "
import json, sys
from opentelemetry.proto.collector.trace.v1.trace_service_pb2 import ExportTraceServiceRequest
def texts(pairs): return {pair.key: pair.value.string_value for pair in pairs}
print(json.dumps([
    {'name': span.name, 'trace': span.trace_id.hex(), 'id': span.span_id.hex(),
     'parent': span.parent_span_id.hex(), **texts(span.attributes), **texts(sent.resource.attributes)}
    for sent in ExportTraceServiceRequest.FromString(open(sys.argv[1], 'rb').read()).resource_spans
    for scope in sent.scope_spans for span in scope.spans]))";

#[test]
fn spans_continue_the_publishers_trace_and_name_no_depositor() {
    let (mut world, collector) = (World::new(), StandIn::new(|_| ().into_response()));
    world
        .env("OTEL_EXPORTER_OTLP_ENDPOINT", &collector.url)
        .env("OTEL_EXPORTER_OTLP_HEADERS", "x-key=k");
    let mut worker = world.worker();
    let traceparent = format!("00-{TRACE}-{PARENT}-01");
    world.apply(&[
        with(
            ingested("traced", 1, json!({})),
            json!({ "traceparent": traceparent }),
        ),
        ingested("plain", 1, json!({ "access": "Dora" })),
    ]);
    request(
        "GET",
        &format!("{}/api", worker.api),
        &[("traceparent", &traceparent)],
        "",
    )
    .ok();
    worker.terminate();
    assert_eq!(worker.exit_code(), Some(0));

    let sent = collector.asked();
    assert_eq!(
        (&*sent[0].path, sent[0].header("x-key")),
        ("/v1/traces", Some("k"))
    );
    // Protobuf messages that are joined read as one.
    let file = world.write(
        "spans",
        sent.iter()
            .flat_map(|one| one.bytes.clone())
            .collect::<Vec<_>>(),
    );
    let spans = run(python().args(["-c", READ, &file])).succeeds();
    assert_lacks(&spans, &["Dora", "dora@"]);
    let spans: Vec<Value> = serde_json::from_str(&spans).unwrap();
    let find = |name: &str, subject: Value| {
        let is_it =
            |span: &&Value| span["name"] == name && span["cloudevents.event_subject"] == subject;
        spans.iter().find(is_it).unwrap()
    };
    let [record, render] =
        ["process record", "process render"].map(|name| find(name, json!("traced")));
    assert_eq!(
        json!([
            record["trace"],
            record["parent"],
            record["service.name"],
            render["parent"]
        ]),
        json!([TRACE, PARENT, "rightsd", record["id"]])
    );
    assert_eq!(find("/api", Value::Null)["parent"], PARENT);
    let announced = world.amqp().results()[0]["traceparent"].take();
    assert_eq!(
        announced,
        format!("00-{TRACE}-{}-01", render["id"].as_str().unwrap())
    );

    let failed = find("process record", json!("plain"));
    assert_eq!([&failed["parent"], &failed["error.type"]], ["", "invalid"]);
    assert_has(&worker.log(), &[failed["trace"].as_str().unwrap()]);
}

#[test]
fn nothing_is_exported_when_the_variables_say_otherwise() {
    let collector = StandIn::new(|_| ().into_response());
    for (name, value, warns) in [
        ("OTEL_SDK_DISABLED", "true", false),
        ("OTEL_TRACES_EXPORTER", "none", false),
        ("OTEL_EXPORTER_OTLP_PROTOCOL", "grpc", true),
    ] {
        let mut world = World::new();
        world
            .env("OTEL_EXPORTER_OTLP_ENDPOINT", &collector.url)
            .env(name, value);
        let mut worker = world.worker_for("api");
        worker.get("/api", None).ok();
        worker.terminate();
        assert_eq!((worker.exit_code(), collector.asked().len()), (Some(0), 0));
        assert_eq!(worker.log().contains("no spans are exported"), warns);
    }
}

#[test]
fn the_trace_follows_an_event_through_follow_ups_retries_and_replay() {
    let mut world = World::new();
    world.sabotage();
    let worker = world.worker();
    let (trace, traceparent) = (
        "0af7651916cd43dd8448eb211c80319c",
        "00-0af7651916cd43dd8448eb211c80319c-b7ad6b7169203331-01",
    );
    let title = json!({ "metadata": { "dc.title": "sabotage:crash" } });
    world.apply(&[with(
        ingested("d", 1, title),
        json!({ "id": "the-event", "traceparent": traceparent }),
    )]);
    world.end_sabotage();
    world.cli("dead replay --all --yes").succeeds();
    world.settle();
    assert_eq!(world.amqp().results()[0]["traceparent"], traceparent);

    let lines: Vec<_> = worker
        .log_lines()
        .into_iter()
        .filter(|line| !line["span"].is_null())
        .collect();
    assert!(
        lines.iter().all(
            |line| line["span"]["event_id"] == "the-event" && line["span"]["trace_id"] == trace
        ),
        "{lines:#?}"
    );
    let story = lines.iter().map(|line| {
        format!(
            "{}: {}",
            line["span"]["job"].as_str().unwrap(),
            line["message"].as_str().unwrap()
        )
    });
    assert_eq!(
        story.collect::<BTreeSet<_>>(),
        [
            "dead-letters: finished",
            "record: finished",
            "render: failed; it is now a dead letter",
            "render: failed; it will be tried again",
            "render: finished",
            "render: replacing a renderer",
        ]
        .map(String::from)
        .into()
    );
}
