//! The objects, groups and names that the rows of some buckets describe.

use std::collections::{BTreeMap, BTreeSet};

use tokio_postgres::types::FromSqlOwned;
use tokio_postgres::{Error, Row};
use uuid::Uuid;

use super::database::Snapshot;
use super::oddity::{Kind, Oddities};
use super::policy::{self, PolicyRow};
use super::publish::Description;
use super::row_kinds::RowKind;
use super::statements::Terms;
use crate::dataset::Metadata;
use crate::event::{Group, GroupRole, ItemState, Object, ObjectType, SubjectKind, Version};
use crate::infra::postgres::FromRow;
use crate::names::{self, Label};
use crate::text::join_present;

/// Marks what the follower published, so that it never deletes another publisher's.
pub const ORIGIN: &str = "dspace";

/// The rows, each with its kind, by the UUID that they are about.
pub type RowsById = BTreeMap<Uuid, Vec<(RowKind, Row)>>;

#[derive(Default)]
pub struct Entities {
    pub present: Vec<Description>,
    /// Files that DSpace itself has marked as deleted. Unlike a row that is merely absent, that
    /// cannot be an accident of a restore.
    pub deleted: BTreeSet<Uuid>,
    pub oddities: Oddities,
    /// The names of objects and people. A group's name is in its event.
    pub labels: Vec<Label>,
    /// The statements of every item, and of the files that have any.
    pub statements: Vec<(Uuid, Metadata)>,
}

struct Rows<'a> {
    id: Uuid,
    all: &'a [(RowKind, Row)],
}

impl Rows<'_> {
    fn of(&self, row_kind: RowKind) -> impl Iterator<Item = &Row> {
        self.all
            .iter()
            .filter(move |(from, _)| *from == row_kind)
            .map(|(_, row)| row)
    }

    fn has(&self, row_kind: RowKind) -> bool {
        self.of(row_kind).next().is_some()
    }

    /// The values of a column that are not NULL.
    fn values<T: FromSqlOwned + Ord>(
        &self,
        row_kind: RowKind,
        column: &str,
    ) -> Result<BTreeSet<T>, Error> {
        let values = self
            .of(row_kind)
            .map(|row| row.try_get::<_, Option<T>>(column));
        values.filter_map(Result::transpose).collect()
    }

    fn is_true(&self, row_kind: RowKind, column: &str) -> Result<bool, Error> {
        Ok(self.values::<bool>(row_kind, column)?.contains(&true))
    }

    /// The value that comes first, of some rows of metadata.
    fn first_value(&self, row_kind: RowKind) -> Result<Option<String>, Error> {
        let mut values: Vec<(Option<i32>, String)> = Vec::new();
        for row in self.of(row_kind) {
            let (place, text): (_, Option<_>) = (row.try_get("place")?, row.try_get("text_value")?);
            values.extend(text.map(|text| (place, text)));
        }
        Ok(values.into_iter().min().map(|(_, text)| text))
    }

    fn label(&self, kind: names::Kind) -> Result<Option<Label>, Error> {
        let keys = [
            (RowKind::Handle, "handle"),
            (RowKind::Doi, "doi"),
            (RowKind::Person, "email"),
        ];
        let keys = keys.map(|(row_kind, column)| self.values::<String>(row_kind, column));
        let keys = keys.into_iter().collect::<Result<Vec<_>, _>>()?;
        let parts = [RowKind::Title, RowKind::FirstName, RowKind::LastName];
        let parts = parts
            .map(|part| self.first_value(part))
            .into_iter()
            .collect::<Result<Vec<_>, _>>()?;
        let name = join_present(parts.iter().map(Option::as_deref), " ");
        Ok(Label::new(
            kind,
            self.id,
            Some(&name),
            keys.iter().flatten().map(String::as_str),
        ))
    }

    /// Returns the parent. Of several, DSpace takes any, but heeds custom policies if one of them
    /// is installed. So this takes the least UUID among those that are no drafts, if there are any.
    fn parent(
        &self,
        row_kind: RowKind,
        column: &str,
        odd: &mut Oddities,
    ) -> Result<Option<Uuid>, Error> {
        let parents = self.values::<Uuid>(row_kind, column)?;
        let drafts = match row_kind {
            RowKind::BundleParent => self.values(RowKind::DraftOfBundle, column)?,
            RowKind::FileParent => self.values(RowKind::DraftOfFile, column)?,
            _ => BTreeSet::new(),
        };
        let taken = parents.difference(&drafts).next().or(parents.first());
        if let Some(taken) = taken.filter(|_| parents.len() > 1) {
            odd.note(
                Kind::SeveralParents,
                self.id,
                format!("it has {} parents, and {taken} is taken", parents.len()),
            );
        }
        Ok(taken.copied())
    }
}

impl Entities {
    pub fn new(snapshot: &Snapshot<'_>, rows: &RowsById, terms: &Terms) -> Result<Self, Error> {
        let mut entities = Self::default();
        for (&id, all) in rows {
            let rows = Rows { id, all };
            if rows.is_true(RowKind::File, "deleted")? {
                entities.deleted.insert(id);
            } else if let Some(object) = object(snapshot, &rows, &mut entities.oddities)? {
                let stated = rows.of(RowKind::Statement).map(|row| {
                    let text: Option<String> = row.try_get("text_value")?;
                    Ok((row.try_get("metadata_field_id")?, text.unwrap_or_default()))
                });
                let stated = stated.collect::<Result<Vec<_>, Error>>()?;
                if object.kind == ObjectType::Item
                    || (object.kind == ObjectType::Bitstream && !stated.is_empty())
                {
                    entities.statements.push((id, terms.metadata(stated)));
                }
                if let Some(kind) = names::Kind::of_object(object.kind) {
                    entities.labels.extend(rows.label(kind)?);
                }
                entities
                    .present
                    .push(Description::new(SubjectKind::Object, id, &object));
            } else if let Some(row) = rows.of(RowKind::Group).next() {
                let subgroups = rows.values(RowKind::Subgroup, "child_id")?.into_iter();
                let mut group = Group::new(id, ORIGIN);
                group.name = row.try_get("name")?;
                (group.role, group.parent) = role(&rows, group.name.as_deref())?.unzip();
                group.members = Some(
                    rows.values(RowKind::Member, "eperson_id")?
                        .into_iter()
                        .collect(),
                );
                group.subgroups = Some(subgroups.map(|id| policy::group(snapshot, id)).collect());
                entities
                    .present
                    .push(Description::new(SubjectKind::Group, id, &group));
            } else if rows.has(RowKind::Person) {
                entities.labels.extend(rows.label(names::Kind::Person)?);
            } else {
                for _ in rows.of(RowKind::Policy) {
                    entities.oddities.note(
                        Kind::NoObject,
                        id,
                        "a policy is on an object that does not exist, and is left out",
                    );
                }
            }
        }
        Ok(entities)
    }
}

/// Returns a group's role: the first that fits, in DSpace's order. DSpace takes reviewers for a
/// collection's own only if they review for no other, and knows default readers by their name.
fn role(rows: &Rows<'_>, name: Option<&str>) -> Result<Option<(GroupRole, Uuid)>, Error> {
    let of = |role, row_kind| {
        Ok::<_, Error>(
            rows.values(row_kind, "uuid")?
                .pop_first()
                .map(|id| (role, id)),
        )
    };
    let reviewed = Vec::from_iter(rows.values(RowKind::Reviewers, "collection_id")?);
    let by_default = || {
        let (collection, rest) = name?.strip_prefix("COLLECTION_")?.split_once('_')?;
        let is_default = ["ITEM_DEFAULT_READ", "BITSTREAM_DEFAULT_READ"].contains(&rest);
        Some((
            GroupRole::DefaultReaders,
            collection.parse().ok().filter(|_| is_default)?,
        ))
    };
    Ok(of(GroupRole::Submitters, RowKind::Submitters)?
        .or(of(GroupRole::Administrators, RowKind::CollectionAdmins)?)
        .or_else(|| match reviewed[..] {
            [] => by_default(),
            [collection] => Some((GroupRole::Reviewers, collection)),
            _ => None,
        })
        .or(of(GroupRole::Administrators, RowKind::CommunityAdmins)?))
}

fn object(
    snapshot: &Snapshot<'_>,
    rows: &Rows<'_>,
    odd: &mut Oddities,
) -> Result<Option<Object>, Error> {
    let found = rows.all.iter().find_map(|(row_kind, row)| {
        let kind = match row_kind {
            RowKind::Site => ObjectType::Site,
            RowKind::Community => ObjectType::Community,
            RowKind::Collection => ObjectType::Collection,
            RowKind::Item => ObjectType::Item,
            RowKind::Bundle => ObjectType::Bundle,
            RowKind::File => ObjectType::Bitstream,
            _ => return None,
        };
        Some((kind, row))
    });
    let Some((kind, row)) = found else {
        return Ok(None);
    };
    let mut object = Object::new(rows.id, kind, ORIGIN);
    object.parent = match kind {
        ObjectType::Site => None,
        ObjectType::Community => rows.parent(RowKind::CommunityParent, "parent_comm_id", odd)?,
        ObjectType::Collection => rows.parent(RowKind::CollectionParent, "community_id", odd)?,
        ObjectType::Item => {
            let (state, parent) = state_and_parent(rows, row, odd)?;
            let mut mapped = rows.values(RowKind::Mapping, "collection_id")?;
            mapped.retain(|&collection| Some(collection) != parent);
            (object.state, object.submitter) = (Some(state), row.try_get("submitter_id")?);
            let versions = rows.of(RowKind::Version);
            let ids = versions.filter_map(|row| row.try_get::<_, i32>("versionitem_id").ok());
            object.version_id = ids.filter(|&id| id >= 0).min().map(|id| Version(id.into()));
            object.mapped_to = Some(mapped.into_iter().collect());
            parent
        }
        ObjectType::Bundle => {
            object.name = rows.first_value(RowKind::Title)?;
            rows.parent(RowKind::BundleParent, "item_id", odd)?
        }
        // A file of a script has no parent at all.
        ObjectType::Bitstream => match rows.parent(RowKind::FileParent, "bundle_id", odd)? {
            None if rows.has(RowKind::CommunityLogo) => {
                rows.parent(RowKind::CommunityLogo, "uuid", odd)?
            }
            None => rows.parent(RowKind::CollectionLogo, "uuid", odd)?,
            bundle => bundle,
        },
    };
    // In a fixed order, so that renumbered rows make the same event.
    let mut policies = BTreeSet::new();
    for row in rows.of(RowKind::Policy) {
        policies.extend(policy::read(
            snapshot,
            rows.id,
            &PolicyRow::from_row(row)?,
            odd,
        ));
    }
    object.policies = Some(policies.into_iter().collect());
    Ok(Some(object))
}

fn state_and_parent(
    rows: &Rows<'_>,
    item: &Row,
    odd: &mut Oddities,
) -> Result<(ItemState, Option<Uuid>), Error> {
    let owner = item.try_get("owning_collection")?;
    if rows.is_true(RowKind::Item, "withdrawn")? {
        return Ok((ItemState::Withdrawn, owner));
    }
    if rows.is_true(RowKind::Item, "in_archive")? {
        return Ok((ItemState::Archived, owner));
    }
    for (row_kind, column, state) in [
        (RowKind::Workspace, "collection_id", ItemState::Workspace),
        (RowKind::Workflow, "collection_id", ItemState::Workflow),
        (RowKind::BasicWorkflow, "collection_id", ItemState::Workflow),
        (RowKind::Template, "uuid", ItemState::Template),
    ] {
        if rows.has(row_kind) {
            return Ok((state, rows.parent(row_kind, column, odd)?));
        }
    }
    if !rows.has(RowKind::Version) {
        odd.note(
            Kind::NoState,
            rows.id,
            "the item is neither archived, withdrawn nor in progress, and counts as an old version",
        );
    }
    Ok((ItemState::Superseded, owner))
}
