use std::fmt;
use std::str::FromStr;

use percent_encoding::{AsciiSet, NON_ALPHANUMERIC, percent_decode_str, utf8_percent_encode};

use crate::text::{non_blank, shorten, string_form};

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

fn link(resolver: &str, name: &str) -> String {
    format!("{resolver}/{}", utf8_percent_encode(name, ESCAPED_IN_LINKS))
}

/// Whether `text` could be the prefix of a DOI or a handle: the part before the slash.
fn is_prefix(text: &str) -> bool {
    !text.is_empty()
        && text
            .bytes()
            .all(|byte| byte.is_ascii_alphanumeric() || b".-_".contains(&byte))
}

/// The text after the first of `labels` that it starts with, in any letter case.
fn without_label<'a>(text: &'a str, labels: &[&str]) -> &'a str {
    let after = |label: &&str| {
        let (start, rest) = text.split_at_checked(label.len())?;
        start
            .eq_ignore_ascii_case(label)
            .then_some(rest.trim_start())
    };
    labels.iter().find_map(after).unwrap_or(text)
}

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

    /// The DOI's URL, or `None` if the name is not shaped like a DOI, as no resolver would know it.
    pub fn link(&self) -> Option<String> {
        let (prefix, suffix) = self.name.split_once('/')?;
        let is_doi = prefix.strip_prefix("10.").is_some_and(is_prefix) && !suffix.is_empty();
        is_doi.then(|| {
            link(
                self.resolver.as_deref().unwrap_or("https://doi.org"),
                &self.name,
            )
        })
    }

    /// The handle that was given in place of a DOI.
    pub fn as_handle(&self) -> Option<Handle> {
        let handle: Handle = self.name.parse().ok().filter(|_| self.link().is_none())?;
        handle
            .name
            .starts_with(|c: char| c.is_ascii_digit())
            .then_some(handle)
    }
}

impl FromStr for Doi {
    type Err = std::convert::Infallible;

    fn from_str(text: &str) -> Result<Self, Self::Err> {
        let text = without_label(text.trim(), &["doi:", "info:doi/"]);
        let in_url = ["https://", "http://"]
            .iter()
            .find_map(|scheme| Some(scheme.len() + text.strip_prefix(scheme)?.find("/10.")?));
        if let Some(slash) = in_url {
            let name = percent_decode_str(&text[slash + 1..]).decode_utf8_lossy();
            return Ok(Self::new(&name, Some(&text[..slash])));
        }
        Ok(Self::new(
            without_label(text, &["doi.org/", "dx.doi.org/", "www.doi.org/"]),
            None,
        ))
    }
}

impl fmt::Display for Doi {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match &self.resolver {
            Some(resolver) => f.write_str(&link(resolver, &self.name)),
            None => f.write_str(&self.name),
        }
    }
}

/// A handle such as `123456789/42`, and the address that resolves it.
#[derive(Debug, Clone, PartialEq, Eq)]
pub struct Handle {
    pub name: String,
    resolver: String,
}

string_form!(Handle, { "type": "string", "description": "A handle, bare or as a URL" });

impl Handle {
    pub fn link(&self) -> String {
        link(&self.resolver, &self.name)
    }
}

/// The position in `url` at which the handle begins. That is after `handle.net/` at the global
/// resolver, and after `/handle/` at a repository, which also resolves its unregistered handles.
///
/// A URL can contain both, because a handle's suffix is free text. A handle's prefix usually begins
/// with a digit, so the earlier position that has a digit is taken. If neither has one, the
/// position after `/handle/` is taken.
fn start_of_handle(url: &str) -> Option<usize> {
    let starts = ["/handle/", "handle.net/"].map(|mark| Some(url.find(mark)? + mark.len()));
    let mut starts = starts.into_iter().flatten();
    let is_number = |&start: &usize| url[start..].starts_with(|c: char| c.is_ascii_digit());
    starts.clone().filter(is_number).min().or(starts.next())
}

impl FromStr for Handle {
    type Err = String;

    fn from_str(text: &str) -> Result<Self, String> {
        let refuse = || {
            format!(
                "`{}` is not a handle; write it like 123456789/42",
                shorten(text, 80)
            )
        };
        let bare = without_label(text.trim(), &["hdl:", "info:hdl/", "hdl.handle.net/"]);
        let (resolver, name) = match without_label(bare, &["https://", "http://"]) {
            rest if rest.len() == bare.len() => ("https://hdl.handle.net", bare.into()),
            _ => {
                let start = start_of_handle(bare).ok_or_else(refuse)?;
                let path = bare[start..].split(['?', '#']).next().unwrap_or_default();
                (
                    &bare[..start - 1],
                    percent_decode_str(path).decode_utf8_lossy(),
                )
            }
        };
        let name = name.trim_end_matches('/');
        let is_handle = name
            .split_once('/')
            .is_some_and(|(prefix, suffix)| is_prefix(prefix) && !suffix.is_empty())
            && !name.contains(char::is_control);
        is_handle
            .then(|| Self {
                name: name.into(),
                resolver: resolver.into(),
            })
            .ok_or_else(refuse)
    }
}

impl fmt::Display for Handle {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(&self.link())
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
                "doi.org/10.5072/x",
                "10.5072/x",
                "https://doi.org/10.5072/x",
            ),
            ("javascript:alert(1)", "javascript:alert(1)", ""),
            ("to be assigned", "to be assigned", ""),
        ] {
            let Ok(doi) = given.parse::<Doi>();
            assert_eq!(
                (doi.name(), doi.link().unwrap_or_default().as_str()),
                (name, link)
            );
            assert_eq!(doi.as_handle(), None);
            assert_eq!(doi.to_string().parse(), Ok(doi));
        }
    }

    #[test]
    fn a_handle_is_read_bare_or_as_a_url_and_also_in_place_of_a_doi() {
        for (given, link) in [
            ("123456789/42", "https://hdl.handle.net/123456789/42"),
            ("hdl:123456789/42", "https://hdl.handle.net/123456789/42"),
            ("123456789/42/", "https://hdl.handle.net/123456789/42"),
            (
                "https://handle.net/handle/123456789/42%2F",
                "https://handle.net/handle/123456789/42",
            ),
            (
                "http://hdl.handle.net/123456789/42",
                "http://hdl.handle.net/123456789/42",
            ),
            (
                "https://example.org/xmlui/handle/123456789/42?show=full",
                "https://example.org/xmlui/handle/123456789/42",
            ),
        ] {
            let handle: Handle = given.parse().unwrap();
            assert_eq!(
                (handle.name.as_str(), handle.link().as_str()),
                ("123456789/42", link)
            );
            assert_eq!(handle.to_string().parse().as_ref(), Ok(&handle));
            assert_eq!(given.parse::<Doi>().unwrap().as_handle(), Some(handle));
        }
        assert!(
            "42".parse::<Handle>().is_err() && "https://example.org/a/b".parse::<Handle>().is_err()
        );
    }

    #[test]
    fn a_handle_whose_suffix_looks_like_a_resolver_reads_back() {
        for (given, name) in [
            ("1887/handle/4/5", "1887/handle/4/5"),
            (
                "https://example.org/handle/1887/handle.net/4/5",
                "1887/handle.net/4/5",
            ),
        ] {
            let handle: Handle = given.parse().unwrap();
            assert_eq!(handle.name, name);
            assert_eq!(handle.to_string().parse(), Ok(handle));
        }
    }
}
