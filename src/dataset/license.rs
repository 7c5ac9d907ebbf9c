use std::collections::BTreeMap;
use std::fmt;

use schemars::JsonSchema;
use serde::de::value::MapAccessDeserializer;
use serde::de::{Error, MapAccess, Visitor};
use serde::{Deserialize, Deserializer, Serialize};

use crate::text::non_blank;

/// The licence as the publisher gave it.
#[derive(Debug, Clone, PartialEq, Serialize, JsonSchema)]
#[serde(untagged)]
pub enum LicenseChoice {
    Url(String),
    Answers(Answers),
}

/// Answers to the questions of a Creative Commons licence class.
#[derive(Debug, Clone, PartialEq, Serialize, Deserialize, JsonSchema)]
#[serde(deny_unknown_fields)]
pub struct Answers {
    pub class: String,
    #[serde(default)]
    pub answers: BTreeMap<String, String>,
}

// Written out because an untagged enum would hide which key is wrong.
impl<'de> Deserialize<'de> for LicenseChoice {
    fn deserialize<D: Deserializer<'de>>(input: D) -> Result<Self, D::Error> {
        struct UrlOrAnswers;

        impl<'de> Visitor<'de> for UrlOrAnswers {
            type Value = LicenseChoice;

            fn expecting(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
                f.write_str("a URL, or an object with `class` and `answers`")
            }

            fn visit_str<E: Error>(self, url: &str) -> Result<LicenseChoice, E> {
                let url =
                    non_blank(url).ok_or_else(|| E::custom("it is blank; give a URL or null"))?;
                Ok(LicenseChoice::Url(url.to_owned()))
            }

            fn visit_map<A: MapAccess<'de>>(self, object: A) -> Result<LicenseChoice, A::Error> {
                Answers::deserialize(MapAccessDeserializer::new(object)).map(LicenseChoice::Answers)
            }
        }

        input.deserialize_any(UrlOrAnswers)
    }
}

/// A licence as the agreement names it.
#[derive(Debug, Clone, PartialEq, Serialize, Deserialize)]
pub struct License {
    pub url: String,
    /// Known for Creative Commons' tools only.
    pub name: Option<String>,
    pub spdx: Option<String>,
}

impl License {
    const CC0_URL: &str = "https://creativecommons.org/publicdomain/zero/1.0/";

    pub fn cc0() -> Self {
        Self {
            url: Self::CC0_URL.into(),
            name: Some("CC0 1.0 Universal".into()),
            spdx: Some("CC0-1.0".into()),
        }
    }

    pub fn is_cc0(&self) -> bool {
        self.url == Self::CC0_URL
    }

    /// The mark states a fact, and grants nothing.
    pub fn is_public_domain_mark(&self) -> bool {
        self.url
            .starts_with("https://creativecommons.org/publicdomain/mark/")
    }
}
