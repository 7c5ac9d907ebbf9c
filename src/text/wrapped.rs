//! Finds the events inside a refused message: one that was encoded twice, put into another event or
//! a list, or sent without its envelope. They are never applied, and only say what to hold closed.

use std::collections::BTreeMap;

use base64::prelude::{BASE64_STANDARD, Engine};
use serde_json::value::RawValue;

use super::loose::Text;
use super::salvage::{Fields, Given};
use super::{cloudevents, compressed, decode_lossily};

const MAX_DEPTH: usize = 12;
const MAX_EVENTS: usize = 1000;
/// How many bytes the compressed parts of one message may unpack to together.
const MAX_UNPACKED: usize = 16 << 20;
/// An inner event has these attributes from the events around it, unless it gives its own.
const INHERITED: [&str; 5] = ["id", "source", "type", "subject", "replyto"];
const MAX_ATTRIBUTE: usize = 1024;

#[derive(Debug, Default)]
pub struct Inner {
    /// Each in structured JSON. There are none in an event of the usual form, however faulty.
    pub events: Vec<String>,
    /// Whether the message has more than is listed here.
    pub is_cut_short: bool,
    unpacked: usize,
}

type Attributes = BTreeMap<&'static str, String>;

fn has(object: &Fields<'_>, key: &str) -> bool {
    !object.raw(key).is_absent()
}

/// Whether the object is the data of an event, and not something around that.
fn is_data(object: &Fields<'_>) -> bool {
    has(object, "id") && has(object, "version") && !has(object, "specversion")
}

/// The JSON that stands for an event's data.
fn data_of<'a>(event: &Fields<'a>) -> Option<&'a str> {
    event
        .raw("data")
        .value()
        .or(event.raw("data_base64").value())
}

pub fn inner_events(message: &str) -> Inner {
    let (mut inner, outer) = (Inner::default(), Fields::parse(message));
    let is_usual = match outer.object("data") {
        Given::Value(data) if data.is_whole() => {
            has(&data, "version") || (has(&data, "id") && data_of(&data).is_none())
        }
        // Nobody can tell what is inside what in an object with broken JSON.
        _ => has(&outer, "dataref") || (!outer.is_whole() && outer.keys().next().is_some()),
    };
    if !is_usual {
        inner.search(message, &Attributes::new(), 0);
    }
    inner
}

impl Inner {
    fn search(&mut self, text: &str, around: &Attributes, depth: usize) {
        if depth > MAX_DEPTH || self.events.len() == MAX_EVENTS {
            self.is_cut_short = true;
            return;
        }
        let (text, depth) = (text.trim(), depth + 1);
        match text.as_bytes().first() {
            Some(b'{') => self.search_object(text, around, depth),
            Some(b'[') => {
                for entry in serde_json::from_str::<Vec<&RawValue>>(text).unwrap_or_default() {
                    self.search(entry.get(), around, depth);
                }
            }
            Some(b'"') => {
                if let Ok(content) = serde_json::from_str::<String>(text) {
                    self.search(&content, around, depth);
                }
            }
            _ => {
                if let Some(bytes) = self.without_base64(text) {
                    self.search(&decode_lossily(&bytes), around, depth);
                }
            }
        }
    }

    fn search_object(&mut self, text: &str, around: &Attributes, depth: usize) {
        let (object, mut attributes) = (Fields::parse(text), around.clone());
        if is_data(&object) {
            let attributes = serde_json::json!(attributes).to_string();
            let event = cloudevents::with_data(attributes, text.as_bytes());
            return self.events.push(String::from_utf8_lossy(&event).into());
        }
        if has(&object, "dataref") {
            return self.events.push(text.into());
        }
        let Some(data) = data_of(&object) else {
            return object
                .values()
                .for_each(|value| self.search(value, around, depth));
        };
        for name in INHERITED {
            let given = object.get(name).value().map(|Text(value)| (name, value));
            attributes.extend(given.filter(|(_, value)| value.len() <= MAX_ATTRIBUTE));
        }
        self.search(data, &attributes, depth);
    }

    fn without_base64(&mut self, text: &str) -> Option<Vec<u8>> {
        let encoded = String::from_iter(text.split_ascii_whitespace());
        let bytes = BASE64_STANDARD
            .decode(encoded)
            .ok()
            .filter(|bytes| !bytes.is_empty())?;
        let room = MAX_UNPACKED.saturating_sub(self.unpacked);
        let Some(unpacked) = compressed::unpack(&bytes, "", room) else {
            return Some(bytes);
        };
        self.unpacked += unpacked.bytes.len();
        self.is_cut_short |= unpacked.flaw.is_some();
        Some(unpacked.bytes)
    }
}

#[cfg(test)]
mod tests {
    use serde_json::{Value, json};

    use super::*;

    fn event(data: Value) -> Value {
        json!({ "specversion": "1.0", "id": "e", "type": "dataset.deleted", "data": data })
    }

    fn found(message: &Value) -> Vec<Value> {
        let events = inner_events(&message.to_string()).events;
        Vec::from_iter(
            events
                .iter()
                .map(|event| serde_json::from_str(event).unwrap()),
        )
    }

    #[test]
    fn the_data_is_found_however_it_is_wrapped() {
        let data = json!({ "id": "d", "version": 2 });
        let (quoted, plain) = (
            |value: &Value| json!(value.to_string()),
            event(data.clone()),
        );
        let packed = BASE64_STANDARD.encode(compressed::tests::gzip(data.to_string().as_bytes()));
        for message in [
            event(quoted(&data)),
            event(quoted(&quoted(&data))),
            event(json!(packed)),
            event(json!([data])),
            event(json!({ "dataset": data })),
            event(plain.clone()),
            event(quoted(&plain)),
            quoted(&plain),
            json!(BASE64_STANDARD.encode(plain.to_string())),
            json!([plain]),
            json!({ "Type": "Notification", "Message": quoted(&plain) }),
        ] {
            let expected = json!({ "id": "e", "type": "dataset.deleted", "data": data });
            assert_eq!(found(&message), [expected], "{message}");
        }
        assert_eq!(found(&data), [json!({ "data": data })]);
    }

    #[test]
    fn an_event_of_the_usual_form_has_nothing_inside() {
        let other = json!({ "id": "other", "version": 1 });
        for data in [
            json!({ "id": "d", "extra": other }),
            json!({ "version": 1, "extra": other }),
        ] {
            assert_eq!(found(&event(data)), [Value::Null; 0]);
        }
        let broken = format!(r#"{{"extra": {other}, "data": {{"id": "d""#);
        assert!(inner_events(&broken).events.is_empty());
    }

    #[test]
    fn a_list_that_is_too_long_says_so() {
        let list = |length| json!(vec![json!({ "id": "d", "version": 1 }); length]).to_string();
        assert!(!inner_events(&list(MAX_EVENTS)).is_cut_short);
        let inner = inner_events(&list(MAX_EVENTS + 1));
        assert_eq!((inner.events.len(), inner.is_cut_short), (MAX_EVENTS, true));
    }
}
