//! Puts the data of a CloudEvent under `data`, however it came.

use std::collections::BTreeMap;

use base64::Engine;
use base64::prelude::BASE64_STANDARD;
use serde_json::value::RawValue;

use super::decode;

/// Adds `data` to a JSON object. It goes in unchecked, so that a fault in it is reported, and held,
/// as in any other event.
pub fn with_data(mut attributes: String, data: &[u8]) -> Vec<u8> {
    if data.is_empty() {
        return attributes.into();
    }
    attributes.pop();
    let comma = if attributes.len() > 1 { "," } else { "" };
    let text = decode(data);
    let data = text.as_deref().map_or(data, str::as_bytes);
    [
        attributes.as_bytes(),
        comma.as_bytes(),
        b"\"data\":",
        data,
        b"}",
    ]
    .concat()
}

/// Returns the event with `data_base64` decoded into `data`, or `None` if it has no usable one.
pub fn with_plain_data(event: &str) -> Option<Vec<u8>> {
    if !event.contains("\"data_base64\"") {
        return None;
    }
    let mut attributes: BTreeMap<String, &RawValue> = serde_json::from_str(event).ok()?;
    let mut encoded: String = serde_json::from_str(attributes.remove("data_base64")?.get()).ok()?;
    if attributes
        .remove("data")
        .is_some_and(|data| data.get() != "null")
    {
        return None;
    }
    // Encoders that follow MIME break the lines.
    encoded.retain(|c| !c.is_ascii_whitespace());
    let data = BASE64_STANDARD.decode(encoded).ok()?;
    Some(with_data(serde_json::to_string(&attributes).ok()?, &data))
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn base64_is_decoded_only_where_it_is_the_one_source_of_data() {
        let plain = |event| with_plain_data(event).map(|bytes| String::from_utf8(bytes).unwrap());
        let decoded = Some(r#"{"id":"e","data":{}}"#.to_owned());
        assert_eq!(plain(r#"{"id":"e","data_base64":"e3\n0="}"#), decoded);
        assert_eq!(
            plain(r#"{"id":"e","data":null,"data_base64":"//57AH0A"}"#),
            decoded
        );
        assert_eq!(plain(r#"{"data":{},"data_base64":"e30="}"#), None);
        assert_eq!(plain(r#"{"data_base64":"?"}"#), None);
        assert_eq!(plain(r#"{"data":{"extra":{"data_base64":"e30="}}}"#), None);
    }
}
