//! DANS EASY as a source of records. It is only ever read.
//!
//! `emd`, `foxml` and `documents` read EASY's XML into the keys of a record. `fedora` fetches those
//! documents and the list of files, and `ldap` the depositor. `expand` uses them to fill the keys
//! that an event with `emd` or `fetch` leaves out.

mod documents;
pub mod emd;
pub mod expand;
mod fedora;
pub mod foxml;
mod ldap;
mod values;

use roxmltree::Node;

pub use fedora::{EasySettings, Fedora, FetchError, Progress, audiences_are_pending};
pub use ldap::{Directory, LdapSettings};

use crate::dataset::Key;
use crate::infra::{Dependency, DependencyKind};

pub const FEDORA: Dependency = Dependency::new("fedora", DependencyKind::Source);
pub const LDAP: Dependency = Dependency::new("ldap", DependencyKind::Source);

/// The record's keys that EASY knows beyond those of an EMD document.
pub const ADMINISTRATIVE_KEYS: [Key; 3] = [Key::Depositor, Key::Files, Key::Published];

#[derive(Debug, Clone, Copy, PartialEq)]
enum Namespace {
    Emd,
    Eas,
    Dc,
    DcTerms,
    Amd,
    FileMetadata,
    Foxml,
}

impl Namespace {
    fn parse(uri: &str) -> Option<Self> {
        // Some of EASY's own tools wrote these with https.
        Some(
            match uri
                .trim_start_matches("http://")
                .trim_start_matches("https://")
            {
                "easy.dans.knaw.nl/easy/easymetadata/" => Self::Emd,
                "easy.dans.knaw.nl/easy/easymetadata/eas/" => Self::Eas,
                "purl.org/dc/elements/1.1/" => Self::Dc,
                "purl.org/dc/terms/" => Self::DcTerms,
                "easy.dans.knaw.nl/easy/dataset-administrative-metadata/" => Self::Amd,
                "easy.dans.knaw.nl/easy/file-item-md/" => Self::FileMetadata,
                "info:fedora/fedora-system:def/foxml#" => Self::Foxml,
                _ => return None,
            },
        )
    }

    fn of(node: Node<'_, '_>) -> Option<Self> {
        Self::parse(node.tag_name().namespace()?)
    }

    fn names(self, node: Node<'_, '_>, name: &str) -> bool {
        node.is_element() && node.tag_name().name() == name && Self::of(node) == Some(self)
    }

    fn children<'a, 'i>(
        self,
        parent: Node<'a, 'i>,
        name: &'a str,
    ) -> impl Iterator<Item = Node<'a, 'i>> {
        parent
            .children()
            .filter(move |&child| self.names(child, name))
    }

    fn attribute<'a>(self, node: Node<'a, '_>, name: &str) -> Option<&'a str> {
        let mut attributes = node.attributes();
        let found = attributes.find(|attribute| {
            attribute.name() == name && attribute.namespace().and_then(Self::parse) == Some(self)
        });
        found.and_then(|attribute| crate::text::non_blank(attribute.value()))
    }
}
