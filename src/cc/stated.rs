//! What a record states about rights: in `license`, or else in its metadata.

use std::collections::BTreeSet;
use std::sync::LazyLock;

use regex::Regex;
use serde::Deserialize;

use super::named::is_same;
use super::prose::Beside;
use super::{Catalogue, prose, typed};
use crate::dataset::terms::TermKey;
use crate::dataset::{Category, License, LicenseChoice, Metadata, Rights};
use crate::infra::setting::List;
use crate::text::{Invalid, shorten};

/// A term speaks of rights if its name has one of these in it.
const TERM_PARTS: &str = "\
    right licen lizenz recht droit derecho direito diritt reuse termsof condition restriction \
    useandreproduction useconstraint";

/// These words only happen to have such a part in them.
const OTHER_WORDS: [&str; 4] = ["wright", "bright", "update", "utrecht"];

/// Among those terms, these say who holds the rights or since when, and so grant nothing.
const HOLDER_PARTS: &str = "holder owner date";

/// Vocabularies of access levels, whose values appear in the same terms as licences.
const ACCESS_VOCABULARIES: [&str; 3] = [
    "purl.org/coar/access_right",
    "vocabularies.coar-repositories.org/access_rights",
    "eu-repo/semantics/",
];
const ACCESS_LEVELS: [&str; 6] = [
    "open",
    "embargo",
    "embargoed",
    "restricted",
    "closed",
    "metadataonly",
];

/// Reading a sentence takes milliseconds, so any further ones in a record count as not understood.
const MAX_STATEMENTS: usize = 100;

static SHORT_NAME: LazyLock<Regex> = LazyLock::new(|| {
    Regex::new(r"\bCC[ -]BY([ -](NC|ND|SA)){0,2}\b").expect("the pattern is valid")
});

/// An archive's own ways to state rights.
#[derive(Debug, Clone, Default, Deserialize)]
#[serde(deny_unknown_fields)]
pub struct LicenseSettings {
    terms: List<String>,
    ignored_terms: List<String>,
    #[serde(default)]
    phrases: Vec<Phrase>,
}

#[derive(Debug, Clone, Deserialize)]
#[serde(deny_unknown_fields)]
struct Phrase {
    phrase: String,
    #[serde(deserialize_with = "license")]
    license: License,
}

fn license<'de, D: serde::Deserializer<'de>>(input: D) -> Result<License, D::Error> {
    let text = String::deserialize(input)?;
    let named = Catalogue::built_in().named(text.trim());
    named.map_err(|problem| serde::de::Error::custom(format!("`{text}` {problem}")))
}

impl LicenseSettings {
    /// The licence that the archive means by this value of a record's `license`.
    pub fn own(&self, choice: &LicenseChoice) -> Option<License> {
        match choice {
            LicenseChoice::Text(text) => self.meant_by(text),
            LicenseChoice::Answers(_) => None,
        }
    }

    fn meant_by(&self, text: &str) -> Option<License> {
        let plain = |text: &str| {
            let text = icu_normalizer::ComposingNormalizerBorrowed::new_nfc().normalize(text);
            Vec::from_iter(text.split_whitespace())
                .join(" ")
                .trim_end_matches(['.', '/'])
                .to_lowercase()
        };
        let found = self
            .phrases
            .iter()
            .find(|own| plain(&own.phrase) == plain(text));
        found.map(|own| own.license.clone())
    }

    /// `chosen` is what the record's `license` was resolved to, and wins if it is there.
    ///
    /// Metadata is read with the built-in catalogue, so that no refresh can change an agreement.
    pub fn stated(&self, chosen: Option<License>, metadata: &Metadata) -> Result<Rights, Invalid> {
        let license = match chosen {
            // The first release stored any text with a colon as an address, and knew fewer
            // addresses. So a stored licence that has no name is resolved again.
            Some(License {
                url, name: None, ..
            }) => Catalogue::built_in().resolve(&LicenseChoice::Text(url), None)?,
            Some(license) => license,
            None => return self.in_metadata(metadata),
        };
        Ok(Rights {
            license: Some(license),
            not_understood: Vec::new(),
        })
    }

    fn states_rights(&self, term: &TermKey) -> bool {
        !is_among(term, &self.ignored_terms)
            && (has_part(term, TERM_PARTS) || is_among(term, &self.terms))
    }

    /// The archive's further terms that state rights.
    pub fn terms(&self) -> &[String] {
        &self.terms
    }

    /// The part of the metadata that [`Self::stated`] goes by.
    pub fn statements_in(&self, metadata: &Metadata) -> Metadata {
        let others = metadata.terms().into_iter().map(|term| term.key);
        metadata.without(&Vec::from_iter(
            others.filter(|term| !self.states_rights(term)),
        ))
    }

    /// Says which two licences the metadata names, if it names two. An agreement can only quote
    /// a short name without a version or among unknown words, but that is enough to contradict another.
    pub fn conflict_in(&self, metadata: &Metadata) -> Option<String> {
        let Rights {
            license,
            not_understood,
        } = match self.in_metadata(metadata) {
            Ok(rights) => rights,
            Err(invalid) => {
                return invalid
                    .problem
                    .rsplit_once("; ")
                    .map(|(what, _remedy)| what.into());
            }
        };
        let license = license.filter(License::grants)?;
        let names = not_understood
            .iter()
            .flat_map(|(_, value)| SHORT_NAME.find_iter(value));
        let mut names = names.map(|name| name.as_str()).take(MAX_STATEMENTS);
        let other =
            names.find(|name| !prose::is_spelling_of(name, &license, Beside::AnotherValue))?;
        Some(format!(
            "it names two licences, {} and {other}",
            shorten(&license.url, 200)
        ))
    }

    fn in_metadata(&self, metadata: &Metadata) -> Result<Rights, Invalid> {
        let (mut named, mut not_understood, mut seen) = (Vec::new(), Vec::new(), BTreeSet::new());
        let mut unread = MAX_STATEMENTS;
        let mut read = |value: &str| {
            unread = unread.checked_sub(1)?;
            prose::read(value)
        };
        // EASY asks every depositor for a rights holder, so naming one there states no terms. A record
        // is from EASY if it has the depositor's `accept` or, since the EMD reader drops that word,
        // one of EASY's access categories in exactly EASY's spelling.
        let is_category = |value: &str| {
            value
                .parse::<Category>()
                .is_ok_and(|it| it.as_str() == value)
        };
        let is_from_easy = metadata
            .values("dcterms.license")
            .iter()
            .any(|it| is_consent(it))
            || metadata
                .values("dcterms.accessRights")
                .iter()
                .any(|it| is_category(it));
        for term in metadata.terms() {
            if !self.states_rights(&term.key) {
                continue;
            }
            let is_about = |parts| has_part(&term.key, parts) && !is_among(&term.key, &self.terms);
            let (names_holder, is_of_metadata) = (is_about(HOLDER_PARTS), is_about("metadata"));
            for value in term.values {
                // EASY keeps its access category and the depositor's consent in these terms.
                let says_nothing = is_consent(value) || value.parse::<Category>().is_ok();
                let own = self.meant_by(value);
                if own.is_none() && says_nothing {
                    continue;
                }
                // The licence of the description says nothing of the files.
                let grants_nothing = is_of_metadata || (own.is_none() && is_access_level(value));
                let meant = if grants_nothing {
                    Some(License::none())
                } else {
                    own.or_else(|| read(value))
                };
                // A holder may be called MIT, but is not called CC BY 4.0.
                let is_a_name =
                    |license: &License| license.spdx.as_deref().is_some_and(|id| !id.contains('-'));
                match meant.filter(|license| !(names_holder && is_a_name(license))) {
                    Some(license) if !(names_holder && license.grants()) => {
                        named.push((value, license))
                    }
                    None if names_holder && is_from_easy => {}
                    None if names_holder => named.push((value, License::none())),
                    _ if seen.insert(value) => {
                        not_understood.push((term.name.to_owned(), value.to_owned()))
                    }
                    _ => {}
                }
            }
        }
        let mut license = the_one(named)?;
        if let Some(license) = license
            .as_ref()
            .filter(|_| not_understood.len() <= MAX_STATEMENTS)
        {
            not_understood
                .retain(|(_, value)| !prose::is_spelling_of(value, license, Beside::AnotherValue));
        }
        // What is not understood may grant a licence, so nothing says any more that there is none.
        license.take_if(|license| !not_understood.is_empty() && !license.grants());
        Ok(Rights {
            license,
            not_understood,
        })
    }
}

fn has_part(term: &TermKey, parts: &str) -> bool {
    let name = term.name().to_lowercase().replace(['_', '-'], "");
    let name = OTHER_WORDS
        .iter()
        .fold(name, |name, word| name.replace(word, ""));
    parts.split(' ').any(|part| name.contains(part))
}

fn is_among(term: &TermKey, list: &[String]) -> bool {
    list.iter().any(|own| TermKey::new(own) == *term)
}

fn is_consent(value: &str) -> bool {
    value.eq_ignore_ascii_case("accept")
}

fn is_access_level(value: &str) -> bool {
    let level = typed::key(value).replace([' ', '.'], "");
    ACCESS_LEVELS.contains(&level.trim_end_matches("access"))
        || (!value.contains(' ')
            && ACCESS_VOCABULARIES
                .iter()
                .any(|known| value.contains(known)))
}

/// The licence among `named`, or else the rights statement, or else "none".
///
/// "In Copyright" beside a licence contradicts nothing: only a copyright holder can license.
fn the_one(mut named: Vec<(&str, License)>) -> Result<Option<License>, Invalid> {
    let weight = |license: &License| (license.grants(), license.is_statement());
    let heaviest = named.iter().map(|(_, license)| weight(license)).max();
    named.retain(|(_, license)| Some(weight(license)) == heaviest);
    // A port's id, or one that allows later versions, is longer than that of the plain licence.
    let exactness = |license: &License| {
        (
            license.spdx.as_ref().map_or(usize::MAX, String::len),
            license.name.is_some(),
        )
    };
    let Some((_, first)) = named
        .iter()
        .rev()
        .max_by_key(|(_, license)| exactness(license))
    else {
        return Ok(None);
    };
    let agrees = |(value, other): &&(&str, License)| {
        is_same(other, first) || prose::is_spelling_of(value, first, Beside::AnotherValue)
    };
    if let Some((_, other)) = named.iter().find(|named| !agrees(named)) {
        let [first, other] = [first, other].map(|license| shorten(&license.url, 200));
        let problem =
            format!("it names two licences, {first} and {other}; remove one, or give `license`");
        return Err(Invalid::new("data.metadata", problem));
    }
    Ok(Some(first.clone()))
}

#[cfg(test)]
mod tests {
    use serde_json::{Value, json};

    use super::*;

    const BY: &str = "http://creativecommons.org/licenses/by/4.0/";

    /// The licence, and a question mark for each statement that is not understood.
    fn stated(settings: &LicenseSettings, metadata: Value) -> String {
        let rights = settings
            .stated(None, &serde_json::from_value(metadata).unwrap())
            .unwrap();
        let short = |license: License| license.spdx.or(license.name).unwrap_or(license.url);
        rights.license.map(short).unwrap_or_default() + &"?".repeat(rights.not_understood.len())
    }

    #[test]
    fn a_statement_is_a_licence_or_none_or_not_understood() {
        let in_copyright = "http://rightsstatements.org/vocab/InC/1.0/";
        let open_government =
            "https://www.nationalarchives.gov.uk/doc/open-government-licence/version/3/";
        for (metadata, meant) in [
            (json!({ "dc.title": "CC0" }), ""),
            (
                json!({ "dcterms.license": "accept", "dc.rights": "OPEN_ACCESS", "dcterms.rightsHolder": "Vos" }),
                "",
            ),
            (
                json!({ "dcterms.accessRights": "OPEN_ACCESS", "dcterms.rightsHolder": "Vos" }),
                "",
            ),
            (
                json!({ "dcterms.accessRights": "Open Access", "dcterms.rightsHolder": "Vos" }),
                "none",
            ),
            (json!({ "dc.rights": "All rights reserved" }), "none"),
            (json!({ "dc.rights.holder": "MIT" }), "none"),
            (
                json!({ "dc.rights": ["info:eu-repo/semantics/openAccess", "Open Access"] }),
                "none",
            ),
            (json!({ "dc.rights": "CC BY" }), "?"),
            (json!({ "dc.contributor.playwright": "Ibsen" }), ""),
            (
                json!({ "dc.rights": "All rights reserved", "dc.rights.metadata": "CC0" }),
                "none",
            ),
            (
                json!({ "dcterms.license": "accept", "dcterms.rightsHolder": "All rights reserved" }),
                "none",
            ),
            (json!({ "dc.rights.holder": BY }), "?"),
            (
                json!({ "dataverse.termsOfAccess": "No commercial use", "dc.derechos": "Libre" }),
                "??",
            ),
            (
                json!({ "dc.rights": ["Noncommercial 4.0", "Atribución-NoComercial 4.0", BY] }),
                "CC-BY-4.0??",
            ),
            (
                json!({ "dc.rights": ["CC BY 3.0", "https://creativecommons.org/licenses/by/3.0/nl/"] }),
                "CC-BY-3.0-NL",
            ),
            (json!({ "dc.rights": ["© Vos", "Ask us"] }), "?"),
            (json!({ "local.Terms_Of_Use": "Intel" }), "?"),
            (
                json!({ "dc.rights.license": "https://example.org/terms" }),
                "?",
            ),
            (
                json!({ "dc.rights.uri": [BY, "https://example.org/policy"] }),
                "CC-BY-4.0?",
            ),
            (json!({ "oaire.license.condition": BY }), "CC-BY-4.0"),
            (
                json!({ "DC.Rights.URI[*]": BY, "dc.rights": ["CC BY", "Atribución 4.0 Internacional", "© Vos"] }),
                "CC-BY-4.0",
            ),
            (
                json!({ "dc.rights": "OGL-UK-3.0", "dc.rights.uri": open_government }),
                "OGL-UK-3.0",
            ),
            (
                json!({ "dc.rights": ["Apache-2.0", "https://www.apache.org/licenses/LICENSE-2.0"] }),
                "Apache-2.0",
            ),
            (
                json!({ "dcterms.license": ["http://opensource.org/licenses/MIT", "MIT"] }),
                "MIT",
            ),
            (json!({ "dc.rights.uri": [in_copyright, BY] }), "CC-BY-4.0"),
            (
                json!({ "dc.rights.uri": in_copyright, "dc.rights": "© Vos" }),
                "In Copyright",
            ),
        ] {
            assert_eq!(
                stated(&Default::default(), metadata.clone()),
                meant,
                "{metadata}"
            );
        }
    }

    #[test]
    fn two_licences_are_refused_unless_the_record_chooses() {
        let two = json!({ "dc.rights.uri": BY, "dcterms.license": "CC-BY-NC-4.0" });
        let (two, settings) = (
            serde_json::from_value(two).unwrap(),
            LicenseSettings::default(),
        );
        assert!(
            settings
                .stated(None, &two)
                .unwrap_err()
                .problem
                .contains("two licences")
        );
        let chosen = settings.stated(Some(License::cc0()), &two).unwrap();
        assert_eq!(chosen.license, Some(License::cc0()));
    }

    #[test]
    fn an_archive_has_terms_and_phrases_of_its_own() {
        let settings = json!({
            "terms": ["local.gebruik"], "ignored_terms": ["local.rights.checked"],
            "phrases": [{ "phrase": "Vrij mét bronvermelding", "license": "CC-BY-4.0" }],
        });
        let settings = serde_json::from_value(settings).unwrap();
        for (metadata, meant) in [
            (
                json!({ "local.gebruik": "vrij  me\u{301}t bronvermelding." }),
                "CC-BY-4.0",
            ),
            (json!({ "local.gebruik": "Op aanvraag" }), "?"),
            (json!({ "local.rights.checked": "yes" }), ""),
        ] {
            assert_eq!(stated(&settings, metadata), meant);
        }
    }
}
