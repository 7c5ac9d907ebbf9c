use std::fmt;
use std::str::FromStr;

use percent_encoding::{AsciiSet, NON_ALPHANUMERIC, percent_decode_str, utf8_percent_encode};

use crate::text::{non_blank, string_form};

const MAX_ID: usize = 512;

/// The publisher's name for a dataset, such as `easy-dataset:1042`.
#[derive(Debug, Clone, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub struct DatasetId(String);

string_form!(DatasetId, { "type": ["string", "integer"], "minLength": 1, "maxLength": MAX_ID }, or digits);

impl DatasetId {
    /// For a dataset that is rendered from a document that does not name it.
    pub const UNKNOWN: Self = Self(String::new());

    pub fn as_str(&self) -> &str {
        &self.0
    }
}

impl FromStr for DatasetId {
    type Err = String;

    fn from_str(id: &str) -> Result<Self, String> {
        match non_blank(id) {
            Some(id) if id.len() <= MAX_ID && !id.contains(char::is_control) => {
                Ok(Self(id.to_owned()))
            }
            _ => Err(format!(
                "give an id of 1 to {MAX_ID} bytes, without control characters"
            )),
        }
    }
}

impl fmt::Display for DatasetId {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(&self.0)
    }
}

/// A DOI, and the resolver to link it to if it came with one.
#[derive(Debug, Clone, PartialEq, Eq)]
pub struct Doi {
    name: String,
    resolver: Option<String>,
}

string_form!(Doi, { "type": "string", "description": "A DOI, bare or as its resolver's URL" });

const ESCAPED_IN_LINKS: &AsciiSet = &NON_ALPHANUMERIC
    .remove(b'/')
    .remove(b'.')
    .remove(b'-')
    .remove(b'_')
    .remove(b':');

impl Doi {
    pub fn new(name: &str, resolver: Option<&str>) -> Self {
        let on_the_web = |url: &&str| url.starts_with("https://") || url.starts_with("http://");
        // The two are stored as one URL, which can be split again only where `/10.` begins the
        // name.
        let resolver = resolver
            .filter(on_the_web)
            .filter(|_| name.starts_with("10."));
        Self {
            name: name.to_owned(),
            resolver: resolver.map(|url| url.trim_end_matches('/').to_owned()),
        }
    }

    /// The DOI itself; empty if a blank one was given.
    pub fn name(&self) -> &str {
        &self.name
    }

    pub fn link(&self) -> String {
        let resolver = self.resolver.as_deref().unwrap_or("https://doi.org");
        format!(
            "{resolver}/{}",
            utf8_percent_encode(&self.name, ESCAPED_IN_LINKS)
        )
    }
}

impl FromStr for Doi {
    type Err = std::convert::Infallible;

    fn from_str(text: &str) -> Result<Self, Self::Err> {
        let text = text.trim();
        let in_url = ["https://", "http://"]
            .iter()
            .find_map(|scheme| Some(scheme.len() + text.strip_prefix(scheme)?.find("/10.")?));
        if let Some(slash) = in_url {
            let name = percent_decode_str(&text[slash + 1..]).decode_utf8_lossy();
            return Ok(Self::new(&name, Some(&text[..slash])));
        }
        let labelled = text
            .split_at_checked(4)
            .filter(|(label, _)| label.eq_ignore_ascii_case("doi:"));
        Ok(Self::new(
            labelled.map_or(text, |(_, name)| name.trim_start()),
            None,
        ))
    }
}

impl fmt::Display for Doi {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self.resolver {
            Some(_) => f.write_str(&self.link()),
            None => f.write_str(&self.name),
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_doi_keeps_its_name_and_link_through_storage() {
        for (given, name, link) in [
            (
                "10.5072/a b#c",
                "10.5072/a b#c",
                "https://doi.org/10.5072/a%20b%23c",
            ),
            ("DOI: 10.5072/x", "10.5072/x", "https://doi.org/10.5072/x"),
            (
                "http://dx.doi.org/10.5072%2Fx",
                "10.5072/x",
                "http://dx.doi.org/10.5072/x",
            ),
            (
                "javascript:alert(1)",
                "javascript:alert(1)",
                "https://doi.org/javascript:alert%281%29",
            ),
        ] {
            let Ok(doi) = given.parse::<Doi>();
            assert_eq!((doi.name(), doi.link().as_str()), (name, link));
            assert_eq!(doi.to_string().parse(), Ok(doi));
        }
    }
}
