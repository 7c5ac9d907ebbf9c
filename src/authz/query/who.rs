//! Who may open one object: the usual question, the other way round.

use std::collections::{BTreeSet, HashMap, HashSet};

use jiff::civil::Date;
use serde::Serialize;
use uuid::Uuid;

use super::Question;
use super::view::{self, Extent};
use crate::authz::holds;
use crate::authz::rules::{Basis, Context, Feature, Found, View};
use crate::authz::{AuthzSettings, EARLIEST, LATEST, Principal, Viewer};
use crate::event::{Action, ObjectType};
use crate::infra::Fault;
use crate::infra::postgres::Sql;
use crate::text::{Clock, Moment};

/// One grant that lets someone open the object, or would at another time.
#[derive(Debug, Serialize, utoipa::ToSchema)]
#[serde(rename_all = "camelCase")]
pub struct Way {
    pub principal: Principal,
    /// In words, such as `ADMIN on core.collection …`.
    pub because: String,
    pub from: Option<Moment>,
    pub until: Option<Date>,
    /// Why the grant does not count now. It is null if the grant counts.
    pub obstacle: Option<String>,
    /// For a group: everyone and every group that is in it, directly or not.
    pub members: Vec<Member>,
    /// For a grant that has yet to begin: what would keep it from counting then.
    #[serde(skip)]
    pub later_obstacle: Option<String>,
    /// What gives READ. It is `None` for a way that administrators have.
    #[serde(skip)]
    pub basis: Option<Basis>,
    /// Whether the viewer who was asked about is among those that it is for.
    #[serde(skip)]
    pub is_own: bool,
}

/// The ways to one object, and whether one viewer may download it.
pub struct Access {
    pub ways: Vec<Way>,
    pub is_granted: bool,
    /// Why rightsd cannot tell whether the viewer may download it.
    pub doubt: Option<&'static str>,
    /// Why no policy can open it, if a record's mistake is the cause.
    pub mistake: Option<String>,
    /// Whether a refused event keeps the viewer out of some group.
    pub has_held_membership: bool,
}

impl Access {
    /// Gives one for each object, or `None` if it is unknown or deleted. No way has its members.
    pub async fn to(
        sql: &impl Sql,
        settings: &AuthzSettings,
        clock: &Clock,
        viewer: &Viewer,
        objects: &[Uuid],
    ) -> Result<Vec<Option<Self>>, Fault> {
        let mut all = view::load(
            sql,
            settings,
            &Viewer::default(),
            objects,
            Extent::AllGrants,
        )
        .await?;
        let own = view::load(sql, settings, viewer, objects, Extent::Reading).await?;
        let question = Question {
            settings,
            viewer,
            clock: clock.clone(),
            kind: None,
            objects,
            features: &Vec::from_iter(Feature::find("canDownload")),
        };
        let decided = question.apply_rules(&own, &Found::new(), false).ok();
        let granted = HashSet::<Uuid>::from_iter(
            decided.iter().flat_map(|it| &it.granted).map(|(id, _)| *id),
        );
        let has_held_membership = !own.held_memberships.is_empty();
        let access = |&object: &Uuid| {
            let (_, mut ways) = ways(&mut all, settings, clock, object)?;
            for way in &mut ways {
                way.is_own = own.principals.contains_key(&way.principal);
            }
            Some(Self {
                ways,
                is_granted: granted.contains(&object),
                doubt: decided
                    .as_ref()
                    .and_then(|it| it.doubts.get(&object).copied()),
                mistake: Context::new(settings, viewer, clock, &all, &Found::new())
                    .subject(object)
                    .mistake(),
                has_held_membership,
            })
        };
        Ok(objects.iter().map(access).collect())
    }
}

#[derive(Debug, Serialize, utoipa::ToSchema)]
pub struct Member {
    pub principal: Principal,
    /// The groups that lead from it up to the one with the grant, which is the last.
    pub through: Vec<Principal>,
}

#[derive(Debug, Serialize, utoipa::ToSchema)]
#[schema(as = Ways)]
pub struct Who {
    pub object: Uuid,
    #[serde(rename = "type")]
    pub kind: ObjectType,
    pub ways: Vec<Way>,
}

impl Who {
    /// Lists who may open the object. Returns `None` if it is unknown or deleted.
    pub async fn may_open(
        sql: &impl Sql,
        settings: &AuthzSettings,
        clock: &Clock,
        object: Uuid,
    ) -> Result<Option<Self>, Fault> {
        let nobody = Viewer::default();
        let mut view = view::load(sql, settings, &nobody, &[object], Extent::AllGrants).await?;
        let Some((kind, mut ways)) = ways(&mut view, settings, clock, object) else {
            return Ok(None);
        };
        for way in &mut ways {
            way.members = members(sql, settings, way.principal).await?;
        }
        Ok(Some(Self { object, kind, ways }))
    }

    pub fn principals(&self) -> BTreeSet<Principal> {
        let members = self
            .ways
            .iter()
            .flat_map(|way| &way.members)
            .map(|member| member.principal);
        members
            .chain(self.ways.iter().map(|way| way.principal))
            .collect()
    }
}

fn ways(
    view: &mut View,
    settings: &AuthzSettings,
    clock: &Clock,
    object: Uuid,
) -> Option<(ObjectType, Vec<Way>)> {
    let (viewer, found, kind) = (Viewer::default(), Found::new(), view.node(object)?.kind);
    let mut grants = Context::new(settings, &viewer, clock, view, &found)
        .subject(object)
        .ways_to_read();
    // Readers before administrators, and of each the groups first.
    grants.sort_by_key(|grant| {
        (
            grant.action,
            matches!(grant.principal, Principal::Person(_)),
            grant.principal,
            grant.start(),
        )
    });
    let (public, mut ways) = (view.principals.clone(), Vec::new());
    for grant in grants {
        // The rules judge each grant for someone who is only what it names.
        view.principals = public.clone();
        view.principals.insert(grant.principal, None);
        let context = Context::new(settings, &viewer, clock, view, &found);
        let holder = context.subject(grant.object);
        let clock = context.clock_of(&grant);
        let later = (!grant.start().has_come(clock)).then(|| clock.when(grant.start()));
        let later = later
            .as_ref()
            .map(|later| Context::new(settings, &viewer, later, view, &found));
        ways.push(Way {
            later_obstacle: later.and_then(|later| {
                later
                    .subject(grant.object)
                    .obstacle_to(&grant)
                    .map(Into::into)
            }),
            principal: grant.principal,
            because: match (grant.basis, grant.action) {
                (Basis::Depositor, _) => "the depositor".into(),
                (Basis::Record, _) => "the dataset's record".into(),
                (Basis::Policy, Action::Read) => "a READ policy".into(),
                (Basis::Policy, action) => format!("{action} on {holder}"),
            },
            from: Some(grant.start()).filter(|&start| start != Moment::Day(EARLIEST)),
            until: Some(grant.last_day).filter(|&day| day != LATEST),
            obstacle: (holder.obstacle_to(&grant))
                .or_else(|| {
                    context
                        .subject(object)
                        .doubt("canDownload", true)
                        .filter(|_| kind == ObjectType::Bitstream)
                })
                .map(Into::into),
            members: Vec::new(),
            basis: (grant.action == Action::Read).then_some(grant.basis),
            is_own: false,
        });
    }
    view.principals = public;
    ways.extend(settings.administrator_group.map(|group| Way {
        principal: Principal::group(group),
        because: "the site's administrators".into(),
        from: None,
        until: None,
        obstacle: None,
        members: Vec::new(),
        later_obstacle: None,
        basis: None,
        is_own: false,
    }));
    Some((kind, ways))
}

/// Lists a group's members level by level, so each comes once, by its shortest chain.
pub async fn members(
    sql: &impl Sql,
    settings: &AuthzSettings,
    top: Principal,
) -> Result<Vec<Member>, Fault> {
    let query = "
        SELECT member, member_of FROM authz_member WHERE member_of = ANY($1)
        ORDER BY member_of, member";
    let (mut members, mut seen) = (Vec::new(), HashSet::from([top]));
    let mut level: HashMap<_, _> = top
        .group_id()
        .map(|id| (id, vec![top]))
        .into_iter()
        .collect();
    while !level.is_empty() {
        let (groups, mut next): (Vec<_>, _) = (level.keys().copied().collect(), HashMap::new());
        let mut edges: Vec<(Principal, Uuid)> = sql.all(query, &[&groups]).await?;
        if settings.hold_on_refusal {
            let ceilings = holds::on_groups(sql, &groups).await?;
            edges.retain(|(member, group)| {
                ceilings
                    .get(group)
                    .into_iter()
                    .flatten()
                    .all(|ceiling| ceiling.keeps(*member))
            });
        }
        for (principal, group) in edges.into_iter().filter(|&(member, _)| seen.insert(member)) {
            let through = level[&group].clone();
            next.extend(
                principal
                    .group_id()
                    .map(|id| (id, [&[principal], &through[..]].concat())),
            );
            members.push(Member { principal, through });
        }
        level = next;
    }
    Ok(members)
}
