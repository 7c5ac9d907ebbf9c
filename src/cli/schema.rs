//! `rightsd schema`: the events and the routes as documents, made from the code that handles them.

use anyhow::Result;
use clap::builder::PossibleValuesParser;
use serde_json::{Map, Value, json};

use super::output::say;
use crate::event::{AgreementGenerated, EventType, schema_of};

#[derive(clap::Args)]
pub struct Args {
    /// Such as dataset.ingested or agreement.generated
    #[arg(value_name = "TYPE", value_parser = PossibleValuesParser::new(kinds().map(|(kind, _)| kind)))]
    kind: Option<String>,
    /// Print the OpenAPI document of both listeners instead
    #[arg(long, conflicts_with = "kind")]
    openapi: bool,
}

fn kinds() -> impl Iterator<Item = (&'static str, schemars::Schema)> {
    EventType::ALL
        .iter()
        .map(|kind| (kind.as_str(), kind.schema()))
        .chain([(AgreementGenerated::TYPE, schema_of::<AgreementGenerated>())])
}

pub fn print(args: &Args) -> Result<()> {
    if args.openapi {
        return say(crate::app::openapi().to_pretty_json()?);
    }
    let schema = kinds()
        .find(|(kind, _)| args.kind.as_deref() == Some(kind))
        .map(|(_, schema)| schema.to_value());
    say(serde_json::to_string_pretty(
        &schema.unwrap_or_else(asyncapi),
    )?)
}

fn asyncapi() -> Value {
    let (mut channels, mut operations) = (Map::new(), Map::new());
    for (kind, _) in kinds() {
        let (exchange, action) = if kind == AgreementGenerated::TYPE {
            ("rightsd.results", "send")
        } else {
            ("rightsd.events", "receive")
        };
        let binding = json!({ "is": "routingKey", "exchange": { "name": exchange, "type": "topic", "durable": true } });
        let message = json!({ "name": kind, "payload": envelope(kind) });
        channels.insert(
            kind.into(),
            json!({ "address": kind, "bindings": { "amqp": binding }, "messages": { kind: message } }),
        );
        operations.insert(
            kind.into(),
            json!({ "action": action, "channel": { "$ref": format!("#/channels/{kind}") } }),
        );
    }
    json!({
        "asyncapi": "3.0.0",
        "info": { "title": "rightsd events", "version": "1", "description": "CloudEvents 1.0 in structured JSON, with the type as the routing key." },
        "defaultContentType": "application/cloudevents+json",
        "channels": channels,
        "operations": operations,
    })
}

fn envelope(kind: &str) -> Value {
    let text = json!({ "type": "string", "minLength": 1 });
    json!({
        "type": "object",
        "required": ["specversion", "id", "source", "type"],
        "oneOf": [{ "required": ["data"] }, { "required": ["dataref", "datasha256"] }],
        "properties": {
            "specversion": { "const": "1.0" },
            "id": text,
            "source": text,
            "type": { "const": kind },
            "time": { "type": "string", "format": "date-time" },
            "subject": text,
            "traceparent": text,
            "data": { "$ref": format!("{kind}.json") },
            "dataref": text,
            "datasha256": { "type": "string", "pattern": "^[0-9a-fA-F]{64}$" },
        },
    })
}
