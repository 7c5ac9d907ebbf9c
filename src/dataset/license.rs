use std::collections::BTreeMap;
use std::fmt;

use schemars::JsonSchema;
use serde::de::value::MapAccessDeserializer;
use serde::de::{Error, MapAccess, Visitor};
use serde::{Deserialize, Deserializer, Serialize};
use url::Url;

use crate::text::non_blank;

/// The licence as the publisher gave it.
#[derive(Debug, Clone, PartialEq, Serialize, JsonSchema)]
#[serde(untagged)]
pub enum LicenseChoice {
    /// A URL, an SPDX id, a name such as `CC BY 4.0`, or `none`.
    Text(String),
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
                f.write_str("a URL, an id, a name, or an object with `class` and `answers`")
            }

            fn visit_str<E: Error>(self, url: &str) -> Result<LicenseChoice, E> {
                let url =
                    non_blank(url).ok_or_else(|| E::custom("it is blank; give a URL or null"))?;
                Ok(LicenseChoice::Text(url.to_owned()))
            }

            fn visit_map<A: MapAccess<'de>>(self, object: A) -> Result<LicenseChoice, A::Error> {
                Answers::deserialize(MapAccessDeserializer::new(object)).map(LicenseChoice::Answers)
            }
        }

        input.deserialize_any(UrlOrAnswers)
    }
}

/// The statements of rightsstatements.org, by their ids.
const STATEMENTS: [(&str, &str); 12] = [
    ("InC", "In Copyright"),
    ("InC-OW-EU", "In Copyright - EU Orphan Work"),
    ("InC-EDU", "In Copyright - Educational Use Permitted"),
    ("InC-NC", "In Copyright - Non-Commercial Use Permitted"),
    (
        "InC-RUU",
        "In Copyright - Rights-holder(s) Unlocatable or Unidentifiable",
    ),
    ("NoC-CR", "No Copyright - Contractual Restrictions"),
    ("NoC-NC", "No Copyright - Non-Commercial Use Only"),
    ("NoC-OKLR", "No Copyright - Other Known Legal Restrictions"),
    ("NoC-US", "No Copyright - United States"),
    ("CNE", "Copyright Not Evaluated"),
    ("UND", "Copyright Undetermined"),
    ("NKC", "No Known Copyright"),
];

/// All that a record states about rights. A default may apply only if this is empty.
#[derive(Debug, Clone, Default, PartialEq)]
pub struct Rights {
    pub license: Option<License>,
    /// The terms and values that speak of rights, and from which no conclusion may be drawn.
    pub not_understood: Vec<(String, String)>,
}

/// What a record says about reuse: a licence, a rights statement, or that there is no licence.
#[derive(Debug, Clone, PartialEq, Serialize, Deserialize)]
pub struct License {
    pub url: String,
    /// The licence's name, or `None` if only its URL is known.
    pub name: Option<String>,
    pub spdx: Option<String>,
}

impl License {
    const STATEMENTS_URL: &str = "http://rightsstatements.org/vocab/";
    const CC0_URL: &str = "https://creativecommons.org/publicdomain/zero/1.0/";

    pub fn cc0() -> Self {
        Self {
            url: Self::CC0_URL.into(),
            name: Some("CC0 1.0 Universal".into()),
            spdx: Some("CC0-1.0".into()),
        }
    }

    /// The record says that there is no licence, so no default applies.
    pub fn none() -> Self {
        Self {
            url: "none".into(),
            name: None,
            spdx: None,
        }
    }

    pub fn is_statement_address(url: &Url) -> bool {
        url.host_str()
            .is_some_and(|host| host.trim_start_matches("www.") == "rightsstatements.org")
    }

    /// The statement at an address such as `/vocab/InC/1.0/` or `/page/InC/1.0/`.
    pub fn statement(url: &Url) -> Option<Self> {
        let given = url.path_segments()?.nth(1)?;
        let (id, name) = STATEMENTS
            .into_iter()
            .find(|(id, _)| id.eq_ignore_ascii_case(given))?;
        Some(Self {
            url: format!("{}{id}/1.0/", Self::STATEMENTS_URL),
            name: Some(name.into()),
            spdx: None,
        })
    }

    /// Whether this is a rights statement, which describes the copyright status and grants nothing.
    pub fn is_statement(&self) -> bool {
        self.url.starts_with(Self::STATEMENTS_URL)
    }

    /// Whether this says what others may do, as "none" and a rights statement do not.
    pub fn grants(&self) -> bool {
        *self != Self::none() && !self.is_statement()
    }

    pub fn is_cc0(&self) -> bool {
        self.url == Self::CC0_URL
    }

    /// Whether this is the Public Domain Mark, which states a fact and grants nothing.
    pub fn is_public_domain_mark(&self) -> bool {
        self.url
            .starts_with("https://creativecommons.org/publicdomain/mark/")
    }
}
