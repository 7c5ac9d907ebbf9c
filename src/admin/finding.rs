//! From what people have, such as an address, a handle or some words, to what they mean.
//!
//! Only a whole key or a whole name stands for something. Anything less is offered as a choice,
//! because an answer about the wrong file is worse than a question.

use std::fmt;

use serde::{Deserialize, Serialize};
use utoipa::{IntoParams, ToSchema};
use uuid::Uuid;

use super::holds::WithHolds;
use super::{Error, Result, datasets, items, letters};
use crate::authz::places::Place;
use crate::authz::{Viewer, item_uuid};
use crate::dataset::{DatasetId, Key};
use crate::environment::Environment;
use crate::names::{self, Kind, Named, Reference};
use crate::records;
use crate::text::words::fold;
use crate::text::{nearest, printable, shorten};
use crate::worker::dead::{Filter, Summary};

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

async fn by_words(
    environment: &Environment,
    kind: Kind,
    text: &str,
    after: Option<&str>,
    limit: usize,
) -> Result<Vec<Named>> {
    if kind == Kind::Dataset {
        return Ok(datasets::named(environment, text, after, limit).await?);
    }
    let mut client = environment.database.client().await?;
    Ok(names::search(&mut client, kind, text, after.unwrap_or_default(), limit).await?)
}

async fn one(
    environment: &Environment,
    field: &'static str,
    kinds: &[Kind],
    reference: &Reference,
) -> Result<Named> {
    let (mut matches, text) = (
        names::exactly(&environment.database, kinds, reference, 2 * OFFERED).await?,
        shorten(&reference.text, 200),
    );
    let problem = match matches.len() {
        1 => return Ok(matches.remove(0)),
        0 => format!("{field}: nothing has `{text}` as its whole name"),
        _ => format!("{field}: `{text}` fits several"),
    };
    if matches.is_empty() && !fold(&text).is_empty() {
        for &kind in kinds.iter().filter(|&&kind| kind != Kind::Site) {
            let found = by_words(environment, kind, &text, None, OFFERED).await?;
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

/// The ways to name an object.
pub enum Target {
    /// Whatever people have.
    Object(String),
    /// A dataset's item.
    Dataset(DatasetId),
}

impl Target {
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
    let (files, folded) = (items::files(environment, holder).await?, fold(path));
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

#[derive(Deserialize, IntoParams)]
#[into_params(parameter_in = Query)]
pub struct Search {
    /// Words in any order, or a UUID, a handle, a DOI, an e-mail address or a link.
    pub q: String,
    /// Only matches of this kind, and more of them.
    kind: Option<Kind>,
    /// The `next` of that kind on the page before.
    after: Option<String>,
}

#[derive(Serialize, ToSchema)]
#[serde(rename_all = "camelCase")]
pub struct Found {
    /// What has the text as its id, its key or its whole name.
    pub exact: Vec<Named>,
    /// The other matches, for each kind that has some.
    pub kinds: Vec<Matches>,
    pub letter_count: i64,
    /// The first of the open dead letters that match.
    pub letters: Vec<WithHolds<Summary>>,
}

#[derive(Serialize, ToSchema)]
pub struct Matches {
    pub kind: Kind,
    pub matches: Vec<Named>,
    /// The value of `after` for more of this kind. It is null if there are none.
    pub next: Option<String>,
}

pub async fn search(
    environment: &Environment,
    Search { q, kind, after }: &Search,
) -> Result<Found> {
    let (reference, sql) = (Reference::new(q), &environment.database);
    let (text, mut found) = (
        &reference.text,
        Found {
            exact: Vec::new(),
            kinds: Vec::new(),
            letter_count: 0,
            letters: Vec::new(),
        },
    );
    if fold(text).is_empty() {
        return Ok(found);
    }
    let searched = [
        Kind::Item,
        Kind::Dataset,
        Kind::Person,
        Kind::Group,
        Kind::Collection,
        Kind::Community,
    ];
    let limit = if kind.is_some() { 50 } else { 10 };
    if kind.is_none() {
        let id = reference.uuid.map_or(text.clone(), |id| id.to_string());
        found.exact = names::of(sql, Kind::ALL, std::slice::from_ref(&id)).await?;
        found
            .exact
            .extend(names::exactly(sql, Kind::ALL, &reference, 2 * OFFERED).await?);
        if let Some(object) = reference.uuid.filter(|_| found.exact.is_empty()) {
            found.exact.extend(items::named(environment, object).await?);
        }
        found
            .exact
            .sort_by_key(|it| (it.id.clone(), it.kind == Kind::Dataset));
        found.exact.dedup_by(|a, b| a.id == b.id);
        let filter = Filter {
            words: Some(text.clone()),
            ..Filter::open()
        };
        let page = letters::page(environment, &filter, 0..limit).await?;
        (found.letter_count, found.letters) = (page.count, page.letters);
    }
    let mut shown = Vec::from_iter(found.exact.iter().map(|it| it.id.clone()));
    for own in searched
        .into_iter()
        .filter(|&own| kind.is_none_or(|kind| kind == own))
    {
        let after = after.as_deref().filter(|_| kind.is_some());
        let mut matches = by_words(environment, own, text, after, limit + 1).await?;
        let next = matches.get(limit).map(|_| matches[limit - 1].id.clone());
        matches.truncate(limit);
        matches.retain(|it| !shown.contains(&it.id));
        matches.sort_by_cached_key(|it| fold(&it.label()));
        shown.extend(matches.iter().map(|it| it.id.clone()));
        if !matches.is_empty() {
            found.kinds.push(Matches {
                kind: own,
                matches,
                next,
            });
        }
    }
    Ok(found)
}
