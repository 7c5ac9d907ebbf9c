//! Which licence a record states: in `license`, or else in its metadata.

use url::Url;

use super::tools::ToolPath;
use super::{Catalogue, typed};
use crate::dataset::{Category, License, LicenseChoice, Metadata};
use crate::text::{Invalid, shorten};

const TERMS: [&str; 5] = [
    "dcterms.license",
    "dc.rights.license",
    "dc.rights.uri",
    "dc.rights",
    "dcterms.rights",
];

/// The SPDX ids without a version that free text can be trusted to mean. Others, such as `Intel`
/// or `Fair`, are also ordinary words.
const PLAIN_IDS: [&str; 5] = ["MIT", "ISC", "Unlicense", "Zlib", "WTFPL"];

/// Where the makers of some licences publish them, with their SPDX ids.
const HOME_PAGES: [(&str, &str); 8] = [
    ("apache.org/licenses/license-2.0", "apache-2.0"),
    ("gnu.org/licenses/gpl-3.0", "gpl-3.0"),
    ("gnu.org/licenses/lgpl-3.0", "lgpl-3.0"),
    ("gnu.org/licenses/agpl-3.0", "agpl-3.0"),
    ("gnu.org/licenses/old-licenses/gpl-2.0", "gpl-2.0"),
    ("opendatacommons.org/licenses/odbl", "odbl-1.0"),
    ("opendatacommons.org/licenses/by", "odc-by-1.0"),
    ("opendatacommons.org/licenses/pddl", "pddl-1.0"),
];

/// Vocabularies of access levels, whose values appear in the same metadata terms as licences.
const ACCESS_VOCABULARIES: [&str; 3] = [
    "purl.org/coar/access_right",
    "vocabularies.coar-repositories.org/access_rights",
    "eu-repo/semantics/",
];

/// Why a text names no licence.
enum Unknown {
    Text,
    /// It is the address of a licence that does not exist.
    Address(&'static str),
}

impl Catalogue {
    /// The licence that a record's `license` means.
    pub fn resolve(
        &self,
        choice: &LicenseChoice,
        fixed_jurisdiction: Option<&str>,
    ) -> Result<License, Invalid> {
        let given = match choice {
            LicenseChoice::Text(given) => given,
            LicenseChoice::Answers(choice) => {
                let issued = self.issue(&choice.class, &choice.answers, fixed_jurisdiction);
                return issued.map_err(|refusal| match refusal {
                    super::Refusal::UnknownClass(problem) => {
                        Invalid::new("data.license.class", problem)
                    }
                    super::Refusal::BadAnswer(problem) => {
                        Invalid::new("data.license.answers", problem)
                    }
                });
            }
        };
        self.named(given).map_err(|unknown| {
            let problem = match unknown {
                Unknown::Address(problem) => problem,
                Unknown::Text => {
                    "does not name a licence; give its URL, its SPDX id, a name with a version \
                     such as `CC BY 4.0`, or `none`"
                }
            };
            Invalid::new(
                "data.license",
                format!("`{}` {problem}", shorten(given, 200)),
            )
        })
    }

    /// Whether a refreshed catalogue might know a choice that the built-in one refuses.
    pub fn another_may_know(choice: &LicenseChoice) -> bool {
        match choice {
            LicenseChoice::Answers(_) => true,
            LicenseChoice::Text(text) => address(text)
                .as_ref()
                .and_then(ToolPath::from_url)
                .is_some(),
        }
    }

    fn named(&self, text: &str) -> Result<License, Unknown> {
        if text.eq_ignore_ascii_case("none") {
            return Ok(License::none());
        }
        let Some(url) = address(text) else {
            let has_id =
                |id: &Option<String>| id.as_ref().is_some_and(|id| id.eq_ignore_ascii_case(text));
            let by_id = self
                .tools
                .iter()
                .find(|(_, tool)| has_id(&tool.spdx))
                .map(|(path, _)| path);
            let tool = by_id
                .or_else(|| typed::find(&self.tools, text))
                .and_then(|path| self.license(path));
            return tool.or_else(|| spdx_license(text)).ok_or(Unknown::Text);
        };
        if let Some(path) = ToolPath::from_url(&url) {
            let problem = "is not a Creative Commons licence; check its unit, version and port";
            return self.license(&path).ok_or(Unknown::Address(problem));
        }
        if License::is_statement_address(&url) {
            let problem = "is not one of the statements of rightsstatements.org; check its id";
            return License::statement(&url).ok_or(Unknown::Address(problem));
        }
        Ok(License {
            url: text.to_owned(),
            name: None,
            spdx: None,
        })
    }
}

/// Reads `text` as a URL. Any text with a colon parses as one, so most schemes must have a host.
fn address(text: &str) -> Option<Url> {
    let is_known_host = ["creativecommons.org/", "rightsstatements.org/"]
        .iter()
        .any(|host| text.trim_start_matches("www.").starts_with(host));
    let url = Url::parse(&if is_known_host {
        format!("https://{text}")
    } else {
        text.to_owned()
    })
    .ok()?;
    let is_name = ["urn", "doi", "hdl", "info"].contains(&url.scheme())
        && !text.contains(char::is_whitespace);
    (url.has_host() || is_name).then_some(url)
}

fn spdx_license(id: &str) -> Option<License> {
    let listed = spdx::identifiers::LICENSES
        .iter()
        .find(|listed| listed.name.eq_ignore_ascii_case(id) && listed.name != "NOASSERTION")?;
    Some(License {
        url: format!("https://spdx.org/licenses/{}.html", listed.name),
        name: Some(listed.full_name.into()),
        spdx: Some(listed.name.into()),
    })
}

/// A key that is the same for two mentions of one licence, however each is spelt.
fn identity(license: &License) -> String {
    let url = license.url.to_lowercase();
    let url = url
        .split_once("://")
        .map_or(&*url, |(_, rest)| rest)
        .trim_start_matches("www.")
        .trim_end_matches('/');
    let lists = [
        "spdx.org/licenses/",
        "opensource.org/licenses/",
        "opensource.org/license/",
    ];
    let listed = lists
        .iter()
        .find_map(|list| url.strip_prefix(list))
        .map(|id| id.trim_end_matches(".html"))
        .or_else(|| Some(HOME_PAGES.iter().find(|(page, _)| url.starts_with(page))?.1));
    license
        .spdx
        .as_deref()
        .or(listed)
        .unwrap_or(url)
        .to_lowercase()
}

/// Whether a value in a term about rights in general is meant as a licence. Such terms also hold
/// the names of rights holders, and links to their copyright pages.
fn is_meant_as_license(value: &str, read: &License) -> bool {
    match (&read.name, &read.spdx) {
        (None, _) => value.to_lowercase().contains("licen"),
        (_, Some(id)) => id.contains(|c: char| c.is_ascii_digit()) || PLAIN_IDS.contains(&&**id),
        _ => true,
    }
}

/// What a record states. `chosen` is what its `license` was resolved to, and wins if it is there.
///
/// `None` means that it states nothing, so that a default may apply. Metadata is read with the
/// built-in catalogue, so that no refresh can change an agreement.
pub fn stated_license(
    chosen: Option<License>,
    metadata: &Metadata,
) -> Result<Option<License>, Invalid> {
    let catalogue = Catalogue::built_in();
    match chosen {
        // The first release stored any text with a colon as an address, and knew no rights
        // statements. So a stored licence that has no name is resolved again.
        Some(License {
            url, name: None, ..
        }) if url != License::none().url => {
            return catalogue.resolve(&LicenseChoice::Text(url), None).map(Some);
        }
        Some(license) => return Ok(Some(license)),
        None => {}
    }
    let (mut named, mut says_something) = (Vec::<License>::new(), false);
    for (term, value) in TERMS.into_iter().flat_map(|term| {
        metadata
            .values(term)
            .into_iter()
            .map(move |value| (term, value))
    }) {
        // EASY keeps its access category and the depositor's consent in these terms.
        if value.eq_ignore_ascii_case("accept") || value.parse::<Category>().is_ok() {
            continue;
        }
        says_something = true;
        let is_prose = value.contains(char::is_whitespace) && value.contains("://");
        if is_prose
            || ACCESS_VOCABULARIES
                .iter()
                .any(|vocabulary| value.contains(vocabulary))
        {
            continue;
        }
        match catalogue.named(value) {
            Ok(license) if license == License::none() => {}
            Ok(license) if term.ends_with("license") || is_meant_as_license(value, &license) => {
                named.push(license)
            }
            Ok(_) | Err(Unknown::Text) => {}
            Err(Unknown::Address(problem)) => {
                let problem = format!("`{}` {problem}, or give `license`", shorten(value, 200));
                return Err(Invalid::new(format!("data.metadata.{term}"), problem));
            }
        }
    }
    // "In Copyright" beside a licence contradicts nothing: only a copyright holder can license.
    if named.iter().any(|license| !license.is_statement()) {
        named.retain(|license| !license.is_statement());
    }
    let Some(first) = named.first() else {
        return Ok(says_something.then(License::none));
    };
    match named
        .iter()
        .find(|other| identity(other) != identity(first))
    {
        None => Ok(named
            .iter()
            .find(|license| license.name.is_some())
            .or(Some(first))
            .cloned()),
        Some(other) => {
            let [first, other] = [first, other].map(|license| shorten(&license.url, 200));
            let problem = format!(
                "it names two licences, {first} and {other}; remove one, or give `license`"
            );
            Err(Invalid::new("data.metadata", problem))
        }
    }
}

#[cfg(test)]
mod tests {
    use serde_json::{Value, json};

    use super::*;

    fn short(license: License) -> String {
        license.spdx.or(license.name).unwrap_or(license.url)
    }

    #[test]
    fn a_licence_is_read_as_people_write_it() {
        let resolve =
            |text: &str| Catalogue::built_in().resolve(&LicenseChoice::Text(text.into()), None);
        for (text, meant) in [
            ("CC BY-NC 4.0", "CC-BY-NC-4.0"),
            ("cc-by nc sa 3.0 DE", "CC-BY-NC-SA-3.0-DE"),
            ("CC BY 4", "CC-BY-4.0"),
            ("Attribution-ShareAlike (CC BY-SA 4.0)", "CC-BY-SA-4.0"),
            ("CC0", "CC0-1.0"),
            ("CC0 1.0 Universal", "CC0-1.0"),
            (
                "Attribution-NonCommercial-NoDerivatives 4.0 International",
                "CC-BY-NC-ND-4.0",
            ),
            (
                "Creative Commons Attribution 4.0 International License (CC BY 4.0)",
                "CC-BY-4.0",
            ),
            ("Attribution 3.0 United States", "CC-BY-3.0-US"),
            ("https://creativecommons.org/licences/by/4.0/", "CC-BY-4.0"),
            ("creativecommons.org/licenses/by/4.0", "CC-BY-4.0"),
            ("mit", "MIT"),
            ("odbl-1.0", "ODbL-1.0"),
            ("None", "none"),
            (
                "https://rightsstatements.org/page/InC-EDU/1.0/?language=en",
                "In Copyright - Educational Use Permitted",
            ),
        ] {
            assert_eq!(resolve(text).map(short).as_deref(), Ok(meant), "{text}");
        }
        for text in [
            "CC BY",
            "CC BY 5.0",
            "not CC BY 4.0",
            "CC BY 3.0 or 4.0",
            "CC BY-SA 4.0 / CC BY-NC 4.0",
            "CC BY 4.0, CC BY-ND 4.0",
            "Attribution-NonCommercial 4.0 (CC BY 4.0)",
            "Copyright: all rights reserved",
            "Copyright:2020",
            "http://rightsstatements.org/vocab/Free/1.0/",
        ] {
            assert!(resolve(text).is_err(), "{text}");
        }
    }

    #[test]
    fn the_metadata_names_one_licence_or_none() {
        let stated =
            |metadata: Value| stated_license(None, &serde_json::from_value(metadata).unwrap());
        let (by, in_copyright) = (
            "http://creativecommons.org/licenses/by/4.0/",
            "http://rightsstatements.org/vocab/InC/1.0/",
        );
        for (metadata, meant) in [
            (json!({ "dc.title": "CC0" }), None),
            (
                json!({ "dcterms.license": "accept", "dc.rights": "OPEN_ACCESS" }),
                None,
            ),
            (json!({ "dc.rights": "All rights reserved" }), Some("none")),
            (json!({ "dc.rights": "CC BY" }), Some("none")),
            (json!({ "dcterms.rights": "Intel" }), Some("none")),
            (
                json!({ "dc.rights.uri": "https://example.org/copyright" }),
                Some("none"),
            ),
            (
                json!({ "dc.rights.uri": [by, "https://example.org/policy"] }),
                Some("CC-BY-4.0"),
            ),
            (
                json!({ "dc.rights.license": "https://example.org/terms" }),
                Some("https://example.org/terms"),
            ),
            (
                json!({ "dc.rights": "Apache-2.0", "dc.rights.uri": "https://www.apache.org/licenses/LICENSE-2.0" }),
                Some("Apache-2.0"),
            ),
            (
                json!({ "dc.rights": ["info:eu-repo/semantics/openAccess", "http://purl.org/coar/access_right/c_abf2"] }),
                Some("none"),
            ),
            (
                json!({ "DC.Rights.URI": by, "dc.rights": ["Attribution 4.0 International", "© Vos"] }),
                Some("CC-BY-4.0"),
            ),
            (
                json!({ "dcterms.license": ["http://opensource.org/licenses/MIT", "MIT"] }),
                Some("MIT"),
            ),
            (
                json!({ "dc.rights.uri": [in_copyright, by] }),
                Some("CC-BY-4.0"),
            ),
            (
                json!({ "dc.rights.uri": in_copyright }),
                Some("In Copyright"),
            ),
        ] {
            assert_eq!(
                stated(metadata.clone()).unwrap().map(short).as_deref(),
                meant,
                "{metadata}"
            );
        }
        let two = json!({ "dc.rights.uri": by, "dcterms.license": "CC-BY-NC-4.0" });
        assert!(
            stated(two.clone())
                .unwrap_err()
                .problem
                .contains("two licences")
        );
        let chosen = stated_license(Some(License::cc0()), &serde_json::from_value(two).unwrap());
        assert_eq!(chosen, Ok(Some(License::cc0())));
    }
}
