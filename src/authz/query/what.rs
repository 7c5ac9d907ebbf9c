//! All that one viewer may do beyond a baseline: what everyone may, or what they could still do
//! after leaving a group.
//!
//! Postgres lists the objects on which the two might differ, and the rules judge each for both.

use std::collections::{HashMap, HashSet};

use serde::Serialize;
use tokio_postgres::Portal;
use uuid::Uuid;

use super::memberships::{Membership, principals};
use super::view::{self, Extent};
use crate::authz::history::Standpoint;
use crate::authz::rules::{Context, Feature, Found, Subject, View};
use crate::authz::{Principal, Viewer};
use crate::event::ObjectType;
use crate::infra::Fault;
use crate::infra::postgres::{Parameters, Sql, Transaction, first_column, unless_dropped};
use crate::text::keyword::keywords;

/// The first objects are judged in small numbers, so that they are shown soon.
const FIRST_AT_ONCE: i32 = 64;
const MOST_AT_ONCE: i32 = 1024;

keywords! {
    Ability as "ability" {
        /// For a file, that is to download it.
        Read = "read",
        Submit = "submit",
        Review = "review",
        Administer = "administer",
    }
}

/// One object, with what the viewer may do there and the baseline may not.
#[derive(Debug, Serialize, utoipa::ToSchema)]
pub struct Reach {
    pub object: Uuid,
    #[serde(rename = "type")]
    pub kind: ObjectType,
    pub name: Option<String>,
    #[schema(inline)]
    pub may: Vec<Ability>,
    /// For each of those, the group or the person that it is given to.
    pub through: Vec<Principal>,
    /// Why the followed DSpace may not let them download the file all the same.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub doubt: Option<&'static str>,
}

/// How a viewer is in the group that they are to leave.
#[derive(Debug, Clone, Copy, PartialEq)]
pub enum Leaving {
    /// They leave it as a direct member, and nothing else keeps them in it.
    Directly,
    /// They leave it as a direct member, and stay in it through another group.
    InVain,
    /// They are in it only through other groups, and are taken out of it all the same.
    Indirectly,
    NotInIt,
}

/// Someone whom the rules are applied to.
struct Party {
    viewer: Viewer,
    principals: HashMap<Principal, Option<Principal>>,
}

/// Goes through the objects. All are read at the moment of the one transaction.
pub struct Reaches<'a> {
    transaction: &'a Transaction<'a>,
    standpoint: &'a Standpoint,
    own: Party,
    baseline: Party,
    pub leaving: Option<Leaving>,
    /// The viewer's groups that review a collection by their role, by that collection.
    reviewers: HashMap<Uuid, Vec<Principal>>,
    candidates: Portal,
    at_once: i32,
    seen: HashSet<Uuid>,
}

impl<'a> Reaches<'a> {
    pub async fn new(
        transaction: &'a Transaction<'a>,
        standpoint: &'a Standpoint,
        viewer: &Viewer,
        without_group: Option<Uuid>,
    ) -> Result<Self, Fault> {
        let (sql, settings) = (standpoint.as_of.reading(transaction), &standpoint.settings);
        let memberships = view::memberships(&sql, settings, viewer).await?;
        let own = Party::new(viewer, &memberships);
        let (baseline, leaving) = match without_group.map(Principal::group) {
            Some(group) => {
                let (baseline, leaving) = leave(viewer, memberships, group);
                (baseline, Some(leaving))
            }
            None => {
                let anonymous = Viewer::default();
                let memberships = view::memberships(&sql, settings, &anonymous).await?;
                (Party::new(&anonymous, &memberships), None)
            }
        };

        // A refused event may have taken a group's role away, so one that is on hold has none.
        let query = "
            SELECT parent, id FROM authz_group WHERE id = ANY($1) AND role = 'reviewers' AND parent IS NOT NULL
                AND NOT EXISTS (SELECT FROM authz_hold WHERE $2 AND (subject, kind) = (id::text, 'group') OFFSET 0)";
        let all = Vec::from_iter(own.principals.keys().copied());
        let groups = Vec::from_iter(all.iter().filter_map(|principal| principal.group_id()));
        let roles: Vec<(Uuid, Uuid)> = sql
            .all(query, &[&groups, &settings.hold_on_refusal])
            .await?;
        let mut reviewers = HashMap::<_, Vec<_>>::new();
        for &(collection, group) in &roles {
            let groups = reviewers.entry(collection).or_default();
            groups.push(Principal::group(group));
        }

        let is_further = |principal: &&Principal| !baseline.principals.contains_key(principal);
        let administers_site = settings
            .administrator_group
            .is_some_and(|group| all.contains(&Principal::group(group)));
        let values: Parameters<'_> = &[
            &all,
            &Vec::from_iter(all.iter().filter(is_further)),
            &administers_site,
            &Vec::from_iter(roles.iter().map(|&(collection, _)| collection)),
            &ObjectType::ALL,
        ];
        let query = include_str!("reachable.sql");
        Ok(Self {
            candidates: standpoint.as_of.portal(transaction, query, values).await?,
            transaction,
            standpoint,
            own,
            baseline,
            leaving,
            reviewers,
            at_once: FIRST_AT_ONCE,
            seen: HashSet::new(),
        })
    }

    /// Returns some more of them, without their names, or `None` when all have been given.
    pub async fn next(&mut self) -> Result<Option<Vec<Reach>>, Fault> {
        let (transaction, standpoint) = (self.transaction, self.standpoint);
        let rows = transaction.query_portal(&self.candidates, self.at_once);
        let mut objects: Vec<Uuid> = first_column(&unless_dropped(transaction, rows).await?)?;
        if objects.is_empty() {
            return Ok(None);
        }
        self.at_once = (self.at_once * 2).min(MOST_AT_ONCE);
        objects.retain(|&object| self.seen.insert(object));

        // The baseline's principals are among the viewer's, so one view has the grants of both.
        let (sql, viewer) = (standpoint.as_of.reading(transaction), &self.own.viewer);
        let settings = &standpoint.settings;
        let mut view = view::load(&sql, settings, viewer, &objects, Extent::OwnGrants).await?;
        let mut reaches = Vec::new();
        let own = self.abilities(&self.own, &mut view, &objects);
        let baseline = self.abilities(&self.baseline, &mut view, &objects);
        for ((object, mut own), baseline) in objects.into_iter().zip(own).zip(baseline) {
            own.retain(|given| baseline.iter().all(|other| other.ability != given.ability));
            let Some(node) = view.node(object).filter(|_| !own.is_empty()) else {
                continue;
            };
            reaches.push(Reach {
                object,
                kind: node.kind,
                name: None,
                may: own.iter().map(|given| given.ability).collect(),
                through: own.iter().map(|given| given.through).collect(),
                doubt: own.iter().find_map(|given| given.doubt),
            });
        }
        Ok(Some(reaches))
    }

    /// For each of the objects, what the party may do with it.
    fn abilities(&self, party: &Party, view: &mut View, objects: &[Uuid]) -> Vec<Vec<Given>> {
        view.principals.clone_from(&party.principals);
        let (view, none) = (&*view, Found::new());
        let Standpoint {
            settings, clock, ..
        } = self.standpoint;
        let context = Context::new(settings, &party.viewer, clock, view, &none);
        let given = |subject: Subject<'_>, ability| {
            let through = match ability {
                Ability::Review => self.reviewing_group(party, subject),
                _ => None,
            };
            let through = through.or_else(|| {
                let is_granted = ability.is_granted(subject);
                is_granted.then(|| context.last_grantee.take())?
            })?;
            let is_download = ability == Ability::Read && subject.is(ObjectType::Bitstream);
            Some(Given {
                ability,
                through,
                doubt: subject.doubt("canDownload", true).filter(|_| is_download),
            })
        };
        let of_object = |&object: &Uuid| {
            let abilities = Ability::ALL.iter();
            let given = abilities.filter_map(|&ability| given(context.subject(object), ability));
            given.collect()
        };
        objects.iter().map(of_object).collect()
    }

    fn reviewing_group(&self, party: &Party, subject: Subject<'_>) -> Option<Principal> {
        let may_review = party.viewer.eperson.is_some() && subject.is(ObjectType::Collection);
        let groups = self.reviewers.get(&subject.id().filter(|_| may_review)?)?;
        let mut groups = groups.iter().copied();
        groups.find(|group| party.principals.contains_key(group))
    }
}

struct Given {
    ability: Ability,
    through: Principal,
    doubt: Option<&'static str>,
}

impl Ability {
    fn is_granted(self, subject: Subject<'_>) -> bool {
        let has = |id| {
            Feature::find(id).is_some_and(|feature| {
                feature.types.iter().any(|&kind| subject.is(kind)) && (feature.rule)(subject)
            })
        };
        match self {
            Self::Read => subject.node.is_some() && subject.downloads(),
            Self::Submit => subject.is(ObjectType::Collection) && has("canSubmit"),
            Self::Review => subject.is(ObjectType::Collection) && subject.has_workflow_policy(),
            Self::Administer => has("administratorOf"),
        }
    }
}

impl Party {
    fn new(viewer: &Viewer, memberships: &[Membership]) -> Self {
        Self {
            viewer: viewer.clone(),
            principals: principals(memberships),
        }
    }
}

/// The viewer as they would be after leaving the group.
fn leave(viewer: &Viewer, mut memberships: Vec<Membership>, group: Principal) -> (Party, Leaving) {
    let own = principals(&memberships);
    memberships.retain(|way| way.via.is_none_or(|via| own.contains_key(&via)));
    let is_direct = |membership: &Membership| match membership.via {
        None | Some(Principal::Person(_)) => true,
        Some(via) => via
            .group_id()
            .is_some_and(|id| viewer.special_groups.contains(&id)),
    };
    let ways_in = || memberships.iter().filter(|way| way.principal == group);
    let (is_in_it, is_directly_in_it) = (ways_in().count() > 0, ways_in().any(is_direct));
    memberships.retain(|way| way.principal != group || (is_directly_in_it && !is_direct(way)));
    let after = Party::new(viewer, &memberships);
    let leaving = match (is_in_it, is_directly_in_it) {
        (false, _) => Leaving::NotInIt,
        (true, false) => Leaving::Indirectly,
        _ if after.principals.contains_key(&group) => Leaving::InVain,
        _ => Leaving::Directly,
    };
    (after, leaving)
}
