//! The language and the name of the text that a record asks for.

use std::fmt;
use std::str::FromStr;

use icu_locale::{Locale, LocaleCanonicalizer, LocaleDirectionality};

use crate::text::{shorten, string_form};

/// A language tag in its usual spelling, or a word that someone gave in place of one.
#[derive(Debug, Clone, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub struct LanguageTag(String);

string_form!(LanguageTag, { "type": "string", "description": "A language tag such as en or fr-BE" });

impl LanguageTag {
    pub fn english() -> Self {
        Self("en".into())
    }

    pub fn as_str(&self) -> &str {
        &self.0
    }

    /// The tag, and then those that it falls back to: `zh-Hant-TW`, `zh-Hant`, `zh`.
    pub fn with_fallbacks(&self) -> Vec<Self> {
        let ends = self
            .0
            .match_indices('-')
            .map(|(at, _)| at)
            .chain([self.0.len()]);
        ends.rev().map(|end| Self(self.0[..end].into())).collect()
    }

    /// Returns `None` for a word that is no tag.
    pub fn locale(&self) -> Option<Locale> {
        self.0.parse().ok()
    }

    pub fn is_right_to_left(&self) -> bool {
        let directions = LocaleDirectionality::new_extended();
        self.locale()
            .is_some_and(|locale| directions.is_right_to_left(&locale.id))
    }
}

impl FromStr for LanguageTag {
    type Err = String;

    /// Also reads `nl_NL.UTF-8`, and the three-letter codes of library catalogues.
    fn from_str(text: &str) -> Result<Self, String> {
        let given = text.trim();
        if given.len() > 64 || !given.starts_with(char::is_alphabetic) {
            let given = shorten(given, 60);
            return Err(format!(
                "`{given}` is not a language; give a tag such as `en` or `nl`"
            ));
        }
        let tag = given
            .split(['.', '@'])
            .next()
            .unwrap_or(given)
            .replace('_', "-");
        let Ok(mut locale) = tag.parse::<Locale>() else {
            return Ok(Self(tag.to_lowercase()));
        };
        LocaleCanonicalizer::new_common().canonicalize(&mut locale);
        Ok(Self(locale.to_string()))
    }
}

impl fmt::Display for LanguageTag {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(&self.0)
    }
}

/// The name of one of the archive's legal texts, in lower case.
#[derive(Debug, Clone, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub struct TextName(String);

string_form!(TextName, { "type": "string", "description": "The name of a text, such as thesis" });

impl TextName {
    /// The built-in text that states a deposit, and is no agreement.
    pub fn receipt() -> Self {
        Self("receipt".into())
    }

    pub fn as_str(&self) -> &str {
        &self.0
    }
}

impl Default for TextName {
    fn default() -> Self {
        Self("default".into())
    }
}

impl FromStr for TextName {
    type Err = String;

    fn from_str(text: &str) -> Result<Self, String> {
        let name = text.trim().to_lowercase();
        let is_plain = name
            .chars()
            .all(|c| c.is_alphanumeric() || "-_.".contains(c));
        if is_plain && name.starts_with(char::is_alphanumeric) && name.len() <= 64 {
            return Ok(Self(name));
        }
        Err(format!(
            "`{}` cannot name a text; use up to 64 letters, digits, hyphens and dots",
            shorten(text, 70)
        ))
    }
}

impl fmt::Display for TextName {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(&self.0)
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_tag_has_one_spelling_and_falls_back_to_its_language() {
        for (given, tags) in [
            ("FR_be", "fr-BE fr"),
            ("nl_NL.UTF-8", "nl-NL nl"),
            ("dut", "nl"),
            ("ENG", "en"),
            ("ger", "de"),
            ("zh-hant-tw", "zh-Hant-TW zh-Hant zh"),
            ("Français", "français"),
        ] {
            let fallbacks = given.parse::<LanguageTag>().unwrap().with_fallbacks();
            assert_eq!(
                Vec::from_iter(fallbacks.iter().map(LanguageTag::as_str)).join(" "),
                tags
            );
        }
        let is_right_to_left = |tag: &str| tag.parse::<LanguageTag>().unwrap().is_right_to_left();
        assert_eq!(
            ["he", "ar-EG", "dv", "nl"].map(is_right_to_left),
            [true, true, true, false]
        );
    }
}
