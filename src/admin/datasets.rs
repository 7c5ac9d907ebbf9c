//! Finding datasets, and all that is known about one.

use std::collections::BTreeMap;
use std::ops::Range;

use jiff::Timestamp;
use serde::{Deserialize, Serialize};
use utoipa::{IntoParams, ToSchema};

use super::holds::{HoldWithLetter, Holds};
use super::{Error, Result};
use crate::agreement::Attachment;
use crate::agreement::TEMPLATE;
use crate::agreement::diff::Diff;
use crate::agreement::register::search::{Filter, Window};
use crate::agreement::register::summary::{self, Facts, State, Summary};
use crate::agreement::register::{Particulars, index};
use crate::agreement::register::{Version, deferred, due};
use crate::authz::Parts;
use crate::cc::Catalogue;
use crate::dataset::{Category, DatasetId, LicenseChoice};
use crate::environment::Environment;
use crate::event::jobs::JobName;
use crate::forms::findings::{self, Listed};
use crate::infra::{Fault, compute, when};
use crate::names;
use crate::records::erasures::{self, Erasure};
use crate::records::{self, Current, RecordStatus, StoredKey};
use crate::text::Day;
use crate::worker::activity::{self, Retry};
use crate::worker::dead;

const PAGE_SIZE: usize = 50;
const LETTERS_SHOWN: usize = 20;

/// The filters of `rightsd datasets list`, as a query gives them.
#[derive(Default, Deserialize, IntoParams)]
#[serde(default, rename_all = "camelCase", deny_unknown_fields)]
#[into_params(parameter_in = Query)]
pub struct Search {
    /// Words from the id, a title, a name or an identifier, in any order and without accents.
    text: Option<String>,
    /// Words from the depositor's name, address or organisation, or their account's UUID.
    depositor: Option<String>,
    /// A URL, an SPDX id, a name such as "CC BY 4.0", or none.
    license: Option<String>,
    category: Option<Category>,
    /// The newest agreement was made at or after this.
    #[serde(deserialize_with = "when::optional")]
    since: Option<Timestamp>,
    #[serde(deserialize_with = "when::optional")]
    until: Option<Timestamp>,
    submitted_from: Option<Day>,
    submitted_through: Option<Day>,
    /// The newest version has not been accepted.
    not_accepted: bool,
    /// The `next` of the page before.
    after: Option<DatasetId>,
}

#[derive(Serialize, ToSchema)]
pub struct DatasetPage {
    /// The datasets on this page, in the order of their ids.
    pub datasets: Vec<Summary>,
    /// The value of `after` for the next page. It is null on the last page.
    pub next: Option<String>,
}

/// The licence's URL, as agreements print it.
pub fn license_url(text: &str) -> Result<String, String> {
    let resolved = Catalogue::built_in().resolve(&LicenseChoice::Text(text.trim().into()), None);
    resolved
        .map(|license| license.url)
        .map_err(|invalid| invalid.problem)
}

pub async fn search(environment: &Environment, search: Search) -> Result<DatasetPage> {
    let license = search.license.as_deref().map(license_url).transpose();
    let filter = Filter {
        id: None,
        text: search.text,
        depositor: search.depositor,
        license: license.map_err(|problem| Error::Invalid(format!("license: {problem}")))?,
        category: search.category,
        created_since: search.since,
        created_before: search.until,
        submitted_from: search.submitted_from.map(|day| day.0),
        submitted_through: search.submitted_through.map(|day| day.0),
        not_accepted: search.not_accepted,
    };
    let window = Window {
        after: search.after,
        after_number: None,
        limit: Some(PAGE_SIZE as u32 + 1),
    };
    let mut datasets = summaries(environment, &filter, &window).await?;
    let next = datasets
        .get(PAGE_SIZE)
        .map(|_| datasets[PAGE_SIZE - 1].id.clone());
    datasets.truncate(PAGE_SIZE);
    Ok(DatasetPage { datasets, next })
}

/// The first `limit` datasets that have the words of `text`, with ids above `after`.
pub(super) async fn named(
    environment: &Environment,
    text: &str,
    after: Option<&str>,
    limit: usize,
) -> Result<Vec<names::Named>, Fault> {
    let filter = Filter {
        text: Some(text.into()),
        ..Filter::default()
    };
    let window = Window {
        after: after.and_then(|id| id.parse().ok()),
        after_number: None,
        limit: Some(limit as u32),
    };
    let named = |Summary { id, facts, .. }| names::Named {
        kind: names::Kind::Dataset,
        id,
        name: facts.title,
        detail: facts.depositor,
    };
    Ok(summaries(environment, &filter, &window)
        .await?
        .into_iter()
        .map(named)
        .collect())
}

async fn summaries(
    environment: &Environment,
    filter: &Filter,
    window: &Window,
) -> Result<Vec<Summary>, Fault> {
    let mut found = Vec::new();
    let keep = |summary| {
        found.push(summary);
        Ok::<_, Fault>(())
    };
    each(environment, filter, window, keep).await?;
    Ok(found)
}

/// Gives `take` the matching datasets as they arrive.
pub async fn each<E: From<Fault>>(
    environment: &Environment,
    filter: &Filter,
    window: &Window,
    take: impl FnMut(Summary) -> Result<(), E>,
) -> Result<(), E> {
    summary::search(
        &mut environment.database.client().await?,
        filter,
        window,
        take,
    )
    .await
}

#[derive(Serialize, ToSchema)]
#[serde(rename_all = "camelCase")]
pub struct Dataset {
    pub id: DatasetId,
    pub state: State,
    #[serde(flatten)]
    pub status: RecordStatus,
    #[serde(flatten)]
    pub facts: Facts,
    pub keys: BTreeMap<String, StoredKey>,
    /// The UUIDs of its parts. Null if it is incomplete or deleted, or has `"permissions": false`.
    pub uuids: Option<Parts>,
    pub agreements: Vec<Version>,
    pub deferred: Option<deferred::Reason>,
    /// Why it has no agreement, or none for its latest change, in words.
    pub no_agreement: Option<String>,
    pub holds: Vec<HoldWithLetter>,
    pub findings: Vec<Listed>,
    /// Its newest open dead letters.
    pub letters: Vec<dead::Summary>,
    pub erasures: Vec<Erasure>,
}

impl Dataset {
    /// Reads all that is known about a dataset. Its agreements come oldest first.
    pub async fn read(environment: &Environment, id: DatasetId) -> Result<Self> {
        let of_it = dead::Filter {
            subject: Some(id.to_string()),
            ..dead::Filter::open()
        };
        let letters = super::letters::page(environment, &of_it, 0..LETTERS_SHOWN)
            .await?
            .letters;
        let only_it = Filter {
            id: Some(id.clone()),
            ..Filter::default()
        };
        let summary = summaries(environment, &only_it, &Window::default())
            .await?
            .pop();

        let sql = &environment.database;
        let status = records::status(sql, &id)
            .await?
            .ok_or_else(|| match letters.first() {
                Some(first) => format!(
                    "no dataset is named {id}; an event about it is the dead letter {}",
                    first.letter.id
                ),
                None => format!("no dataset is named {id}; see `rightsd datasets list`"),
            });
        let status = status.map_err(Error::NotFound)?;
        let current = records::load(sql, &id).await?;
        let mut dataset = Self {
            state: summary
                .as_ref()
                .map_or(State::Waiting, |summary| summary.state),
            status,
            facts: summary.map(|summary| summary.facts).unwrap_or_default(),
            keys: records::stored_keys(sql, &id).await?,
            uuids: current
                .as_ref()
                .and_then(|current| Parts::of(&current.dataset)),
            agreements: Version::list(sql, &environment.storage, &id).await?,
            deferred: deferred::reason(sql, &id).await?,
            no_agreement: None,
            holds: Holds::on_dataset(sql, &environment.authz.get(), &id)
                .await?
                .first,
            findings: findings::list(sql, Some(&id), None, environment.now().today).await?,
            letters: letters.into_iter().map(|held| held.letter).collect(),
            erasures: erasures::of(sql, &id).await?,
            id,
        };
        let waiting = why_render_waits(environment, &dataset.id).await?;
        dataset.no_agreement = dataset.why_no_agreement(current.as_ref(), waiting);
        Ok(dataset)
    }

    fn why_no_agreement(
        &self,
        current: Option<&Current>,
        waiting: Option<String>,
    ) -> Option<String> {
        let leads_to_one = [JobName::Render, JobName::Depositor, JobName::Audience];
        let failed = self.letters.iter().find(|letter| {
            letter
                .job
                .parse()
                .is_ok_and(|job| leads_to_one.contains(&job))
        });
        let look_up = current.and_then(|current| current.resolved.pending_uid(&current.dataset));
        Some(match (self.state, failed, self.deferred) {
            (State::Erased, ..) => "its record has been erased".into(),
            (State::Deleted, ..) => "its record has been deleted".into(),
            (State::Waiting, ..) => format!(
                "its record lacks {}; publish its ingest",
                self.status.missing.join(", ")
            ),
            _ if current.is_some_and(|current| !current.dataset.agreement) => {
                let why = "its record says `\"agreement\": false`";
                return self.agreements.is_empty().then(|| why.into());
            }
            (_, Some(letter), _) => {
                format!("it is the dead letter {}: {}", letter.id, letter.reason)
            }
            (.., Some(deferred)) => deferred.remedy().into(),
            _ if look_up.is_some() => "its depositor has yet to be looked up in LDAP".into(),
            _ if waiting.is_some() => return waiting,
            _ if self.agreements.is_empty() => NOT_RENDERED.into(),
            _ => return None,
        })
    }

    /// Whether it could have an agreement, and no work is under way to make its first.
    pub fn was_passed_over(&self) -> bool {
        self.no_agreement.as_deref() == Some(NOT_RENDERED)
    }
}

const NOT_RENDERED: &str =
    "it has not been rendered yet, and nothing is under way to do so; regenerate it";

/// Returns `None` unless the record has changed since the render job last looked at it.
async fn why_render_waits(
    environment: &Environment,
    id: &DatasetId,
) -> Result<Option<String>, Fault> {
    let (sql, render) = (&environment.database, JobName::Render.as_str());
    if due::last_change(sql, id).await?.is_none() {
        return Ok(None);
    }
    let is_own = |retry: &Retry| retry.message.subject.as_deref() == Some(id.as_str());
    let retry = activity::retries(sql).await?.into_iter().find(is_own);
    let why = match (activity::jobs(sql).await?.get(render), retry) {
        (None, _) => "no worker with the role render is running".into(),
        (Some(false), _) => {
            let down = activity::outages(sql)
                .await?
                .into_iter()
                .map(|it| it.dependency);
            format!(
                "the job render is paused while this is down: {}",
                Vec::from_iter(down).join(", ")
            )
        }
        (_, Some(retry)) => format!("it has failed and will be tried again: {}", retry.cause),
        _ => "it is waiting for its turn, or being rendered".into(),
    };
    Ok(Some(format!(
        "its latest change has not been rendered yet: a new version may be due, but {why}"
    )))
}

#[derive(Deserialize, IntoParams)]
#[into_params(parameter_in = Query)]
pub struct Named {
    pub id: DatasetId,
    /// The number of an agreement. By default the newest.
    pub number: Option<i32>,
}

pub async fn pdf(
    environment: &Environment,
    id: &DatasetId,
    number: Option<i32>,
) -> Result<(Version, bytes::Bytes)> {
    let storage = &environment.storage;
    let version = Version::find(&environment.database, storage, id, number, None).await?;
    let unknown = || format!("{id} has no such agreement; see `rightsd agreements list`");
    let version = version.ok_or_else(|| Error::NotFound(unknown()))?;
    let pdf = version.pdf.read(storage).await?;
    Ok((version, pdf))
}

/// The findings of one dataset, or of all.
pub async fn findings(
    environment: &Environment,
    id: Option<&DatasetId>,
) -> Result<Vec<Listed>, Fault> {
    findings::list(&environment.database, id, None, environment.now().today).await
}

/// How many datasets have findings, and the findings of those at `positions`.
pub async fn page_of_findings(
    environment: &Environment,
    positions: Range<usize>,
) -> Result<(i64, Vec<Listed>), Fault> {
    let (sql, today) = (&environment.database, environment.now().today);
    Ok((
        findings::count(sql, today).await?,
        findings::list(sql, None, Some(positions), today).await?,
    ))
}

/// Two versions of one dataset's agreement.
#[derive(Serialize, Deserialize, IntoParams)]
#[into_params(parameter_in = Query)]
pub struct Versions {
    pub id: DatasetId,
    pub from: i32,
    pub to: i32,
}

pub async fn diff(environment: &Environment, Versions { id, from, to }: &Versions) -> Result<Diff> {
    let attachment = async |number: i32| {
        let (version, pdf) = pdf(environment, id, Some(number)).await?;
        if version.imported {
            let problem =
                "it was imported, so rightsd does not know what it says; compare the PDFs";
            return Err(Error::Conflict(format!(
                "version {number} of {id}: {problem}"
            )));
        }
        let attachment = compute(move || Attachment::of(&pdf)).await;
        attachment
            .map_err(|problem| Error::Conflict(format!("version {number} of {id}: {problem}")))
    };
    let mut diff = Diff::between(&attachment(*from).await?, &attachment(*to).await?);
    // Each version has the amendments since the one before it attached.
    for row in index::of(&environment.database, id).await? {
        let Particulars {
            number, changed, ..
        } = row.entry.particulars;
        if number <= *from.min(to)
            || number > *from.max(to)
            || !changed.iter().any(|key| key == TEMPLATE)
        {
            continue;
        }
        let amendments = if row.pdf.is_erased {
            None
        } else {
            attachment(number).await?.amendments
        };
        match amendments {
            Some(amendments) => diff.passages.extend(amendments),
            None => diff.passages_unknown_in.push(number),
        }
    }
    if from > to {
        diff.passages.reverse();
        diff.passages
            .iter_mut()
            .for_each(|passage| std::mem::swap(&mut passage.before, &mut passage.after));
    }
    Ok(diff)
}
