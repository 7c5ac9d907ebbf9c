//! `rightsd schema`: the events and the routes as documents, made from the code that handles them.

use anyhow::Result;
use clap::builder::PossibleValuesParser;
use serde_json::{Map, Value, json};

use super::output::say;
use crate::audit::store::Stated;
use crate::audit::{Ending, NoticeType};
use crate::event::{AgreementGenerated, EventType, schema_of};
use crate::worker::{Lane, OutcomeData, OutcomeType};

#[derive(clap::Args)]
pub struct Args {
    /// Such as dataset.ingested, agreement.generated or event.refused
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
        .chain(
            OutcomeType::ALL
                .iter()
                .map(|kind| (kind.as_str(), schema_of::<OutcomeData>())),
        )
        .chain(NoticeType::ALL.iter().map(|kind| match kind {
            NoticeType::EmbargoEnding => (kind.as_str(), schema_of::<Ending>()),
            _ => (kind.as_str(), schema_of::<Stated<'_>>()),
        }))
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
        let message = json!({ "name": kind, "payload": envelope(kind) });
        let mut channel = json!({ "address": kind, "messages": { kind: message } });
        let (exchange, action) = if kind.parse::<EventType>().is_ok() {
            let key = Lane::Bulk.key(kind);
            channel["description"] =
                format!("Under the routing key `{key}`, it waits for all other work.").into();
            ("rightsd.events", "receive")
        } else if kind.parse::<OutcomeType>().is_ok() {
            channel["address"] = "{replyto}".into();
            channel["parameters"] =
                json!({ "replyto": { "description": "That attribute of the event." } });
            ("rightsd.outcomes", "send")
        } else if kind.parse::<NoticeType>().is_ok() {
            ("rightsd.notices", "send")
        } else {
            ("rightsd.results", "send")
        };
        let exchange = json!({ "name": exchange, "type": "topic", "durable": true });
        channel["bindings"] = json!({ "amqp": { "is": "routingKey", "exchange": exchange } });
        channels.insert(kind.into(), channel);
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
            "replyto": { "description": "The routing key for the event's outcome: up to 255 bytes." },
            "data": { "$ref": format!("{kind}.json") },
            "dataref": text,
            "datasha256": { "type": "string", "pattern": "^[0-9a-fA-F]{64}$" },
        },
    })
}
