//! An item with its files by name, who may download each, and why it has no agreement.

use std::ops::Range;

use serde::Serialize;
use utoipa::ToSchema;
use uuid::Uuid;

use super::naming::Names;
use super::staleness::Stale;
use super::verdict::{self, Case, Verdict};
use super::when::{Later, Past, When};
use super::{Error, Result, datasets};
use crate::authz::Viewer;
use crate::authz::history::{AsOf, Standpoint};
use crate::authz::places::{self, Place};
use crate::authz::who::Access;
use crate::dataset::DatasetId;
use crate::dspace::store::pending;
use crate::environment::Environment;
use crate::event::{ItemState, ObjectType};
use crate::infra::Fault;
use crate::names::{self, Kind, Named};
use crate::records;
use crate::text::words::fold;

/// About how many grants are in memory at once. Each file of a dataset has all of its readers.
const GRANTS_AT_ONCE: usize = 50_000;

#[derive(Serialize, ToSchema)]
#[schema(as = ItemFile)]
pub struct File {
    pub object: Uuid,
    /// Its name, or else its UUID.
    pub name: String,
    pub bundle: Option<String>,
}

/// The files of an item or a bundle, the deposited ones first and then by name.
pub async fn files(
    environment: &Environment,
    as_of: AsOf,
    holder: Uuid,
) -> Result<Vec<File>, Fault> {
    let contents = places::contents(&as_of.reading(&environment.database), holder).await?;
    let ids = Vec::from_iter(contents.iter().map(|it| it.file.to_string()));
    let names = Names::of(environment, &[Kind::File], ids).await?;
    let file = |it: places::Content| File {
        object: it.file,
        name: names.or_id(it.file),
        bundle: it.bundle,
    };
    let mut files = Vec::from_iter(contents.into_iter().map(file));
    files.sort_by_cached_key(|it| {
        (
            it.bundle.as_deref() != Some("ORIGINAL"),
            it.bundle.clone(),
            fold(&it.name),
            it.object,
        )
    });
    Ok(files)
}

/// An object that has no label of its own, such as a part of a dataset.
pub(super) async fn named(environment: &Environment, object: Uuid) -> Result<Option<Named>, Fault> {
    let place = Place::of(&environment.database, &environment.authz.get(), object).await?;
    let names = Names::of(environment, Kind::ALL, [object.to_string()]).await?;
    Ok(place.map(|place| Named {
        kind: Kind::of_object(place.kind).unwrap_or(Kind::File),
        id: object.to_string(),
        name: names.get(object).map(Into::into),
        detail: None,
    }))
}

#[derive(Serialize, ToSchema)]
pub struct FileAnswer {
    #[serde(flatten)]
    pub file: File,
    pub granted: bool,
    /// Why the followed DSpace may decide differently. `granted` is then false, and is no answer.
    pub doubt: Option<&'static str>,
    #[serde(flatten)]
    pub verdict: Verdict,
    /// Who has been given access to it, in words. Administrators are left out.
    pub readers: Vec<String>,
}

/// Tells for each file whether the viewer may download it.
pub(super) async fn answers(
    environment: &Environment,
    files: Vec<File>,
    viewer: &Viewer,
    standpoint: &Standpoint,
) -> Result<Vec<FileAnswer>, Fault> {
    let Standpoint {
        as_of,
        settings,
        clock,
    } = standpoint;
    let (sql, mut answers, mut at_once) = (as_of.reading(&environment.database), Vec::new(), 1);
    let mut left = files.into_iter().peekable();
    while left.peek().is_some() {
        let files = Vec::from_iter(left.by_ref().take(at_once));
        let ids = Vec::from_iter(files.iter().map(|file| file.object));
        let accesses = Access::to(&sql, settings, clock, viewer, &ids).await?;
        let most = accesses
            .iter()
            .flatten()
            .map(|access| access.ways.len())
            .max();
        at_once = (GRANTS_AT_ONCE / most.unwrap_or(1).max(1)).clamp(1, (at_once * 8).min(500));
        let principals = Vec::from_iter(
            accesses
                .iter()
                .flatten()
                .flat_map(verdict::relevant)
                .map(|way| way.principal),
        );
        let names = &Names::of_principals(environment, principals).await?;
        for (file, access) in files.into_iter().zip(accesses) {
            let case = access.as_ref().map(|access| Case {
                file: &file.name,
                access,
                viewer,
                clock,
                names,
            });
            answers.push(FileAnswer {
                granted: access.as_ref().is_some_and(|access| access.is_granted),
                doubt: access.as_ref().and_then(|access| access.doubt),
                verdict: case
                    .as_ref()
                    .map_or_else(|| Verdict::unknown(&file.name), Case::verdict)
                    .for_time(standpoint),
                readers: case.map(|case| case.readers()).unwrap_or_default(),
                file,
            });
        }
    }
    Ok(answers)
}

/// The answers for some of the files of an item or a bundle.
#[derive(Serialize, ToSchema)]
pub struct Files {
    pub count: usize,
    pub answers: Vec<FileAnswer>,
}

impl Files {
    pub(super) async fn read(
        environment: &Environment,
        holder: Uuid,
        viewer: &Viewer,
        standpoint: &Standpoint,
        positions: Range<usize>,
    ) -> Result<Self, Fault> {
        let all = files(environment, standpoint.as_of, holder).await?;
        let count = all.len();
        let wanted = all
            .into_iter()
            .take(positions.end)
            .skip(positions.start)
            .collect();
        Ok(Self {
            count,
            answers: answers(environment, wanted, viewer, standpoint).await?,
        })
    }
}

#[derive(Serialize, ToSchema)]
#[serde(rename_all = "camelCase")]
pub struct Item {
    pub object: Uuid,
    pub name: Option<String>,
    /// Its handle, or else its DOI.
    pub handle: Option<String>,
    pub state: ItemState,
    pub collection: Option<Uuid>,
    /// The dataset that has its record, if there is one.
    pub dataset: Option<DatasetId>,
    /// The number of its newest agreement.
    pub agreement: Option<i32>,
    /// Why it has no agreement, or none for its latest change, in words.
    pub no_agreement: Option<String>,
    pub files: Files,
    /// It is null unless the answers for the files are from the history.
    pub past: Option<Past>,
    pub stale: Option<Stale>,
}

impl Item {
    /// Reads the item that `object` is, or is a part of.
    pub async fn read(
        environment: &Environment,
        object: Uuid,
        viewer: &Viewer,
        when: &When,
        positions: Range<usize>,
    ) -> Result<Self> {
        let (sql, standpoint) = (&environment.database, &when.standpoint);
        let (then, settings) = (standpoint.as_of.reading(sql), &standpoint.settings);
        let unknown = || Error::NotFound(format!("{object} is no item, or is unknown or deleted"));
        let place = Place::of(&then, settings, object).await?;
        let object = place.and_then(|place| place.item).ok_or_else(unknown)?;
        let place = Place::of(&then, settings, object)
            .await?
            .ok_or_else(unknown)?;

        // The follower's records have their item's UUID as their id.
        let claimant = places::claimants(sql, &[object])
            .await?
            .pop()
            .map(|(_, id)| id);
        let mut dataset = claimant.or(object.to_string().parse().ok());
        if let Some(id) = &dataset
            && records::status(sql, id).await?.is_none()
        {
            dataset = None;
        }
        let (agreement, no_agreement) = match &dataset {
            Some(id) => {
                let dataset = datasets::Dataset::read(environment, id.clone()).await?;
                (
                    dataset
                        .agreements
                        .last()
                        .map(|newest| newest.announced.number),
                    dataset.no_agreement,
                )
            }
            None => (
                None,
                Some(why_no_record(environment, object, place.state).await?),
            ),
        };
        let ids = Vec::from_iter(
            dataset
                .iter()
                .map(ToString::to_string)
                .chain([object.to_string()]),
        );
        let mut labels = names::of(sql, &[Kind::Item, Kind::Dataset], &ids).await?;
        labels.sort_by_key(|label| label.kind == Kind::Dataset);
        Ok(Self {
            object,
            name: labels.iter().find_map(|label| label.name.clone()),
            handle: labels.iter().find_map(|label| label.detail.clone()),
            state: place.state,
            collection: place.parent,
            dataset,
            agreement,
            no_agreement,
            files: Files::read(environment, object, viewer, standpoint, positions).await?,
            past: when.past(environment, Later::NotFollowed).await?,
            stale: Stale::of(environment, standpoint).await?,
        })
    }
}

pub(super) fn holds_files(kind: ObjectType) -> bool {
    matches!(kind, ObjectType::Item | ObjectType::Bundle)
}

async fn why_no_record(
    environment: &Environment,
    item: Uuid,
    state: ItemState,
) -> Result<String, Fault> {
    let prospect = pending::prospect(&environment.database, item).await?;
    Ok(match (prospect.agreements_from, prospect.obstacle) {
        _ if !prospect.is_followed => "no dataset's record has been published for it".into(),
        _ if state != ItemState::Archived => {
            format!("only an archived item gets one, and its state is {state}")
        }
        (_, Some(obstacle)) => obstacle,
        (None, _) => {
            "the setting dspace.agreements_from is not set, so no item of DSpace gets one".into()
        }
        _ if prospect.is_on_its_way => "the follower has not finished with it yet".into(),
        (Some(from), _) => format!(
            "it was accessioned before {from}, the day in the setting dspace.agreements_from, or \
             it describes a person or another entity that is no deposit"
        ),
    })
}
