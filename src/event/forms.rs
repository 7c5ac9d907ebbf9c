use std::fmt;
use std::str::FromStr;

use schemars::JsonSchema;
use serde::Deserialize;
use serde_json::Value;

use super::{Extra, Version};
use crate::text::{shorten, string_form};

/// One locale's whole form configuration, as either `forms` or `xml`.
#[derive(Debug, Deserialize, JsonSchema)]
#[serde(deny_unknown_fields)]
pub struct FormsData {
    pub version: Version,
    /// Without a locale, this is the default configuration, for callers whose language has none.
    pub locale: Option<Locale>,
    /// Forms in the JSON of DSpace's REST contract.
    pub forms: Option<Vec<Value>>,
    /// The text of a `submission-forms.xml` or an `input-forms.xml`.
    pub xml: Option<String>,
    #[serde(default, rename = "extra")]
    _extra: Extra,
}

/// A language tag in lower case, such as `pt-br`. The default locale is empty.
#[derive(Debug, Clone, Default, PartialEq, Eq, Hash)]
pub struct Locale(String);

string_form!(Locale, { "type": "string", "description": "A language tag such as cs or pt-BR" });

impl Locale {
    pub fn as_str(&self) -> &str {
        &self.0
    }

    /// This locale and ever wider ones: `pt-br`, then `pt`.
    pub fn widening(&self) -> impl Iterator<Item = &str> {
        std::iter::successors(Some(self.as_str()), |tag| Some(tag.rsplit_once('-')?.0))
    }
}

impl FromStr for Locale {
    type Err = String;

    fn from_str(text: &str) -> Result<Self, String> {
        let tag = text.trim().to_lowercase().replace('_', "-");
        let subtag = |part: &str| {
            (1..=8).contains(&part.len()) && part.bytes().all(|b| b.is_ascii_alphanumeric())
        };
        if tag.is_empty() || (tag.len() <= 35 && tag.split('-').all(subtag)) {
            Ok(Self(tag))
        } else {
            Err(format!(
                "`{}` is not a locale; give a tag such as `cs` or `pt-BR`",
                shorten(text, 60)
            ))
        }
    }
}

impl fmt::Display for Locale {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(&self.0)
    }
}
