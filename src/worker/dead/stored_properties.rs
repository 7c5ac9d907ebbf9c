//! A dead letter's AMQP properties. They are stored in their wire form, which holds any header
//! exactly.

use std::collections::BTreeMap;

use lapin::protocol::basic::{gen_properties, parse_properties};
use lapin::types::{AMQPValue, FieldTable};
use serde_json::{Value, json};

use crate::worker::properties::{Properties, header};

pub fn encode(properties: &Properties) -> Vec<u8> {
    // This cannot fail: properties that the broker delivered can always be encoded again.
    gen_properties(&properties.0)(Vec::new().into())
        .map(|written| written.write)
        .unwrap_or_default()
}

pub fn decode(bytes: &[u8]) -> Properties {
    Properties(
        parse_properties(bytes)
            .map(|(_, properties)| properties)
            .unwrap_or_default(),
    )
}

/// For reading: the properties that are set, and the headers that the letter does not show
/// elsewhere.
pub fn display(properties: &Properties) -> BTreeMap<String, Value> {
    let mut shown: BTreeMap<String, Value> = serde_json::to_value(&properties.0)
        .and_then(serde_json::from_value)
        .unwrap_or_default();
    shown.retain(|name, value| name != "headers" && !value.is_null());
    for (name, value) in properties.0.headers().iter().flat_map(FieldTable::inner) {
        if !name.as_str().starts_with(header::FAILURE) {
            shown.insert(format!("header {name}"), plain(value));
        }
    }
    shown
}

fn plain(value: &AMQPValue) -> Value {
    match value {
        AMQPValue::LongString(text) => json!(String::from_utf8_lossy(text.as_bytes())),
        AMQPValue::FieldArray(list) => list.as_slice().iter().map(plain).collect(),
        AMQPValue::FieldTable(table) => table
            .inner()
            .iter()
            .map(|(name, value)| (name.as_str(), plain(value)))
            .collect(),
        // serde wraps every other value in the name of its type.
        other => json!(other)
            .as_object()
            .and_then(|tagged| tagged.values().next().cloned())
            .unwrap_or_default(),
    }
}
