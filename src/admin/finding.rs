//! From what people have, such as an address, a handle or a name, to what they mean.
//!
//! Only a whole key or a whole name stands for something. Anything less is offered as a choice,
//! because an answer about the wrong file is worse than a question.

use std::fmt;

use jiff::Timestamp;
use serde::Serialize;
use utoipa::ToSchema;
use uuid::Uuid;

use super::search::by_words;
use super::{Error, Result, items};
use crate::authz::history::{self, AsOf, Standpoint};
use crate::authz::places::Place;
use crate::authz::{Principal, Viewer, item_uuid};
use crate::dataset::{DatasetId, Key};
use crate::environment::Environment;
use crate::names::{self, Kind, Named, Reference};
use crate::records;
use crate::text::words::fold;
use crate::text::{nearest, printable, shorten};

const OFFERED: usize = 20;

const OBJECTS: [Kind; 5] = [
    Kind::Item,
    Kind::Dataset,
    Kind::Collection,
    Kind::Community,
    Kind::Site,
];

/// What an operator may have meant.
#[derive(Debug, Clone, Serialize, ToSchema, thiserror::Error)]
pub struct Choices {
    /// The parameter to give one of the ids in.
    pub field: &'static str,
    pub problem: String,
    pub matches: Vec<Named>,
}

impl fmt::Display for Choices {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "{}; choose one:", self.problem)?;
        self.matches.iter().try_for_each(|it| {
            let detail = it.detail.as_ref().filter(|_| it.name.is_some());
            let name = it.name.as_ref().or(it.detail.as_ref()).unwrap_or(&it.id);
            let detail = detail
                .map(|detail| format!(", {detail}"))
                .unwrap_or_default();
            write!(
                f,
                "\n  {}",
                printable(&format!(
                    "{}{detail} ({} {})",
                    shorten(name, 100),
                    it.kind,
                    it.id
                ))
            )
        })
    }
}

async fn one(
    environment: &Environment,
    field: &'static str,
    kinds: &[Kind],
    reference: &Reference,
) -> Result<Named> {
    let (mut matches, text) = (
        names::exactly(&environment.database, kinds, reference, OFFERED + 1).await?,
        shorten(&reference.text, 200),
    );
    let problem = match matches.len() {
        1 => return Ok(matches.remove(0)),
        0 => format!("{field}: nothing has `{text}` as its whole name"),
        _ => format!("{field}: `{text}` fits several"),
    };
    if matches.is_empty() && !fold(&text).is_empty() {
        for &kind in kinds.iter().filter(|&&kind| kind != Kind::Site) {
            let found = by_words(environment, kind, &text, None, OFFERED + 1).await?;
            let known = Vec::from_iter(matches.iter().map(|it| it.id.clone()));
            matches.extend(found.into_iter().filter(|it| !known.contains(&it.id)));
        }
    }
    let (what, forms) = match kinds[0] {
        Kind::Person => ("nobody", "an e-mail address, a name or a UUID"),
        Kind::Group => ("no group", "a name or a UUID"),
        _ => ("nothing", "a handle, a DOI, a link, a title or a UUID"),
    };
    if matches.is_empty() {
        return Err(Error::NotFound(format!(
            "{field}: {what} is known as `{text}`; give {forms}"
        )));
    }
    let more = if matches.len() > OFFERED {
        ", and there are more matches than these"
    } else {
        ""
    };
    matches.truncate(OFFERED);
    matches.sort_by_cached_key(|it| fold(&it.label()));
    Err(Error::Unclear(Choices {
        field,
        problem: problem + more,
        matches,
    }))
}

/// The UUID of a person or a group. One that is given is taken as it is, even if it has no name.
pub async fn principal(
    environment: &Environment,
    field: &'static str,
    kind: Kind,
    text: &str,
) -> Result<Uuid> {
    let reference = Reference::new(text);
    match reference.uuid {
        Some(id) => Ok(id),
        None => uuid_of(&one(environment, field, &[kind], &reference).await?),
    }
}

fn uuid_of(named: &Named) -> Result<Uuid> {
    named
        .id
        .parse()
        .map_err(|_| Error::NotFound(format!("{} has no UUID", named.id)))
}

pub async fn viewer(
    environment: &Environment,
    eperson: Option<&str>,
    special_groups: &[String],
) -> Result<Viewer> {
    let mut viewer = Viewer::default();
    if let Some(text) = eperson {
        viewer.eperson = Some(principal(environment, "eperson", Kind::Person, text).await?);
    }
    for text in special_groups {
        viewer
            .special_groups
            .push(principal(environment, "specialGroup", Kind::Group, text).await?);
    }
    Ok(viewer)
}

/// The one of the two that is given.
pub async fn person_or_group(
    environment: &Environment,
    eperson: Option<&str>,
    group: Option<&str>,
) -> Result<Principal> {
    match (eperson, group) {
        (Some(text), None) => {
            let id = principal(environment, "eperson", Kind::Person, text).await;
            id.map(Principal::Person)
        }
        (None, Some(text)) => {
            let id = principal(environment, "group", Kind::Group, text).await;
            id.map(Principal::group)
        }
        _ => Err(Error::Invalid("give either an eperson or a group".into())),
    }
}

/// The ways to name an object.
pub enum Target {
    /// Whatever people have.
    Object(String),
    /// A dataset's item.
    Dataset(DatasetId),
}

impl Target {
    /// Finds the object that a question for this time is about.
    pub async fn resolve_for(
        self,
        environment: &Environment,
        path: Option<&str>,
        standpoint: &Standpoint,
    ) -> Result<Uuid> {
        match standpoint.as_of {
            AsOf::Now => self.resolve(environment, path).await,
            AsOf::Past(instant) => self.resolve_at(environment, path, instant).await,
        }
    }

    /// Like [`Self::resolve`], but a dataset's item or file is the one that it had at that time, or
    /// else the last that it had. So this finds what has been dropped or deleted since.
    pub async fn resolve_at(
        self,
        environment: &Environment,
        path: Option<&str>,
        at: Timestamp,
    ) -> Result<Uuid> {
        let sql = &environment.database;
        let by_id = match &self {
            Self::Dataset(id) => Some(id.clone()),
            Self::Object(text) => text.trim().parse().ok(),
        };
        if let Some(dataset) = by_id
            && let Some(part) = history::parts::find(sql, &dataset, path, at).await?
        {
            return Ok(part);
        }
        if let (Self::Object(text), Some(_)) = (&self, path)
            && let item = object(environment, &Reference::new(text)).await?
            && let Some(dataset) = history::parts::dataset_of(sql, item).await?
            && let Some(file) = history::parts::find(sql, &dataset, path, at).await?
        {
            return Ok(file);
        }
        self.resolve(environment, path).await
    }

    /// Finds the object, or with a `path` its file of that name.
    pub async fn resolve(self, environment: &Environment, path: Option<&str>) -> Result<Uuid> {
        let (object, in_link) = match self {
            Self::Dataset(id) => (item_of(environment, &id).await?, None),
            Self::Object(text) => {
                let reference = Reference::new(&text);
                (object(environment, &reference).await?, reference.file)
            }
        };
        match path.or(in_link.as_deref()) {
            Some(path) => file(environment, object, path).await,
            None => Ok(object),
        }
    }
}

async fn object(environment: &Environment, reference: &Reference) -> Result<Uuid> {
    let (sql, settings) = (&environment.database, environment.authz.get());
    if let Some(id) = reference.uuid
        && Place::of(sql, &settings, id).await?.is_some()
    {
        return Ok(id);
    }
    if let Ok(id) = reference.text.parse()
        && records::status(sql, &id).await?.is_some()
    {
        return item_of(environment, &id)
            .await
            .or_else(|error| reference.uuid.ok_or(error));
    }
    if let Some(id) = reference.uuid {
        return Ok(id);
    }
    match one(environment, "object", &OBJECTS, reference).await? {
        Named {
            kind: Kind::Dataset,
            id,
            ..
        } => item_of(environment, &id.parse().map_err(Error::Invalid)?).await,
        named => uuid_of(&named),
    }
}

async fn item_of(environment: &Environment, id: &DatasetId) -> Result<Uuid> {
    let sql = &environment.database;
    let status = records::status(sql, id).await?;
    let record = records::load_keys(sql, id, &[Key::Uuid, Key::Permissions]).await?;
    let problem = match (status, record.permissions) {
        (Some(status), Some(false)) if !status.deleted => match record
            .uuid
            .or(id.as_str().parse().ok())
        {
            Some(item) => return Ok(item),
            None => "has `\"permissions\": false`, so it makes no objects; name the object itself",
        },
        (Some(status), _) if !status.deleted && status.missing.is_empty() => {
            return Ok(item_uuid(id, record.uuid));
        }
        _ => "is unknown, incomplete or deleted, so it grants nothing",
    };
    Err(Error::NotFound(format!("{id} {problem}")))
}

/// The file with exactly this path, or else with one that differs only in case, accents or folder.
async fn file(environment: &Environment, holder: Uuid, path: &str) -> Result<Uuid> {
    let (files, folded) = (
        items::files(environment, AsOf::Now, holder).await?,
        fold(path),
    );
    let readings: [&(dyn Fn(&str) -> bool + Sync); 3] = [
        &|name| name == path,
        &|name| fold(name) == folded,
        &|name| {
            name.rsplit('/')
                .next()
                .is_some_and(|last| fold(last) == folded)
        },
    ];
    let fitting = |fits: &(dyn Fn(&str) -> bool + Sync)| {
        Vec::from_iter(files.iter().filter(|file| fits(&file.name)))
    };
    let found = readings
        .into_iter()
        .map(fitting)
        .find(|found| !found.is_empty());
    let path = shorten(path, 200);
    match &found.unwrap_or_default()[..] {
        [only] => Ok(only.object),
        [] => Err(Error::NotFound(
            match nearest(&path, files.iter().map(|file| file.name.as_str())) {
                Some(meant) => format!("path: it has no file `{path}`; did you mean `{meant}`?"),
                None => {
                    format!("path: it has no file `{path}`; leave the path out to list its files")
                }
            },
        )),
        several => {
            let named = |file: &&items::File| Named {
                kind: Kind::File,
                id: file.object.to_string(),
                name: Some(file.name.clone()),
                detail: file.bundle.clone(),
            };
            Err(Error::Unclear(Choices {
                field: "object",
                problem: format!("path: `{path}` fits {} files", several.len()),
                matches: several.iter().take(OFFERED).map(named).collect(),
            }))
        }
    }
}
