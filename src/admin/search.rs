//! One search for datasets, items, people, groups and dead letters.

use serde::{Deserialize, Serialize};
use utoipa::{IntoParams, ToSchema};

use super::holds::WithHolds;
use super::{Result, datasets, items, letters};
use crate::environment::Environment;
use crate::names::{self, Kind, Named, Reference};
use crate::text::words::fold;
use crate::worker::dead::{Filter, Summary};

const SEARCHED: [Kind; 6] = [
    Kind::Item,
    Kind::Dataset,
    Kind::Person,
    Kind::Group,
    Kind::Collection,
    Kind::Community,
];

/// How many matches of each kind are given, and how many if only one kind is asked for.
const OF_EACH: usize = 10;
const OF_ONE: usize = 50;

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

#[derive(Default, Serialize, ToSchema)]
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
    let (reference, mut found) = (Reference::new(q), Found::default());
    let text = &reference.text;
    if fold(text).is_empty() {
        return Ok(found);
    }
    if kind.is_none() {
        found.exact = exactly(environment, &reference).await?;
        let filter = Filter {
            words: Some(text.clone()),
            ..Filter::open()
        };
        let page = letters::page(environment, &filter, 0..OF_EACH).await?;
        (found.letter_count, found.letters) = (page.count, page.letters);
    }
    let (limit, after) = kind.map_or((OF_EACH, None), |_| (OF_ONE, after.as_deref()));
    // A followed item and its dataset have one id, and are shown once.
    let mut shown = Vec::from_iter(found.exact.iter().map(|it| it.id.clone()));
    for own in SEARCHED
        .into_iter()
        .filter(|&own| kind.is_none_or(|kind| kind == own))
    {
        let mut matches = by_words(environment, own, text, after, limit + 1).await?;
        let next = matches.get(limit).map(|_| matches[limit - 1].id.clone());
        matches.truncate(limit);
        matches.retain(|it| !shown.contains(&it.id));
        matches.sort_by_cached_key(|it| fold(&it.label()));
        shown.extend(matches.iter().map(|it| it.id.clone()));
        if !matches.is_empty() || next.is_some() {
            found.kinds.push(Matches {
                kind: own,
                matches,
                next,
            });
        }
    }
    Ok(found)
}

async fn exactly(environment: &Environment, reference: &Reference) -> Result<Vec<Named>> {
    let sql = &environment.database;
    let id = reference
        .uuid
        .map_or(reference.text.clone(), |id| id.to_string());
    let mut found = names::of(sql, Kind::ALL, &[id]).await?;
    found.extend(names::exactly(sql, Kind::ALL, reference, OF_ONE).await?);
    if let Some(object) = reference.uuid.filter(|_| found.is_empty()) {
        found.extend(items::named(environment, object).await?);
    }
    found.sort_by_key(|it| (it.id.clone(), it.kind == Kind::Dataset));
    found.dedup_by(|a, b| a.id == b.id);
    Ok(found)
}

/// The first `limit` of one kind that have all the words of `text`, with ids above `after`.
pub(super) async fn by_words(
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
