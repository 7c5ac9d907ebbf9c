//! Reads the part of the projection that one question needs, in one statement and so at one moment.

use serde::Deserialize;
use tokio_postgres::Row;
use uuid::Uuid;

use super::memberships::{self, GroupHold, Membership};
use super::merge::{DatasetHold, Description, Facts, Reader};
use crate::authz::AuthzSettings;
use crate::authz::holds::ceiling::{DatasetCeiling, GroupCeiling};
use crate::authz::holds::reading::RefusedObject;
use crate::authz::parts::Level;
use crate::authz::principal::{Principal, Viewer};
use crate::authz::rules::{Grant, ObjectHold, View, hold_reason};
use crate::dataset::DatasetId;
use crate::infra::Fault;
use crate::infra::postgres::{FromRow, Parameters, Sql, json_column};

/// Returns the one row that has the lists, and the rows that describe objects.
async fn read(
    sql: &impl Sql,
    settings: &AuthzSettings,
    viewer: &Viewer,
    objects: &[Uuid],
    extent: Extent,
) -> Result<(Row, Vec<Row>), Fault> {
    let special_groups = viewer.special_groups.iter().copied();
    let values: Parameters<'_> = &[
        &viewer.identities(),
        &Vec::from_iter(special_groups.chain(settings.anonymous_group)),
        &objects,
        &matches!(extent, Extent::AllGrants | Extent::KindsOfGrant),
        &settings.hold_on_refusal,
        &(extent == Extent::Reading),
    ];
    let mut rows = sql.rows(include_str!("view.sql"), values).await?;
    let has_lists = |row: &Row| matches!(row.try_get::<_, Option<Uuid>>("id"), Ok(None));
    let at = rows.iter().position(has_lists);
    let lists = rows.swap_remove(at.expect("the statement always gives that row"));
    Ok((lists, rows))
}

/// The viewer's memberships that no hold drops. Some may start from a group that they do not reach.
pub async fn memberships(
    sql: &impl Sql,
    settings: &AuthzSettings,
    viewer: &Viewer,
) -> Result<Vec<Membership>, Fault> {
    let (row, _) = read(sql, settings, viewer, &[], Extent::OwnGrants).await?;
    let mut all = list(&row, "memberships")?;
    let holds = list(&row, "holds")?.into_iter().filter_map(Hold::on_group);
    memberships::take_held(&mut all, &Vec::from_iter(holds));
    Ok(all)
}

/// A hold's subject, its event, its ceiling without the list of people, whether that list keeps the
/// viewer, and those of the files whose level it changes.
type HoldRow<S, C> = (S, String, C, bool, Vec<(Uuid, Level)>);

#[derive(Deserialize)]
#[serde(rename_all = "snake_case")]
enum Hold {
    Object(HoldRow<Uuid, RefusedObject>),
    Dataset(HoldRow<DatasetId, DatasetCeiling>),
    Group(HoldRow<Uuid, GroupCeiling>),
}

impl Hold {
    fn on_group(self) -> Option<GroupHold> {
        let Self::Group((group, event_id, mut ceiling, keeps_viewer, _)) = self else {
            return None;
        };
        ceiling.people = (!keeps_viewer).then(Default::default);
        Some(GroupHold {
            group,
            event_id,
            ceiling,
        })
    }
}

#[derive(Deserialize)]
struct Former {
    id: Uuid,
    datasets: Option<Vec<DatasetId>>,
}

/// How much of the projection a question needs.
#[derive(Clone, Copy, PartialEq, Eq, Hash)]
pub enum Extent {
    /// What decides whether the viewer may read the objects.
    Reading,
    /// The viewer's grants on the objects and all above them.
    OwnGrants,
    AllGrants,
    /// All grants, but of the people whom a record admits alike, only one. Each file gets a grant for
    /// each of them, which would be too many for a whole dataset.
    KindsOfGrant,
}

pub async fn load(
    sql: &impl Sql,
    settings: &AuthzSettings,
    viewer: &Viewer,
    objects: &[Uuid],
    extent: Extent,
) -> Result<View, Fault> {
    let (row, objects) = read(sql, settings, viewer, objects, extent).await?;
    let mut facts = Facts::default();
    for object in &objects {
        facts.describe(Description::from_row(object)?);
    }
    for grant in list::<Grant>(&row, "grants")? {
        facts.about(grant.object).grants.push(grant);
    }
    for Former { id, datasets } in list(&row, "former")? {
        // An object that has not arrived must stay unknown, and not come to look deleted.
        if facts.describes(id) {
            facts.about(id).former = Some(datasets.unwrap_or_default());
        }
    }
    let mut readers = list::<Reader>(&row, "readers")?;
    if extent == Extent::KindsOfGrant {
        Reader::keep_one_of_each_kind(&mut readers);
    }
    for reader in readers {
        facts
            .datasets
            .entry(reader.dataset.clone())
            .or_default()
            .readers
            .push(reader);
    }
    for (dataset, items) in list(&row, "items")? {
        facts.datasets.entry(dataset).or_default().items = items;
    }
    let mut group_holds = Vec::new();
    for hold in list(&row, "holds")? {
        match hold {
            // Holds are found by id alone, so this one may be here only because one of the viewer's
            // groups has the same UUID. It counts only if its object was reached.
            Hold::Object((id, event_id, refused, ..)) if facts.describes(id) => {
                let reason = hold_reason(&event_id);
                facts.about(id).holds.push(ObjectHold { refused, reason });
            }
            Hold::Dataset((dataset, event_id, ceiling, _, files)) => {
                let hold = DatasetHold {
                    event_id,
                    ceiling,
                    files: files.into_iter().collect(),
                };
                facts.datasets.entry(dataset).or_default().holds.push(hold);
            }
            other => group_holds.extend(other.on_group()),
        }
    }
    let mut all = list(&row, "memberships")?;
    let held = memberships::take_held(&mut all, &group_holds);
    let principals = memberships::principals(&all);
    Ok(View {
        held_memberships: memberships::explain_held(held, &principals),
        principals,
        nodes: facts.into_nodes(),
        is_shallow: row.try_get("is_shallow")?,
    })
}

/// Whether the viewer is in the site's group of administrators, directly or not.
pub async fn is_administrator(
    sql: &impl Sql,
    settings: &AuthzSettings,
    viewer: &Viewer,
) -> Result<bool, Fault> {
    let view = load(sql, settings, viewer, &[], Extent::OwnGrants).await?;
    let administrators = settings.administrator_group.map(Principal::group);
    Ok(administrators.is_some_and(|group| view.principals.contains_key(&group)))
}

fn list<T: serde::de::DeserializeOwned>(row: &Row, column: &str) -> Result<Vec<T>, Fault> {
    json_column(row, column)
}
