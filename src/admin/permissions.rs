//! Why a user has a feature on an object, and who may open it.

use std::collections::BTreeMap;
use std::str::FromStr;

use serde::Serialize;
use utoipa::ToSchema;
use uuid::Uuid;

use super::{Error, Progress, Result};
use crate::authz::projection::contests::{self, Contest};
use crate::authz::projection::former::{self, Release};
use crate::authz::projection::maintenance::{self, Mode, Verification};
use crate::authz::who::{Who, group_names};
use crate::authz::{FEATURES, Feature, Parts, Principal, Question, Step, Viewer};
use crate::dataset::{DatasetId, Handle};
use crate::dspace::{DspaceDatabase, Stop};
use crate::environment::Environment;
use crate::infra::Fault;
use crate::records;
use crate::text::{Clock, hint, nearest};

/// The ways to name an object.
#[derive(Clone)]
pub enum Target {
    Uuid(Uuid),
    Handle(Handle),
    /// A dataset's item, or its file with this path.
    Dataset(DatasetId, Option<String>),
}

impl FromStr for Target {
    type Err = &'static str;

    fn from_str(text: &str) -> Result<Self, Self::Err> {
        let target = text.trim().parse().map(Self::Uuid);
        let target = target.or_else(|_| text.parse().map(Self::Handle));
        target.map_err(|_| "give a UUID, or a handle such as 123456789/42")
    }
}

impl Target {
    pub async fn resolve(self, environment: &Environment) -> Result<Uuid> {
        let (id, path) = match (self, &environment.dspace) {
            (Self::Uuid(object), _) => return Ok(object),
            (Self::Handle(Handle { name, .. }), Some(dspace)) => {
                let mut connection = dspace.connect().await?;
                let found = connection
                    .snapshot(&[], None)
                    .await?
                    .object_with_handle(&name)
                    .await?;
                return found.ok_or_else(|| {
                    Error::NotFound(format!("nothing in DSpace has the handle {name}"))
                });
            }
            (Self::Handle(handle), None) => {
                let found = records::with_handle(&environment.database, &handle).await?;
                let problem = format!(
                    "no record has the handle {}, and dspace.database_url is not set",
                    handle.name
                );
                (found.ok_or(Error::NotFound(problem))?, None)
            }
            (Self::Dataset(id, path), _) => (id, path),
        };
        let record = records::load(&environment.database, &id).await?;
        let found = match record.map(|record| Parts::of(&record.dataset)) {
            Some(Some(parts)) => path.map_or(Ok(parts.item), |path| file(&parts, &path)),
            Some(None) => {
                Err("has `\"permissions\": false`, so it makes no objects; give --object".into())
            }
            None => Err(
                "is unknown, incomplete or deleted, so it grants nothing; see `rightsd \
                         datasets show`"
                    .into(),
            ),
        };
        found.map_err(|problem| Error::NotFound(format!("{id} {problem}")))
    }
}

fn file(parts: &Parts, path: &str) -> Result<Uuid, String> {
    let with_path = parts.files.iter().filter(|file| file.path == path);
    let mut uuids: Vec<_> = with_path.map(|file| file.uuid).collect();
    uuids.dedup();
    match uuids[..] {
        [uuid] => Ok(uuid),
        [] => Err(
            match nearest(path, parts.files.iter().map(|file| file.path.as_str())) {
                Some(meant) => format!("has no file `{path}`; did you mean `{meant}`?"),
                None => format!("has no file `{path}`; `rightsd datasets show` lists its files"),
            },
        ),
        _ => Err(format!(
            "has several files with that path; give one of {uuids:?} as --object"
        )),
    }
}

pub fn feature(id: &str) -> Result<&'static Feature, String> {
    let hint = || hint(id, FEATURES.iter().map(|feature| feature.id));
    Feature::find(id).ok_or_else(|| format!("there is no such feature; {}", hint()))
}

#[derive(Serialize, ToSchema)]
pub struct Explanation {
    pub object: Uuid,
    pub granted: bool,
    pub steps: Vec<Step>,
    /// What the groups in the chains are called, where that is known.
    pub names: BTreeMap<Principal, String>,
}

pub async fn explain(
    environment: &Environment,
    object: Uuid,
    feature: &'static Feature,
    viewer: &Viewer,
    clock: Clock,
) -> Result<Explanation> {
    let question = Question {
        settings: &environment.authz.get(),
        viewer,
        clock,
        kind: None,
        objects: &[object],
        features: &[feature],
    };
    let (granted, steps) = question.explain(&environment.database).await?;
    let links = steps.iter().flat_map(|step| &step.chain);
    let principals = links.filter_map(|link| link.parse().ok()).collect();
    let names = group_names(&environment.database, principals).await?;
    Ok(Explanation {
        object,
        granted,
        steps,
        names,
    })
}

/// Returns who may open the object, and the failure if DSpace gave no e-mail addresses.
pub async fn who(
    environment: &Environment,
    object: Uuid,
    clock: &Clock,
) -> Result<(Who, Option<Stop>)> {
    let who = Who::may_open(
        &environment.database,
        &environment.authz.get(),
        clock,
        object,
    )
    .await?;
    let unknown = || format!("the object {object} is unknown or deleted, so nobody may open it");
    let mut who = who.ok_or_else(|| Error::NotFound(unknown()))?;
    let failure = match &environment.dspace {
        Some(dspace) => add_addresses(dspace, &mut who).await.err(),
        None => None,
    };
    Ok((who, failure))
}

/// Adds people's e-mail addresses. rightsd keeps no accounts, so it asks DSpace.
async fn add_addresses(dspace: &DspaceDatabase, who: &mut Who) -> Result<(), Stop> {
    let person = |principal| match principal {
        Principal::Person(id) => Some(id),
        Principal::Group(_) => None,
    };
    let people: Vec<_> = who.principals().into_iter().filter_map(person).collect();
    let mut connection = dspace.connect().await?;
    let addresses = connection
        .snapshot(&[], None)
        .await?
        .addresses_of(&people)
        .await?;
    who.names.extend(
        addresses
            .into_iter()
            .map(|(id, address)| (Principal::Person(id), address)),
    );
    Ok(())
}

/// Returns a principal's name, for people to read.
pub fn name_of(principal: Principal, names: &BTreeMap<Principal, String>) -> String {
    match names.get(&principal) {
        Some(name) => name.clone(),
        None if principal == Principal::EVERYONE => "everyone".into(),
        None if principal == Principal::REGISTERED => "everyone who is logged in".into(),
        None => principal.to_string(),
    }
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
    contests::list(&environment.database).await
}
