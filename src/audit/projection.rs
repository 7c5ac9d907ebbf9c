//! Reads a batch from what the worker has: the projection, the names, the records and the register.

use std::collections::hash_map::Entry;
use std::collections::{HashMap, HashSet};

use uuid::Uuid;

use super::batch::{Batch, Record};
use super::{AuditSettings, Finding, groups};
use crate::agreement::register::{Version, revisions, summary};
use crate::agreement::{Attachment, Promises};
use crate::authz::history::{Course, History};
use crate::authz::survey::{self, Part, Survey};
use crate::authz::{Parts, Principal, Viewer, places};
use crate::dataset::DatasetId;
use crate::dspace::store::statements_of;
use crate::environment::Environment;
use crate::infra::postgres::{Sql, kept_alive};
use crate::infra::{Dependency, Fault, Severity, compute};
use crate::names::{self, Kind};
use crate::records;
use crate::text::Clock;

/// `parts` are those of the `items`.
pub async fn read(
    environment: &Environment,
    sql: &impl Sql,
    clock: &Clock,
    items: &[Uuid],
    parts: Vec<Part>,
) -> Result<Batch, Fault> {
    let files = Vec::from_iter(parts.iter().map(|part| part.file));
    let objects = [items, &files].concat();
    let mut batch = Batch {
        survey: Survey::load(sql, &environment.authz.get(), clock, &objects).await?,
        statements: statements_of(sql, &objects).await?,
        ..Batch::default()
    };
    batch.add_parts(parts);

    let readings = || batch.survey.0.values();
    let collections = items
        .iter()
        .filter_map(|item| batch.survey.0.get(item)?.parent);
    let groups = readings()
        .flat_map(|reading| &reading.openings)
        .filter_map(|opening| opening.principal.group_id());
    let named = [
        (Kind::Item, items.to_vec()),
        (Kind::File, files),
        (Kind::Collection, collections.collect()),
        (Kind::Group, groups.collect()),
    ];
    for (kind, ids) in named {
        let ids = Vec::from_iter(HashSet::<Uuid>::from_iter(ids).iter().map(Uuid::to_string));
        for named in names::of(sql, &[kind], &ids).await? {
            let Ok(id) = named.id.parse() else { continue };
            batch.names.extend(named.name.map(|name| (id, name)));
            batch
                .handles
                .extend(named.detail.map(|handle| (id, handle)));
        }
    }

    // A followed item's agreements are under its UUID.
    let followed = items
        .iter()
        .filter(|item| batch.statements.contains_key(item));
    let mut datasets = HashMap::<Uuid, DatasetId>::from_iter(
        followed.filter_map(|&item| Some((item, item.to_string().parse().ok()?))),
    );
    let claimed = HashMap::<Uuid, DatasetId>::from_iter(places::claimants(sql, items).await?);
    datasets.extend(claimed.clone());
    let accepted = summary::last_accepted(sql, &Vec::from_iter(datasets.values())).await?;
    for (item, dataset) in claimed {
        let is_accepted = accepted.contains_key(&dataset);
        add_record(&mut batch, sql, item, dataset, is_accepted).await?;
    }
    let mut is_storage_away = false;
    for (item, dataset) in datasets {
        let Some(&number) = accepted.get(&dataset) else {
            continue;
        };
        if is_storage_away {
            batch.unread.insert(item);
            continue;
        }
        match kept_alive(sql, promises(environment, sql, &dataset, number)).await {
            Ok(promises) => batch
                .accepted
                .extend(promises.map(|promises| (item, (number, promises)))),
            Err(fault) if fault.dependency != Dependency::STORAGE => return Err(fault),
            Err(fault) => {
                tracing::warn!(subject = %dataset, error = %fault, "the audit cannot read the accepted agreement");
                is_storage_away =
                    !matches!(fault.severity, Severity::NotFound | Severity::Permanent);
                batch.unread.insert(item);
            }
        }
    }
    Ok(batch)
}

async fn add_record(
    batch: &mut Batch,
    sql: &impl Sql,
    item: Uuid,
    id: DatasetId,
    is_accepted: bool,
) -> Result<(), Fault> {
    let Some(dataset) = records::load(sql, &id)
        .await?
        .map(|current| current.dataset)
    else {
        return Ok(());
    };
    let files = Parts::of(&dataset)
        .into_iter()
        .flat_map(|parts| parts.files);
    batch.names.extend(files.map(|file| (file.uuid, file.path)));
    batch
        .names
        .extend(dataset.metadata.title().map(|title| (item, title.into())));
    batch
        .handles
        .extend(dataset.handle.map(|handle| (item, handle.name)));
    batch.statements.insert(item, dataset.metadata);
    let record = Record {
        dataset: id,
        category: dataset.access.category,
        has_license: dataset.license.is_some(),
        lacks_acceptance: !is_accepted && dataset.accepted.is_some_and(|accepted| accepted.unknown),
    };
    batch.records.insert(item, record);
    Ok(())
}

/// Returns `None` for a PDF that was imported or erased, since nothing can be read from that.
async fn promises(
    environment: &Environment,
    sql: &impl Sql,
    dataset: &DatasetId,
    number: i32,
) -> Result<Option<Promises>, Fault> {
    let storage = &environment.storage;
    let version = Version::find(sql, storage, dataset, Some(number), None).await?;
    let Some(version) = version.filter(|it| !it.imported && !it.erased) else {
        return Ok(None);
    };
    let pdf = version.pdf.read(storage).await?;
    let revision = match &version.revision {
        Some(digest) => Some(revisions::read(storage, digest).await?),
        None => None,
    };
    Ok(compute(move || Some(Attachment::of(&pdf).ok()?.promises(revision.as_ref()))).await)
}

/// Tells each finding about a public file since when it has been public.
pub async fn date_public(sql: &impl Sql, findings: &mut [Finding]) -> Result<(), Fault> {
    let Some(history) = History::read(sql).await? else {
        return Ok(());
    };
    let mut known = HashMap::new();
    for finding in findings.iter_mut().filter(|finding| finding.public) {
        let file = finding.object;
        if let Entry::Vacant(entry) = known.entry(file) {
            let mut course = Course::of_public(sql, &history, file).await?;
            let turns = course.public_turns(sql, file).await?;
            entry.insert(turns.last().copied().filter(|_| turns.len() % 2 == 1));
        }
        finding.public_since = known[&file];
    }
    Ok(())
}

/// The groups that nobody is in, and those that everyone is in.
pub async fn empty_and_public_groups(
    environment: &Environment,
    sql: &impl Sql,
    settings: &AuditSettings,
) -> Result<[HashSet<Uuid>; 2], Fault> {
    let public = places::principals_of(sql, &environment.authz.get(), &Viewer::default()).await?;
    let public = HashSet::from_iter(public.into_iter().filter_map(Principal::group_id));
    let (all, members) = survey::groups(sql).await?;
    let (mut nesting, mut filled) = (Vec::new(), public.clone());
    for (member, group) in members {
        match member.group_id() {
            Some(member) => nesting.push((member, group)),
            None => drop(filled.insert(group)),
        }
    }
    if !settings.special_groups.is_empty() {
        let named = names::of(
            sql,
            &[Kind::Group],
            &Vec::from_iter(all.iter().map(|(id, _)| id.to_string())),
        )
        .await?;
        let special = named.iter().filter(|it| {
            it.name
                .as_ref()
                .is_some_and(|name| settings.special_groups.contains(name))
        });
        filled.extend(special.filter_map(|it| it.id.parse::<Uuid>().ok()));
    }
    Ok([groups::empty(&all, &nesting, filled), public])
}
