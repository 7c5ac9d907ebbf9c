//! Gives every event the one form that jobs, holds and dead letters know: structured JSON with its
//! data in `data`. The bytes of the data stay as they are.

use jiff::Timestamp;
use lapin::types::{AMQPValue, FieldTable};
use serde_json::{Map, Value};

use super::properties::Properties;
use crate::text::salvage::Fields;
use crate::text::{cloudevents, decode, decode_lossily};

/// The prefixes of attribute headers: two from the AMQP binding, one from the SDKs for RabbitMQ.
const PREFIXES: [&str; 3] = ["cloudevents_", "cloudevents:", "ce-"];

/// Returns `None` if the message has that form already.
pub fn structured(body: &[u8], properties: &Properties) -> Option<(Vec<u8>, Properties)> {
    let headers = || properties.0.headers().iter().flat_map(FieldTable::inner);
    let attributes: Map<_, _> = headers()
        .filter_map(|(name, value)| {
            let name = attribute_name(name.as_str())?;
            let value = attribute_value(&name, value)?;
            Some((name, value))
        })
        .collect();
    // Some publishers repeat the attributes of a structured event in the headers.
    let is_whole = || {
        Fields::parse(&decode_lossily(body))
            .keys()
            .any(|key| key == "specversion")
    };
    if attributes.is_empty() || is_whole() {
        let plain = cloudevents::with_plain_data(&decode(body).ok()?)?;
        return Some((plain, properties.clone()));
    }
    let mut others = FieldTable::default();
    for (name, value) in headers().filter(|(name, _)| attribute_name(name.as_str()).is_none()) {
        others.insert(name.clone(), value.clone());
    }
    let rest = properties.0.clone().with_headers(others);
    Some((
        cloudevents::with_data(Value::Object(attributes).to_string(), body),
        Properties(rest.with_content_type(Properties::STRUCTURED.into())),
    ))
}

fn attribute_name(header: &str) -> Option<String> {
    PREFIXES.iter().find_map(|prefix| {
        let (start, name) = header.split_at_checked(prefix.len())?;
        let is_attribute = start.eq_ignore_ascii_case(prefix) && !name.eq_ignore_ascii_case("data");
        is_attribute.then(|| name.to_ascii_lowercase())
    })
}

fn attribute_value(name: &str, value: &AMQPValue) -> Option<Value> {
    let time = |time: Result<Timestamp, _>| Some(time.ok()?.to_string().into());
    match value {
        AMQPValue::LongString(text) => Some(String::from_utf8_lossy(text.as_bytes()).into()),
        AMQPValue::ByteArray(text) => Some(String::from_utf8_lossy(text.as_slice()).into()),
        AMQPValue::Timestamp(seconds) => time(Timestamp::from_second((*seconds).try_into().ok()?)),
        // AMQP 1.0 counts milliseconds.
        AMQPValue::LongLongInt(count) if name == "time" => {
            time(Timestamp::from_millisecond(*count))
        }
        AMQPValue::LongLongInt(number) => Some((*number).into()),
        AMQPValue::LongInt(number) => Some((*number).into()),
        AMQPValue::Boolean(truth) => Some((*truth).into()),
        _ => None,
    }
}
