//! "Is there any" questions. `query` finds the candidates, and the usual rules judge each.

use super::Subject;
use crate::event::Action::{Add, Read, Write};
use crate::event::ObjectType::{self, Bitstream, Collection, Community, Item};

#[derive(Debug, Clone, Copy, PartialEq, Eq, Hash, strum::Display)]
pub enum Search {
    #[strum(to_string = "the user administers a community")]
    AdministeredCommunity,
    #[strum(to_string = "the user administers a collection")]
    AdministeredCollection,
    #[strum(to_string = "the user may submit to a collection")]
    CollectionToSubmitTo,
    #[strum(to_string = "the user may map the item into another collection")]
    CollectionToMapTo,
    #[strum(to_string = "the user may edit an item")]
    ItemToEdit,
    #[strum(to_string = "the item has a file that the user may not read")]
    UnreadableFile,
}

impl Search {
    pub fn kind(self) -> ObjectType {
        match self {
            Self::AdministeredCommunity => Community,
            Self::AdministeredCollection | Self::CollectionToSubmitTo | Self::CollectionToMapTo => {
                Collection
            }
            Self::ItemToEdit => Item,
            Self::UnreadableFile => Bitstream,
        }
    }

    /// Whether `found` is what is sought, for a question that is about `origin`.
    pub fn accepts(self, found: Subject<'_>, origin: Subject<'_>) -> bool {
        let submits = || (found.direct(Read) && found.direct(Add)) || found.admin();
        found.is(self.kind())
            && match self {
                Self::AdministeredCommunity | Self::AdministeredCollection => {
                    found.logged_in() && found.admin()
                }
                Self::CollectionToSubmitTo => submits(),
                Self::CollectionToMapTo => {
                    found.id() != origin.parent().id()
                        && submits()
                        && (found.can(Write)
                            || found
                                .ancestors()
                                .any(|above| above.can(Write) || above.can(Add)))
                }
                // DSpace does not list unfinished items for editing.
                Self::ItemToEdit => {
                    found.is_installed()
                        && ((found.direct(Read) && found.direct(Write)) || found.admin())
                }
                Self::UnreadableFile => {
                    found.holder().is_original_bundle()
                        && found.parent().id() == origin.id()
                        && !found.can(Read)
                }
            }
    }
}
