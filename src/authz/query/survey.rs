//! Who may read each of many objects, now and later. The audit goes by this, so that "public" means
//! there what it means to `canDownload`.

use std::collections::{HashMap, HashSet};

use jiff::Timestamp;
use jiff::civil::Date;
use uuid::Uuid;

use super::view::{self, Extent};
use crate::authz::rules::{Basis, Context, Found, Grant, Node, View};
use crate::authz::{AuthzSettings, EARLIEST, LATEST, Principal, Viewer};
use crate::event::{Action, ItemState, Object, ObjectType};
use crate::infra::Fault;
use crate::infra::postgres::Sql;
use crate::text::{Clock, Moment};

const OBJECTS_AT_ONCE: usize = 2000;

/// When a grant lets someone read.
#[derive(Debug, Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
pub enum Counts {
    Now,
    Later,
    Never,
}

/// One READ grant. A depositor's own is none of these.
#[derive(Debug)]
pub struct Opening {
    pub principal: Principal,
    /// Whether the anonymous user counts as that principal.
    pub is_for_public: bool,
    pub is_by_record: bool,
    pub from: Option<Moment>,
    pub until: Option<Date>,
    pub has_begun: bool,
    pub has_ended: bool,
    pub counts: Counts,
}

#[derive(Debug)]
pub struct Reading {
    pub parent: Option<Uuid>,
    pub state: ItemState,
    /// Whether the anonymous user may read it now, which for a file is to download it.
    pub is_public: bool,
    pub openings: Vec<Opening>,
    /// For a collection: whether it has default policies for files, and none for the public.
    pub closes_files: bool,
    /// When one of its grants, or of those that a hold allows, next begins or ends.
    pub changes_at: Option<Timestamp>,
}

/// The objects that are known and not deleted.
#[derive(Default)]
pub struct Survey(pub HashMap<Uuid, Reading>);

impl Survey {
    /// Reads these objects, and all above them, from the projection.
    pub async fn load(
        sql: &impl Sql,
        settings: &AuthzSettings,
        clock: &Clock,
        objects: &[Uuid],
    ) -> Result<Self, Fault> {
        let mut survey = Self::default();
        for some in objects.chunks(OBJECTS_AT_ONCE) {
            let view = view::load(
                sql,
                settings,
                &Viewer::default(),
                some,
                Extent::KindsOfGrant,
            )
            .await?;
            survey.0.extend(Self::of_view(view, settings, clock).0);
        }
        Ok(survey)
    }

    /// Judges objects that are in no projection. `public` are the groups that everyone is in.
    pub fn of_objects(
        objects: &[Object],
        public: &HashSet<Uuid>,
        settings: &AuthzSettings,
        clock: &Clock,
    ) -> Self {
        let node = |object: &Object| {
            let policies = object.policies.iter().flatten();
            let node = Node {
                parent: object.parent,
                state: object.state.unwrap_or(ItemState::Archived),
                grants: policies
                    .flat_map(|policy| Grant::of_policy(object.id, policy))
                    .collect(),
                ..Node::new(object.id, object.kind)
            };
            (object.id, Some(node))
        };
        let public = public
            .iter()
            .copied()
            .map(Principal::group)
            .chain([Principal::EVERYONE]);
        let view = View {
            principals: public.map(|principal| (principal, None)).collect(),
            nodes: objects.iter().map(node).collect(),
            held_memberships: Vec::new(),
            is_shallow: false,
        };
        Self::of_view(view, settings, clock)
    }

    /// `view` is the anonymous user's, with everyone's grants.
    fn of_view(mut view: View, settings: &AuthzSettings, clock: &Clock) -> Self {
        let (viewer, found, public) = (Viewer::default(), Found::new(), view.principals.clone());
        let context = Context::new(settings, &viewer, clock, &view, &found);
        let reading = |&id: &Uuid| {
            let (subject, node) = (context.subject(id), view.node(id)?);
            let has_defaults = node.kind == ObjectType::Collection
                && node
                    .grants
                    .iter()
                    .any(|grant| grant.action == Action::DefaultBitstreamRead);
            Some((
                id,
                Reading {
                    parent: node.parent,
                    state: node.state,
                    is_public: subject.downloads(),
                    openings: Vec::new(),
                    closes_files: has_defaults && !subject.direct(Action::DefaultBitstreamRead),
                    changes_at: (node.ceilings.iter())
                        .flat_map(|ceiling| ceiling.allowed.values().flatten())
                        .chain(&node.grants)
                        .filter_map(|grant| next_change(grant, context.clock_of(grant)))
                        .min(),
                },
            ))
        };
        let mut readings = HashMap::from_iter(view.nodes.keys().filter_map(reading));

        // Each grant is then judged for someone who is all that the grants name.
        let named = view.nodes.values().flatten().flat_map(|node| &node.grants);
        view.principals
            .extend(named.map(|grant| (grant.principal, None)));
        let context = Context::new(settings, &viewer, clock, &view, &found);
        let opening = |grant: &Grant| {
            let (own, start) = (context.clock_of(grant), grant.start());
            let (has_begun, has_ended) = (start.has_come(own), grant.last_day < own.today);
            let begins = (!has_begun && start != Moment::Never).then(|| own.when(start));
            let counts_in =
                |context: &Context<'_>| context.subject(grant.object).obstacle_to(grant).is_none();
            Opening {
                principal: grant.principal,
                is_for_public: public.contains_key(&grant.principal),
                is_by_record: grant.basis == Basis::Record,
                from: Some(start).filter(|&start| start != Moment::Day(EARLIEST)),
                until: Some(grant.last_day).filter(|&day| day != LATEST),
                has_begun,
                has_ended,
                counts: match &begins {
                    None if counts_in(&context) => Counts::Now,
                    Some(later)
                        if counts_in(&Context::new(settings, &viewer, later, &view, &found)) =>
                    {
                        Counts::Later
                    }
                    _ => Counts::Never,
                },
            }
        };
        for node in view.nodes.values().flatten() {
            if let Some(reading) = readings.get_mut(&node.id) {
                let reads = |grant: &&Grant| {
                    grant.action == Action::Read && grant.basis != Basis::Depositor
                };
                reading
                    .openings
                    .extend(node.grants.iter().filter(reads).map(opening));
                reading
                    .openings
                    .sort_by_key(|it| (it.principal, it.from, it.until));
            }
        }
        Self(readings)
    }
}

fn next_change(grant: &Grant, clock: &Clock) -> Option<Timestamp> {
    let moments = [
        Some(grant.start()),
        grant.last_day.tomorrow().ok().map(Moment::Day),
    ];
    let next = moments
        .into_iter()
        .flatten()
        .find(|&moment| moment != Moment::Never && !moment.has_come(clock))?;
    Some(clock.when(next).instant())
}

/// A file in an item.
pub struct Part {
    pub item: Uuid,
    /// `None` if the file was published with the item as its parent.
    pub bundle: Option<Uuid>,
    pub bundle_name: Option<String>,
    pub file: Uuid,
}

crate::infra::postgres::from_row! { Part: item, bundle, bundle_name, file }

pub async fn parts_of(
    sql: &impl Sql,
    items: &[Uuid],
    limit: Option<i64>,
) -> Result<Vec<Part>, Fault> {
    sql.all(include_str!("parts.sql"), &[&items, &limit]).await
}

/// The items that these objects are, are in, or own as a collection, and those of these datasets.
pub async fn items_around(
    sql: &impl Sql,
    objects: &[Uuid],
    datasets: &[String],
) -> Result<Vec<Uuid>, Fault> {
    sql.values(include_str!("items_around.sql"), &[&objects, &datasets])
        .await
}

/// The item's files. Of those that must all get the same answers, only one is given.
pub async fn kinds_of_file(sql: &impl Sql, item: Uuid) -> Result<Vec<Uuid>, Fault> {
    sql.values(include_str!("files_of_item.sql"), &[&item])
        .await
}

pub async fn all_items(sql: &impl Sql) -> Result<Vec<Uuid>, Fault> {
    let query = "
        SELECT id FROM authz_object WHERE type = 'core.item' UNION SELECT id FROM authz_claim WHERE type = 'core.item'";
    sql.values(query, &[]).await
}

/// The objects that have a policy for one of these groups. This reads all grants.
pub async fn objects_naming(sql: &impl Sql, groups: &[Uuid]) -> Result<Vec<Uuid>, Fault> {
    let principals = Vec::from_iter(groups.iter().map(|&id| Principal::group(id)));
    let query = "SELECT DISTINCT object FROM authz_grant WHERE principal = ANY($1)";
    sql.values(query, &[&principals]).await
}

/// Every group that has been published, with whether a person is directly in it, and each pair of
/// a member that is a group and the group that it is in.
pub async fn groups(sql: &impl Sql) -> Result<(Vec<(Uuid, bool)>, Vec<(Principal, Uuid)>), Fault> {
    let groups = "
        SELECT id, EXISTS (SELECT FROM authz_member WHERE member_of = id AND member LIKE 'eperson:%')
        FROM authz_input WHERE kind = 'group'";
    let nesting = "SELECT member, member_of FROM authz_member WHERE member NOT LIKE 'eperson:%'";
    Ok((sql.all(groups, &[]).await?, sql.all(nesting, &[]).await?))
}
