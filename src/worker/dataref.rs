//! Sends the data of an event that is too large for the broker through storage.

use std::collections::BTreeMap;

use serde_json::value::{RawValue, to_raw_value};

use crate::infra::storage::Storage;
use crate::infra::{Dependency, Fault, Severity};
use crate::text::loose::Text;
use crate::text::salvage::Fields;
use crate::text::sha256;

/// Returns the event, with its data moved into the inbox if it is too large for the broker.
pub async fn fit(
    storage: &Storage,
    message_bytes: usize,
    dataref_bytes: u64,
    event: String,
) -> Result<String, Fault> {
    if event.len() <= message_bytes {
        return Ok(event);
    }
    let refusal =
        |problem: &dyn std::fmt::Display| Dependency::BROKER.fault(Severity::Permanent, problem);
    let mut attributes: BTreeMap<String, Box<RawValue>> =
        serde_json::from_str(&event).map_err(|error| refusal(&error))?;
    let text = |value: &str| to_raw_value(value).expect("a string is JSON");
    if let Some(data) = attributes.remove("data") {
        if data.get().len() as u64 > dataref_bytes {
            return Err(refusal(&format!(
                "an event's data is larger than limits.dataref_bytes ({dataref_bytes})"
            )));
        }
        // If the payload is ever lost, the subject is all that says what to hold closed.
        if let Some(Text(id)) = Fields::parse(data.get()).get("id").value() {
            attributes.entry("subject".into()).or_insert(text(&id));
        }
        let digest = sha256(data.get());
        let location = storage.inbox.join(&format!("{digest}.json"));
        storage
            .create(&location, data.get().to_owned().into(), "application/json")
            .await?;
        attributes.insert("dataref".into(), text(&location.url()));
        attributes.insert("datasha256".into(), text(&digest));
    }
    let event = serde_json::to_string(&attributes).map_err(|error| refusal(&error))?;
    if event.len() > message_bytes {
        return Err(refusal(&format!(
            "even without its data, an event is larger than limits.message_bytes ({message_bytes})"
        )));
    }
    Ok(event)
}
