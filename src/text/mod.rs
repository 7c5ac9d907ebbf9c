//! Reading what people write: encodings, keywords, dates, JSON and XML. No I/O.
//!
//! Every file and message passes through here, so a byte-order mark or another spelling of a date
//! is handled once for all of them. What has only one possible reading is read. Anything else
//! becomes an [`Invalid`], which names the field and says what to do.

pub mod cloudevents;
pub mod compressed;
mod day;
mod decode;
mod entities;
pub mod inline;
pub mod json;
pub mod keyword;
pub mod loose;
mod moment;
pub mod outline;
pub mod properties;
pub mod salvage;
pub mod spreadsheet;
pub mod words;
pub mod wrapped;
pub mod xml;

use std::borrow::Cow;
use std::fmt::Display;

pub use day::Day;
pub use decode::{decode, decode_lossily};
pub use moment::{Clock, Moment};

/// Input that is refused: where the fault is, and what to do about it.
#[derive(Debug, Clone, PartialEq, Eq, thiserror::Error)]
#[error("{field}: {problem}")]
pub struct Invalid {
    pub field: String,
    /// May quote the input, so it belongs in a dead letter and never in a log.
    pub problem: String,
}

impl Invalid {
    pub fn new(field: impl Into<String>, problem: impl Display) -> Self {
        Self {
            field: field.into(),
            problem: problem.to_string(),
        }
    }

    /// The field without its list positions, so that like faults group together. It is logged, so
    /// it ends before a key that is free text, such as a name with a space or an address.
    pub fn cause(&self) -> String {
        let mut in_brackets = false;
        let outside_positions = |c: &char| {
            in_brackets = *c == '[' || (in_brackets && c.is_ascii_digit());
            !(in_brackets && c.is_ascii_digit())
        };
        let field: String = self.field.chars().filter(outside_positions).collect();
        let is_plain = |c: char| c.is_ascii_alphanumeric() || "._-:[]".contains(c);
        match field.split_once(|c| !is_plain(c)) {
            Some((plain, _)) if plain.contains('.') => {
                let keys = plain.trim_end_matches(|c| c != '.');
                format!("invalid {keys}*")
            }
            _ => format!("invalid {field}"),
        }
    }
}

/// Whether it is 64 hexadecimal digits.
pub fn is_sha256(text: &str) -> bool {
    text.len() == 64 && text.bytes().all(|byte| byte.is_ascii_hexdigit())
}

/// The known word that `word` is a typing slip for: at most two edits away, whatever the case.
///
/// A word that merely looks alike is not offered. `closedAccess` is most like `OPEN_ACCESS`, and
/// whoever took that advice would open the files.
pub fn nearest<'a>(word: &str, known: impl IntoIterator<Item = &'a str>) -> Option<&'a str> {
    let word = shorten(word, 200).to_lowercase();
    let edits = |known: &'a str| (strsim::osa_distance(&word, &known.to_lowercase()), known);
    let (edits, nearest) = known.into_iter().map(edits).min()?;
    (edits <= 2 && edits < nearest.len()).then_some(nearest)
}

/// What to tell someone who wrote an unknown word: the one that they meant, or else all of them.
pub fn hint<'a>(word: &str, known: impl IntoIterator<Item = &'a str>) -> String {
    let known: Vec<_> = known.into_iter().collect();
    match nearest(word, known.iter().copied()) {
        Some(meant) => format!("did you mean {meant}?"),
        None => format!("the choices are {}", known.join(", ")),
    }
}

/// At most `limit` characters of `text`, with an ellipsis where it was cut.
pub fn shorten(text: &str, limit: usize) -> Cow<'_, str> {
    match text.char_indices().nth(limit) {
        Some((end, _)) => format!("{}…", &text[..end]).into(),
        None => text.into(),
    }
}

/// `text` on one line, with nothing in it that a terminal would obey.
pub fn printable(text: &str) -> String {
    let mut shown = String::with_capacity(text.len());
    for c in text.chars() {
        if steers_terminals(c) {
            shown.extend(c.escape_default());
        } else {
            shown.push(c);
        }
    }
    shown
}

fn steers_terminals(c: char) -> bool {
    c.is_control() || matches!(c, '\u{202a}'..='\u{202e}' | '\u{2066}'..='\u{2069}')
}

/// The same JSON, with escapes for the characters that would steer a terminal. Those below a space
/// have theirs already, except between values.
pub fn printable_json(json: &str) -> String {
    let mut shown = String::with_capacity(json.len());
    for c in json.chars() {
        match c > ' ' && steers_terminals(c) {
            true => shown += &format!("\\u{:04x}", u32::from(c)),
            false => shown.push(c),
        }
    }
    shown
}

/// The trimmed text, unless nothing is left.
pub fn non_blank(text: &str) -> Option<&str> {
    Some(text.trim()).filter(|text| !text.is_empty())
}

/// Joins the parts that are present and not blank.
pub fn join_present<'a>(
    parts: impl IntoIterator<Item = Option<&'a str>>,
    separator: &str,
) -> String {
    parts
        .into_iter()
        .flatten()
        .filter_map(non_blank)
        .collect::<Vec<_>>()
        .join(separator)
}

pub fn with_commas(count: i64) -> String {
    match count {
        ..1000 => count.to_string(),
        _ => format!("{},{:03}", with_commas(count / 1000), count % 1000),
    }
}

/// The SHA-256 of `bytes` in lower-case hexadecimal.
pub fn sha256(bytes: impl AsRef<[u8]>) -> String {
    hex::encode(<sha2::Sha256 as sha2::Digest>::digest(bytes))
}

/// Gives a type with `FromStr` and `Display` the form of a JSON string.
macro_rules! string_form {
    ($type:ty, $schema:tt) => {
        $crate::text::string_form!($type, $schema, String, std::convert::identity);
    };
    // The same, but a whole number is read as its digits.
    ($type:ty, $schema:tt, or digits) => {
        $crate::text::string_form!(
            $type,
            $schema,
            $crate::text::loose::Text,
            |text: $crate::text::loose::Text| text.0
        );
    };
    ($type:ty, $schema:tt, $read:ty, $into_string:expr) => {
        impl serde::Serialize for $type {
            fn serialize<S: serde::Serializer>(&self, serializer: S) -> Result<S::Ok, S::Error> {
                serializer.collect_str(self)
            }
        }

        impl<'de> serde::Deserialize<'de> for $type {
            fn deserialize<D: serde::Deserializer<'de>>(input: D) -> Result<Self, D::Error> {
                let text: String = $into_string(<$read>::deserialize(input)?);
                text.parse().map_err(serde::de::Error::custom)
            }
        }

        impl schemars::JsonSchema for $type {
            fn schema_name() -> std::borrow::Cow<'static, str> {
                stringify!($type).into()
            }

            fn json_schema(_: &mut schemars::SchemaGenerator) -> schemars::Schema {
                schemars::json_schema!($schema)
            }
        }

        impl utoipa::PartialSchema for $type {
            fn schema() -> utoipa::openapi::RefOr<utoipa::openapi::Schema> {
                serde_json::from_value(serde_json::json!($schema)).expect("it is a constant")
            }
        }

        impl utoipa::ToSchema for $type {
            // Several modules have a `Reason` or a `Kind`, so the name includes the top one.
            fn name() -> std::borrow::Cow<'static, str> {
                let module = module_path!().split("::").nth(1).unwrap_or_default();
                format!("{module}.{}", stringify!($type)).into()
            }
        }
    };
}
pub(crate) use string_form;

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn causes_leave_out_list_positions_and_free_text() {
        assert_eq!(
            Invalid::new("data.files[12].sha1", "").cause(),
            "invalid data.files[].sha1"
        );
        assert_eq!(
            Invalid::new("data.depositor.jane@example.org", "").cause(),
            "invalid data.depositor.*"
        );
    }

    #[test]
    fn only_a_slip_of_two_edits_gets_a_suggestion() {
        let known = ["OPEN_ACCESS", "NO_ACCESS", "en"];
        assert_eq!(nearest("no_acess", known), Some("NO_ACCESS"));
        assert_eq!(nearest("ON-ACCESS", known), Some("NO_ACCESS"));
        assert_eq!(
            [nearest("closedAccess", known), nearest("de", known)],
            [None, None]
        );
        assert_eq!(
            hint("closedAccess", known),
            "the choices are OPEN_ACCESS, NO_ACCESS, en"
        );
    }

    #[test]
    fn terminal_controls_are_spelled_out() {
        assert_eq!(printable("é\u{1b}[2J\n\u{202e}"), "é\\u{1b}[2J\\n\\u{202e}");
    }
}
