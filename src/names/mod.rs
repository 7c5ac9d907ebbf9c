//! What datasets, objects, people and groups are called. A label never decides anything.
//!
//! Each source replaces its own labels, in the transaction that stores what they come from. So a
//! name goes when its object, its person or its record does. `find` reads them.

mod find;
mod reference;

use serde::Serialize;
use tokio_postgres::types::Json;
use uuid::Uuid;

pub use self::find::{Named, exactly, of, search};
pub use self::reference::Reference;
use crate::dataset::DatasetId;
use crate::event::{Entity, EntityState, ObjectType};
use crate::infra::Fault;
use crate::infra::postgres::{Sql, text_column};
use crate::text::keyword::keywords;
use crate::text::words::fold;
use crate::text::{join_present, non_blank, shorten};

const LONGEST_NAME: usize = 1000;
/// An index takes no key that is much longer, in bytes.
const LONGEST_KEY: usize = 1000;

keywords! {
    Kind as "kind" {
        Dataset = "dataset",
        Item = "item",
        Collection = "collection",
        Community = "community",
        Site = "site",
        File = "file",
        Person = "person",
        Group = "group",
    }
}

text_column!(Kind);

impl Kind {
    /// A bundle gets no label, since nearly all have the same few names.
    pub fn of_object(kind: ObjectType) -> Option<Self> {
        Some(match kind {
            ObjectType::Site => Self::Site,
            ObjectType::Community => Self::Community,
            ObjectType::Collection => Self::Collection,
            ObjectType::Item => Self::Item,
            ObjectType::Bundle => return None,
            ObjectType::Bitstream => Self::File,
        })
    }
}

/// The key that a whole name is found by, with its words in any order.
fn key_of_name(name: &str) -> Option<String> {
    let folded = fold(name);
    let mut words = Vec::from_iter(folded.split([' ', ',']).filter(|word| !word.is_empty()));
    words.sort_unstable();
    Some(format!("name {}", words.join(" "))).filter(|key| key.len() <= LONGEST_KEY)
}

#[derive(Debug, Serialize)]
pub struct Label {
    kind: Kind,
    id: String,
    name: Option<String>,
    detail: Option<String>,
    keys: Vec<String>,
    words: String,
}

impl Label {
    /// `keys` are handles, DOIs or e-mail addresses, of which the first is shown beside the name.
    /// Returns `None` if there is neither a name nor a key.
    pub fn new<'a>(
        kind: Kind,
        id: impl ToString,
        name: Option<&str>,
        keys: impl IntoIterator<Item = &'a str>,
    ) -> Option<Self> {
        let keys = keys.into_iter().filter_map(non_blank);
        let keys = Vec::from_iter(keys.filter(|key| key.len() <= LONGEST_KEY));
        let name = name.and_then(non_blank);
        let all = join_present(keys.iter().copied().map(Some).chain([name]), " ");
        let by_name = name.filter(|_| kind != Kind::File).and_then(key_of_name);
        (!all.is_empty()).then(|| Self {
            kind,
            id: id.to_string(),
            name: name.map(|name| shorten(name, LONGEST_NAME).into()),
            detail: keys.first().map(|&key| key.into()),
            keys: keys
                .iter()
                .map(|key| key.to_lowercase())
                .chain(by_name)
                .collect(),
            // A file is found through its item, and a dataset by its summary.
            words: match kind {
                Kind::File | Kind::Dataset => String::new(),
                Kind::Person => fold(&all),
                // Any number would be found in some handle, so those are only keys.
                _ => fold(name.unwrap_or_default()),
            },
        })
    }

    pub fn of_entity(Entity { id, state, .. }: &Entity) -> Option<Self> {
        let (kind, name) = match state {
            EntityState::Object(Some(object)) => (Kind::of_object(object.kind)?, &object.name),
            EntityState::Group(Some(group)) => (Kind::Group, &group.name),
            _ => return None,
        };
        Self::new(kind, id, name.as_deref(), [])
    }
}

/// Whose labels are replaced.
pub enum Scope<'a> {
    /// The follower's, in these ranges of UUIDs: the first of each, and the last.
    Dspace(&'a [Uuid], &'a [Uuid]),
    /// Those from the events of these objects, and of these groups.
    Events(&'a [&'a Entity]),
    Record(&'a DatasetId),
}

/// Makes `labels` the only ones in `scope`. It writes only the rows that differ.
pub async fn replace(sql: &impl Sql, scope: Scope<'_>, labels: &[Label]) -> Result<(), Fault> {
    let range = |first: &dyn ToString, last: &dyn ToString, is_group| {
        (first.to_string(), last.to_string(), is_group)
    };
    let (source, (firsts, lasts, are_groups)): (_, (Vec<_>, Vec<_>, Vec<_>)) = match scope {
        Scope::Dspace(firsts, lasts) => {
            let ranges = firsts.iter().zip(lasts);
            (
                "dspace".into(),
                ranges
                    .map(|(first, last)| range(first, last, false))
                    .collect(),
            )
        }
        Scope::Events(entities) => {
            let own =
                |it: &&Entity| range(&it.id, &it.id, matches!(it.state, EntityState::Group(_)));
            ("event".into(), entities.iter().map(own).collect())
        }
        Scope::Record(id) => {
            let ranges = [
                range(id, id, false),
                range(&Uuid::nil(), &Uuid::max(), false),
            ];
            (format!("record:{id}"), ranges.into_iter().collect())
        }
    };
    let statement = include_str!("replace.sql");
    sql.run(
        statement,
        &[&source, &firsts, &lasts, &are_groups, &Json(labels)],
    )
    .await
    .map(drop)
}

/// Folds some of the names that a migration has copied. Returns how many.
pub async fn fold_some(sql: &impl Sql) -> Result<usize, Fault> {
    let query = "SELECT id, name FROM label WHERE words IS NULL LIMIT 500";
    let found: Vec<(String, String)> = sql.all(query, &[]).await?;
    // One row at a time, so that this holds no lock while it waits for another.
    let statement = "
        UPDATE label SET words = $3, keys = $4
        WHERE (source, id, name) = ('event', $1, $2) AND words IS NULL";
    for (id, name) in &found {
        sql.run(
            statement,
            &[id, name, &fold(name), &Vec::from_iter(key_of_name(name))],
        )
        .await?;
    }
    Ok(found.len())
}
