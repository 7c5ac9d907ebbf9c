//! Why a user has a feature on an object, and who may open it.

use std::collections::{BTreeMap, BTreeSet};
use std::ops::Range;

use serde::Serialize;
use utoipa::ToSchema;
use uuid::Uuid;

use super::items::{self, File, Files};
use super::naming::{Names, principals_in};
use super::staleness::Stale;
use super::verdict::Verdict;
use super::when::{Later, Past, When};
use super::{Error, Progress, Result};
use crate::authz::history::{Cause, Course, Scope, Standpoint};
use crate::authz::places::{self, Place};
use crate::authz::projection::contests::{self, Contest};
use crate::authz::projection::former::{self, Release};
use crate::authz::projection::maintenance::{self, Mode, Verification};
use crate::authz::who::{self, Member, Who};
use crate::authz::{FEATURES, Feature, Principal, Question, ResourceType, Step, Viewer};
use crate::environment::Environment;
use crate::event::ObjectType;
use crate::infra::Fault;
use crate::names::Kind;
use crate::text::hint;
use crate::text::words::fold;

/// Every file of an item, for a caller that has no pages.
pub const ALL_FILES: Range<usize> = 0..usize::MAX;

pub fn feature(id: &str) -> Result<&'static Feature, String> {
    let hint = || hint(id, FEATURES.iter().map(|feature| feature.id));
    Feature::find(id).ok_or_else(|| format!("there is no such feature; {}", hint()))
}

#[derive(Serialize, ToSchema)]
pub struct Explanation {
    pub object: Uuid,
    pub name: Option<String>,
    /// False for an object that is unknown or deleted.
    pub known: bool,
    /// The item that it is, or is a part of.
    pub item: Option<Uuid>,
    pub granted: bool,
    /// Why the followed DSpace may decide differently. `granted` is then false, and is no answer.
    pub doubt: Option<&'static str>,
    #[serde(flatten)]
    pub verdict: Verdict,
    pub steps: Vec<Step>,
    /// Whether the rule may have looked at objects anywhere in the site.
    #[serde(skip)]
    has_searched: bool,
    /// What the people and groups in the steps are called, where that is known.
    pub names: BTreeMap<Principal, String>,
    /// `canDownload` is only ever granted on a file. For an item or a bundle, these are the answers.
    pub files: Option<Files>,
    /// It is null unless the answer is from the history.
    pub past: Option<Past>,
    pub stale: Option<Stale>,
}

/// Of an item or a bundle, the files at `positions` are answered for.
pub async fn explain(
    environment: &Environment,
    object: Uuid,
    feature: &'static Feature,
    viewer: &Viewer,
    when: &When,
    positions: Range<usize>,
) -> Result<Explanation> {
    let (sql, standpoint) = (&environment.database, &when.standpoint);
    let it = explain_at(
        environment,
        object,
        feature,
        viewer,
        standpoint,
        positions.clone(),
    );
    let (mut it, mut later) = (it.await?, Later::Same);
    if it.has_searched {
        later = Later::NotFollowed;
    } else if let Some((history, day)) = when.day() {
        let scope = Scope::of_question(sql, history, object, viewer).await?;
        let mut course = Course::new(sql, history, scope, day).await?;
        while let Some(then) = course.next(sql).await? {
            let next = explain_at(
                environment,
                object,
                feature,
                viewer,
                &then,
                positions.clone(),
            );
            if next.await?.outcome() != it.outcome() {
                later = Later::ChangedAt(then.clock.instant());
                break;
            }
        }
    }
    it.past = when.past(environment, later).await?;
    Ok(it)
}

impl Explanation {
    /// The yes or no, and the files that may be downloaded.
    fn outcome(&self) -> (bool, Vec<Uuid>) {
        let files = self.files.iter().flat_map(|files| &files.answers);
        let open = files.filter(|answer| answer.granted);
        (self.granted, open.map(|it| it.file.object).collect())
    }
}

async fn explain_at(
    environment: &Environment,
    object: Uuid,
    feature: &'static Feature,
    viewer: &Viewer,
    standpoint: &Standpoint,
    positions: Range<usize>,
) -> Result<Explanation> {
    let Standpoint {
        as_of,
        settings,
        clock,
    } = standpoint;
    let sql = &as_of.reading(&environment.database);
    let question = Question {
        settings,
        viewer,
        clock: clock.clone(),
        kind: None,
        objects: &[object],
        features: &[feature],
    };
    let (answer, steps) = question.explain(&environment.database, *as_of).await?;
    let (granted, doubt) = (answer == Ok(true), answer.err());
    let (place, mut files) = (Place::of(sql, settings, object).await?, None);
    let mentioned = steps.iter().flat_map(|step| principals_in(&step.fact));
    let principals = Vec::from_iter(mentioned.chain(viewer.eperson.map(Principal::Person)));
    let names = Names::within(environment, &(object, &principals)).await?;
    let (name, is_download) = (names.or_id(object), feature.id == "canDownload");
    let who = viewer
        .eperson
        .map_or("the anonymous user", |_| "this person");
    let mut verdict = Verdict {
        sentence: format!(
            "On {name}, {who} {} {}.",
            if granted { "has" } else { "lacks" },
            feature.id
        ),
        remedy: (!granted).then(|| "It would take what is missing below.".into()),
    };
    match place.as_ref().map(|place| place.kind) {
        None => verdict = Verdict::unknown(&name),
        Some(_) if let Some(doubt) = doubt => verdict = Verdict::undecided(&name, doubt),
        Some(kind) if is_download && items::holds_files(kind) => {
            let read = files
                .insert(Files::read(environment, object, viewer, standpoint, positions).await?);
            let open = read.answers.iter().filter(|answer| answer.granted).count();
            let sentence = match read.count {
                0 => format!("{name} has no files."),
                all if all == read.answers.len() => {
                    format!("Of the files in {name}, {who} may download {open} of {all}.")
                }
                all => format!(
                    "{name} has {all} files, and {who} may download {open} of these {}.",
                    read.answers.len()
                ),
            };
            verdict = Verdict {
                sentence,
                remedy: None,
            };
        }
        Some(ObjectType::Bitstream) if is_download => {
            let file = vec![File {
                object,
                name,
                bundle: None,
            }];
            let answer = items::answers(environment, file, viewer, standpoint)
                .await?
                .pop();
            // The two were read at different moments, and must not contradict each other.
            verdict = answer
                .filter(|answer| answer.granted == granted)
                .map_or(verdict, |answer| answer.verdict);
        }
        Some(kind) if !feature.applies_to(ResourceType::Object(kind)) => {
            let sentence = format!(
                "{} does not apply to {name}, which is a {kind}.",
                feature.id
            );
            verdict = Verdict {
                sentence,
                remedy: None,
            };
        }
        Some(_) => {}
    }
    Ok(Explanation {
        object,
        name: names.get(object).map(Into::into),
        known: place.is_some(),
        has_searched: feature.id == "canManageMappings"
            || matches!(&place, Some(place) if place.kind == ObjectType::Site),
        item: place.and_then(|place| place.item),
        granted,
        doubt,
        verdict: verdict.for_time(standpoint),
        steps,
        names: names.by_principal(principals),
        files,
        past: None,
        stale: Stale::of(environment, standpoint).await?,
    })
}

#[derive(Serialize, ToSchema)]
#[schema(as = Who)]
pub struct Readers {
    #[serde(flatten)]
    #[schema(inline)]
    pub who: Who,
    pub name: Option<String>,
    /// The item that it is, or is a part of.
    pub item: Option<Uuid>,
    /// What the principals are called, where that is known.
    pub names: BTreeMap<Principal, String>,
    /// The ways to an item or a bundle open none of its files. These say who may download each.
    pub files: Option<Files>,
    /// It is null unless the answer is from the history.
    pub past: Option<Past>,
    pub stale: Option<Stale>,
}

/// Lists who may open the object. Of an item or a bundle, so it does for the files at `positions`.
pub async fn who(
    environment: &Environment,
    object: Uuid,
    when: &When,
    positions: Range<usize>,
) -> Result<Readers> {
    let (sql, standpoint) = (&environment.database, &when.standpoint);
    let it = who_at(environment, object, standpoint, positions.clone()).await?;
    let mut later = Later::Same;
    if let Some((history, day)) = when.day() {
        // Only the members of the groups that are listed now are followed. If another group gets
        // access during the day, that policy already changes the answer, whoever its members are.
        let principals = it.iter().flat_map(|it| it.who.principals());
        let scope = Scope::of_question(sql, history, object, &Viewer::default()).await?;
        let scope = scope.with_members_of(principals.filter_map(Principal::group_id));
        let mut course = Course::new(sql, history, scope, day).await?;
        let first = it.as_ref().map(Readers::outcome);
        while let Some(then) = course.next(sql).await? {
            let next = who_at(environment, object, &then, positions.clone()).await?;
            if next.as_ref().map(Readers::outcome) != first {
                later = Later::ChangedAt(then.clock.instant());
                break;
            }
        }
    }
    match (it, when.past(environment, later).await?) {
        (Some(it), past) => Ok(Readers { past, ..it }),
        (None, None) => Err(Error::NotFound(format!(
            "the object {object} is unknown or deleted, so nobody may open it"
        ))),
        (None, Some(Past { at, notes, .. })) => Err(Error::NotFound(format!(
            "the object {object} was unknown or deleted at {at}, so nobody could open it{}",
            String::from_iter(notes.iter().map(|note| format!("\n{note}")))
        ))),
    }
}

impl Readers {
    /// Everyone who may open it, and the readers of each of its files.
    fn outcome(&self) -> (BTreeSet<Principal>, Vec<Vec<String>>) {
        let ways = self.who.ways.iter().filter(|way| way.obstacle.is_none());
        let members = ways.clone().flat_map(|way| &way.members);
        let principals = ways.map(|way| way.principal);
        let files = self.files.iter().flat_map(|files| &files.answers);
        (
            principals.chain(members.map(|it| it.principal)).collect(),
            files.map(|answer| answer.readers.clone()).collect(),
        )
    }
}

/// Returns `None` if the object is unknown or deleted.
async fn who_at(
    environment: &Environment,
    object: Uuid,
    standpoint: &Standpoint,
    positions: Range<usize>,
) -> Result<Option<Readers>> {
    let Standpoint {
        as_of,
        settings,
        clock,
    } = standpoint;
    let sql = &as_of.reading(&environment.database);
    let Some(mut who) = Who::may_open(sql, settings, clock, object).await? else {
        return Ok(None);
    };
    let names = Names::of_principals(environment, who.principals()).await?;
    for way in &mut who.ways {
        by_name(&mut way.members, &names);
    }
    let files = match items::holds_files(who.kind) {
        true => Some(
            Files::read(
                environment,
                object,
                &Viewer::default(),
                standpoint,
                positions,
            )
            .await?,
        ),
        false => None,
    };
    let own = Names::of(environment, Kind::ALL, [object.to_string()]).await?;
    Ok(Some(Readers {
        name: own.get(object).map(Into::into),
        item: Place::of(sql, settings, object)
            .await?
            .and_then(|place| place.item),
        names: names.by_principal(who.principals()),
        who,
        files,
        past: None,
        stale: Stale::of(environment, standpoint).await?,
    }))
}

/// Puts direct members first, and those at one depth in the order of their names.
fn by_name(members: &mut [Member], names: &Names) {
    members.sort_by_cached_key(|member| {
        (
            member.through.len(),
            fold(&names.of_principal(member.principal)),
        )
    });
}

/// All that a person or a group counts as: itself, and every group that it is in.
pub async fn principals(
    environment: &Environment,
    principal: Principal,
    standpoint: &Standpoint,
) -> Result<Vec<Principal>, Fault> {
    let sql = standpoint.as_of.reading(&environment.database);
    places::principals_of(&sql, &standpoint.settings, &Viewer::member(principal)).await
}

/// The groups that a person or a group is in, and for a group its members.
pub async fn memberships(
    environment: &Environment,
    principal: Principal,
) -> Result<(Vec<Principal>, Vec<Member>), Fault> {
    let (sql, settings) = (&environment.database, environment.authz.get());
    let mut members = who::members(sql, &settings, principal).await?;
    let mut groups = places::principals_of(sql, &settings, &Viewer::only(principal)).await?;
    let of_all = places::principals_of(sql, &settings, &Viewer::default()).await?;
    groups.retain(|group| {
        ![principal, Principal::REGISTERED].contains(group) && !of_all.contains(group)
    });
    let all = Vec::from_iter(
        members
            .iter()
            .map(|member| member.principal)
            .chain(groups.clone()),
    );
    let names = Names::of_principals(environment, all).await?;
    groups.sort_by_cached_key(|&group| fold(&names.of_principal(group)));
    by_name(&mut members, &names);
    Ok((groups, members))
}

/// Gives a UUID that a dataset once named back to its own policies.
pub async fn release(environment: &Environment, id: Uuid, actor: &str) -> Result<Release, Fault> {
    let mut client = environment.database.client().await?;
    let transaction = client.transaction().await?;
    let release = former::release(&transaction, id, actor).await?;
    let cause = Cause::action("`rightsd authz release`", Some(actor));
    cause.note(&transaction).await?;
    transaction.commit().await?;
    Ok(release)
}

/// Compares the projection with its inputs. With [`Mode::Write`] it also mends what differs.
pub async fn verify(
    environment: &Environment,
    mode: Mode,
    progress: Progress<'_>,
) -> Result<Verification, Fault> {
    let total = maintenance::count_inputs(&environment.database).await? as u64;
    maintenance::verify(&environment.database, mode, |done| progress(done, total)).await
}

/// How many UUIDs are contested, and the first few.
pub async fn contests(environment: &Environment) -> Result<(i64, Vec<Contest>), Fault> {
    contests::list(&environment.database, 0).await
}
