//! Whether a render makes a new version.
//!
//! A fingerprint has one digest for what each key of the record prints as, and one for the
//! template set. It leaves out the time of the render. Fingerprints are stored, so computing one
//! differently would give every dataset a new version at its next event.

use std::collections::{BTreeMap, BTreeSet};

use serde::{Deserialize, Serialize};

use super::Content;
use crate::text::sha256;

/// The entry for the template set. The other entries are named after the record's keys.
const TEMPLATE: &str = "template";

/// An entry that is present only if the PDF shows placeholders for characters that no font had.
const FONTS: &str = "fonts";

#[derive(Debug, Clone, PartialEq, Serialize, Deserialize)]
pub struct Fingerprint(BTreeMap<String, String>);

/// A version that is to be stored.
#[derive(Debug, PartialEq)]
pub struct NewVersion {
    pub fingerprint: Fingerprint,
    /// The entries that differ from the version before.
    pub changed: Vec<String>,
}

impl Fingerprint {
    pub(super) fn new(content: &Content, template_digest: &str) -> Self {
        let keys = content
            .digests()
            .into_iter()
            .map(|(key, digest)| (key.to_string(), digest));
        Self(
            keys.chain([(TEMPLATE.to_owned(), template_digest.to_owned())])
                .collect(),
        )
    }

    /// Whether rendering this content could make a new version after `latest`. Content with
    /// missing characters is rendered again, in case a font has been installed since.
    pub fn needs_render(&self, latest: Option<&Self>) -> bool {
        !self.changed_since(latest).is_empty() || latest.is_some_and(Self::lacks_fonts)
    }

    /// The version that a finished render makes, or nothing if it prints the same as `latest`.
    pub fn new_version(
        mut self,
        latest: Option<&Self>,
        missing_glyphs: bool,
    ) -> Option<NewVersion> {
        let mut changed = self.changed_since(latest);
        if changed.is_empty() && !missing_glyphs && latest.is_some_and(Self::lacks_fonts) {
            changed.push(FONTS.into());
        }
        if missing_glyphs {
            self.0.insert(FONTS.into(), "missing".into());
        }
        (!changed.is_empty()).then_some(NewVersion {
            fingerprint: self,
            changed,
        })
    }

    /// The entries that differ from `earlier`; every entry if there is nothing earlier.
    fn changed_since(&self, earlier: Option<&Self>) -> Vec<String> {
        let before = |key: &str| earlier.and_then(|earlier| earlier.0.get(key));
        // Some entries are there only while the record has their key, so one may have gone.
        let keys: BTreeSet<_> = earlier
            .into_iter()
            .chain([self])
            .flat_map(|either| either.0.keys())
            .collect();
        let differs = |key: &&String| *key != FONTS && self.0.get(*key) != before(key);
        keys.into_iter().filter(differs).cloned().collect()
    }

    fn lacks_fonts(&self) -> bool {
        self.0.contains_key(FONTS)
    }

    pub fn digest(&self) -> String {
        sha256(self.0.values().map(String::as_str).collect::<String>())
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    fn of(files: &str) -> Fingerprint {
        Fingerprint(
            [
                ("files".into(), files.into()),
                (TEMPLATE.into(), "t".into()),
            ]
            .into(),
        )
    }

    #[test]
    fn the_first_version_changes_everything() {
        assert!(of("a").needs_render(None));
        assert_eq!(
            of("a").new_version(None, false).unwrap().changed,
            ["files", "template"]
        );
    }

    #[test]
    fn only_other_content_makes_another_version() {
        let latest = Some(&of("a"));
        assert!(!of("a").needs_render(latest));
        assert_eq!(of("a").new_version(latest, false), None);
        assert!(of("b").needs_render(latest));
        let expected = NewVersion {
            fingerprint: of("b"),
            changed: vec!["files".into()],
        };
        assert_eq!(of("b").new_version(latest, false), Some(expected));
    }

    #[test]
    fn a_key_that_is_no_longer_printed_is_a_change() {
        let mut with_handle = of("a");
        with_handle.0.insert("handle".into(), "h".into());
        assert_eq!(
            of("a")
                .new_version(Some(&with_handle), false)
                .unwrap()
                .changed,
            ["handle"]
        );
    }

    #[test]
    fn missing_characters_make_one_more_version_once_a_font_has_them() {
        let with_boxes = of("a").new_version(None, true).unwrap().fingerprint;
        assert!(of("a").needs_render(Some(&with_boxes)));
        assert_eq!(of("a").new_version(Some(&with_boxes), true), None);
        let expected = NewVersion {
            fingerprint: of("a"),
            changed: vec!["fonts".into()],
        };
        assert_eq!(
            of("a").new_version(Some(&with_boxes), false),
            Some(expected)
        );
    }
}
