//! The language that a record asks for, and those that there are templates for.

use std::fmt;
use std::str::FromStr;

use crate::text::keyword::keywords;
use crate::text::{shorten, string_form};

keywords! {
    /// A language that agreements are written in.
    Language as "language of the agreement" {
        English = "en",
        Dutch = "nl",
    }
}

/// What a record gives as its `language`.
#[derive(Debug, Clone, PartialEq)]
pub enum LanguageTag {
    Supported(Language),
    /// A language without templates. The default one is used, and the dataset gets a finding.
    Other(String),
}

string_form!(LanguageTag, { "type": "string", "description": "A language tag such as en or nl-NL" });

impl LanguageTag {
    pub fn supported(&self) -> Option<Language> {
        match self {
            Self::Supported(language) => Some(*language),
            Self::Other(_) => None,
        }
    }
}

impl FromStr for LanguageTag {
    type Err = String;

    /// Ignores what follows the language itself, as in `en-GB` and `nl_NL.UTF-8`.
    fn from_str(text: &str) -> Result<Self, String> {
        let tag = text.trim();
        let primary = tag.split(['-', '_', '.']).next().unwrap_or_default();
        match primary.to_lowercase().as_str() {
            "en" | "eng" => Ok(Self::Supported(Language::English)),
            "nl" | "nld" | "dut" => Ok(Self::Supported(Language::Dutch)),
            _ if tag.len() <= 64 && primary.starts_with(char::is_alphabetic) => {
                Ok(Self::Other(tag.to_owned()))
            }
            _ => Err(format!(
                "`{}` is not a language; give a tag such as `en` or `nl`",
                shorten(tag, 60)
            )),
        }
    }
}

impl fmt::Display for LanguageTag {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self {
            Self::Supported(language) => language.fmt(f),
            Self::Other(tag) => f.write_str(tag),
        }
    }
}
