use std::collections::BTreeMap;

use schemars::JsonSchema;
use serde::de::Error;
use serde::{Deserialize, Deserializer, Serialize};
use serde_json::value::RawValue;

use super::terms::{self, TermKey};
use crate::text::non_blank;

/// What DSpace stores where one row of a group of fields has no value.
const EMPTY_CELL: &str = "#PLACEHOLDER_PARENT_METADATA_VALUE#";

/// Qualified terms with their values, spelled as they were given.
#[derive(Debug, Clone, Default, PartialEq, Serialize, Deserialize, JsonSchema)]
#[serde(transparent)]
pub struct Metadata(BTreeMap<String, Values>);

/// All the values of one term, whichever way its name was spelled.
#[derive(Debug, PartialEq)]
pub struct Term<'a> {
    pub key: TermKey,
    pub name: &'a str,
    pub values: Vec<&'a str>,
}

impl Metadata {
    pub fn push(&mut self, term: &str, value: String) {
        self.0.entry(term.to_owned()).or_default().0.push(value);
    }

    pub fn without(&self, hidden: &[TermKey]) -> Self {
        let shown = self
            .0
            .iter()
            .filter(|(name, _)| !hidden.contains(&TermKey::new(name)));
        Self(
            shown
                .map(|(name, values)| (name.clone(), values.clone()))
                .collect(),
        )
    }

    /// The terms that have a value, in the order in which they are printed.
    pub fn terms(&self) -> Vec<Term<'_>> {
        let mut merged = BTreeMap::new();
        for (name, values) in &self.0 {
            let key = TermKey::new(name);
            let term = Term {
                key: key.clone(),
                name: terms::without_language(name),
                values: Vec::new(),
            };
            merged.entry(key).or_insert(term).values.extend(
                values
                    .0
                    .iter()
                    .filter_map(|value| non_blank(value))
                    .filter(|&value| value != EMPTY_CELL),
            );
        }
        merged
            .into_values()
            .filter(|term| !term.values.is_empty())
            .collect()
    }

    /// The first title, or else the first alternative title.
    pub fn title(&self) -> Option<&str> {
        let titles = [
            terms::TITLE,
            "dcterms.title",
            terms::ALTERNATIVE,
            "dc.title.alternative",
        ];
        titles
            .iter()
            .find_map(|term| self.values(term).first().copied())
    }

    pub fn values(&self, term: &str) -> Vec<&str> {
        let key = TermKey::new(term);
        self.terms()
            .into_iter()
            .find(|term| term.key == key)
            .map(|term| term.values)
            .unwrap_or_default()
    }
}

#[derive(Debug, Clone, Default, PartialEq, Serialize)]
struct Values(Vec<String>);

impl<'de> Deserialize<'de> for Values {
    fn deserialize<D: Deserializer<'de>>(input: D) -> Result<Self, D::Error> {
        // Raw JSON, so that a number keeps its spelling: version 1.10 is not version 1.1.
        let given = Box::<RawValue>::deserialize(input)?;
        let list = match given.get().starts_with('[') {
            true => serde_json::from_str(given.get()).map_err(D::Error::custom)?,
            false => vec![&*given],
        };
        let values = list
            .into_iter()
            .filter_map(|value| text_of(value).transpose());
        values
            .collect::<Result<_, _>>()
            .map(Values)
            .map_err(D::Error::custom)
    }
}

/// One value of a term. `null` is no value.
fn text_of(value: &RawValue) -> Result<Option<String>, String> {
    match value.get().as_bytes() {
        [b'"', ..] => serde_json::from_str(value.get()).map_err(|error| error.to_string()),
        [b'0'..=b'9' | b'-', ..] => Ok(Some(value.get().to_owned())),
        b"null" => Ok(None),
        [b'{', ..] => {
            // As DSpace's REST API gives it, with a language and more beside the value.
            let object: BTreeMap<String, &RawValue> =
                serde_json::from_str(value.get()).map_err(|error| error.to_string())?;
            let inner = object
                .get("value")
                .filter(|inner| !inner.get().starts_with('{'));
            text_of(inner.ok_or("an object needs a `value` that is a string or a number")?)
        }
        _ => Err(
            "wrong type, expected a string, a number, an object with a `value`, or a list of those"
                .into(),
        ),
    }
}

impl JsonSchema for Values {
    fn schema_name() -> std::borrow::Cow<'static, str> {
        "Values".into()
    }

    fn json_schema(_: &mut schemars::SchemaGenerator) -> schemars::Schema {
        schemars::json_schema!({
            "type": ["string", "number", "null", "object", "array"],
            "items": { "type": ["string", "number", "null", "object"] },
        })
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn spellings_of_a_term_share_one_row_in_the_fixed_order() {
        let metadata: Metadata = serde_json::from_str(
            r#"{"a.local":"x","EAS.CREATOR":"Dam","dc.creator":["Vos"," "],"DCTERMS.IS_PART_OF":"A",
                "dct.isPartOf[]":"B","dc.subject":[],"DC.Title[en_US]":"T"}"#,
        )
        .unwrap();
        let rows: Vec<_> = metadata
            .terms()
            .into_iter()
            .map(|term| term.values.join("+"))
            .collect();
        assert_eq!(rows, ["T", "Dam+Vos", "A+B", "x"]);
        assert_eq!(metadata.title(), Some("T"));
    }
}
