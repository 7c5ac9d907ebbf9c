use std::borrow::Cow;
use std::collections::BTreeMap;

use serde::Deserialize;
use serde::de::IgnoredAny;
use serde_json::value::RawValue;

use super::EventType;
use crate::text::loose::{Text, optional};
use crate::text::{Invalid, cloudevents, decode, is_sha256, json};

/// The CloudEvents attributes that rightsd reads. Other attributes are allowed.
#[derive(Deserialize)]
#[serde(
    expecting = "a CloudEvent: an object with `specversion`, `id`, `source`, `type` and `data`"
)]
struct Attributes<'a> {
    specversion: Cow<'a, str>,
    id: Text,
    source: Cow<'a, str>,
    #[serde(rename = "type")]
    kind: EventType,
    #[serde(rename = "time", default, deserialize_with = "optional")]
    _time: Option<crate::text::Day>,
    #[serde(borrow)]
    data: Option<&'a RawValue>,
    /// Present only if it was unusable: a usable one has been decoded into `data` by now.
    data_base64: Option<IgnoredAny>,
    #[serde(default, deserialize_with = "optional")]
    dataref: Option<String>,
    #[serde(default, deserialize_with = "optional")]
    datasha256: Option<String>,
}

#[derive(Debug)]
pub struct Envelope<'a> {
    pub kind: EventType,
    pub payload: Payload<'a>,
}

#[derive(Debug)]
pub enum Payload<'a> {
    Inline(&'a str),
    /// The data is too large for the broker, and is kept in the inbox.
    Stored {
        url: String,
        sha256: String,
    },
}

impl<'a> Envelope<'a> {
    /// The event with a missing `specversion`, `id`, `source` or `time` filled in. The rest of its
    /// text stays as it is.
    pub fn completed(text: &str) -> Result<String, Invalid> {
        let plain = cloudevents::with_plain_data(text);
        let text = &*plain.as_deref().map_or(Ok(text.into()), decode)?;
        let given: BTreeMap<String, IgnoredAny> = json::parse(text, "")?;
        if !given.contains_key("type") {
            return Err(Invalid::new(
                "type",
                "this key is required; give a whole event, with its `type` and `data`",
            ));
        }
        let defaults = [
            ("specversion", "1.0".to_owned()),
            ("id", uuid::Uuid::new_v4().to_string()),
            ("source", "/rightsd/publish".to_owned()),
            ("time", jiff::Timestamp::now().to_string()),
        ];
        let missing = defaults.iter().filter(|(key, _)| !given.contains_key(*key));
        let added: String = missing
            .map(|(key, value)| format!(r#""{key}":"{value}","#))
            .collect();
        Ok(text.trim().replacen('{', &format!("{{{added}"), 1))
    }

    pub fn parse(text: &'a str) -> Result<Self, Invalid> {
        if text.trim_start().starts_with('[') {
            return Err(Invalid::new(
                "JSON",
                "this is a batch of CloudEvents; publish each event as a message of its own, as \
                 `rightsd publish` does with such a list",
            ));
        }
        let event: Attributes<'a> = json::parse(text, "")?;
        if event.specversion != "1.0" {
            return Err(Invalid::new(
                "specversion",
                "only CloudEvents \"1.0\" is read",
            ));
        }
        for (field, value) in [("id", &*event.id.0), ("source", &event.source)] {
            if value.trim().is_empty() {
                return Err(Invalid::new(field, "it is blank; give it a value"));
            }
        }
        let payload = match (event.data, event.dataref, event.datasha256) {
            // CloudEvents allows both `data` and `dataref`, and says that they hold the same.
            (Some(data), ..) => Payload::Inline(data.get()),
            (None, Some(url), Some(sha256)) if is_sha256(&sha256) => Payload::Stored {
                url,
                sha256: sha256.to_lowercase(),
            },
            (None, Some(_), _) => {
                return Err(Invalid::new(
                    "datasha256",
                    "give the payload's SHA-256 as 64 hexadecimal digits",
                ));
            }
            (None, None, _) if event.data_base64.is_some() => {
                return Err(Invalid::new(
                    "data_base64",
                    "it is not Base64; encode the JSON of the data, or give it as `data`",
                ));
            }
            (None, None, _) => {
                return Err(Invalid::new(
                    "data",
                    "this key is required; add it, or a `dataref`",
                ));
            }
        };
        Ok(Self {
            kind: event.kind,
            payload,
        })
    }
}
