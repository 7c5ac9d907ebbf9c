//! Why a user has a feature on an object, and who may open it.

use std::collections::BTreeMap;
use std::ops::Range;

use serde::Serialize;
use utoipa::ToSchema;
use uuid::Uuid;

use super::items::{self, File, Files};
use super::naming::{Names, principals_in};
use super::staleness::Stale;
use super::verdict::Verdict;
use super::{Error, Progress, Result};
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
use crate::text::words::fold;
use crate::text::{Clock, hint};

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
    /// What the people and groups in the steps are called, where that is known.
    pub names: BTreeMap<Principal, String>,
    /// `canDownload` is only ever granted on a file. For an item or a bundle, these are the answers.
    pub files: Option<Files>,
    pub stale: Option<Stale>,
}

/// Of an item or a bundle, the files at `positions` are answered for.
pub async fn explain(
    environment: &Environment,
    object: Uuid,
    feature: &'static Feature,
    viewer: &Viewer,
    clock: Clock,
    positions: Range<usize>,
) -> Result<Explanation> {
    let (sql, settings) = (&environment.database, environment.authz.get());
    let question = Question {
        settings: &settings,
        viewer,
        clock: clock.clone(),
        kind: None,
        objects: &[object],
        features: &[feature],
    };
    let (answer, steps) = question.explain(sql).await?;
    let (granted, doubt) = (answer == Ok(true), answer.err());
    let (place, mut files) = (Place::of(sql, &settings, object).await?, None);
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
            let read =
                files.insert(Files::read(environment, object, viewer, &clock, positions).await?);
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
            let answer = items::answers(environment, file, viewer, &clock)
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
        item: place.and_then(|place| place.item),
        granted,
        doubt,
        verdict,
        steps,
        names: names.by_principal(principals),
        files,
        stale: Stale::read(environment).await?,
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
    pub stale: Option<Stale>,
}

/// Lists who may open the object. Of an item or a bundle, so it does for the files at `positions`.
pub async fn who(
    environment: &Environment,
    object: Uuid,
    clock: &Clock,
    positions: Range<usize>,
) -> Result<Readers> {
    let (sql, settings) = (&environment.database, environment.authz.get());
    let unknown = || format!("the object {object} is unknown or deleted, so nobody may open it");
    let who = Who::may_open(sql, &settings, clock, object).await?;
    let mut who = who.ok_or_else(|| Error::NotFound(unknown()))?;
    let names = Names::of_principals(environment, who.principals()).await?;
    for way in &mut who.ways {
        by_name(&mut way.members, &names);
    }
    let files = match items::holds_files(who.kind) {
        true => Some(Files::read(environment, object, &Viewer::default(), clock, positions).await?),
        false => None,
    };
    let own = Names::of(environment, Kind::ALL, [object.to_string()]).await?;
    Ok(Readers {
        name: own.get(object).map(Into::into),
        item: Place::of(sql, &settings, object)
            .await?
            .and_then(|place| place.item),
        names: names.by_principal(who.principals()),
        who,
        files,
        stale: Stale::read(environment).await?,
    })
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
    former::release(&environment.database, id, actor).await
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
