//! Compares the index with storage, in both directions. It changes neither.

use futures_util::{StreamExt, TryStreamExt, stream};
use serde::Serialize;

use super::index::{self, Indexed};
use super::{
    Basis, Entry, Folder, Folders, Locked, acceptance, identify, names, read_note, revisions,
    unless_outage,
};
use crate::dataset::DatasetId;
use crate::infra::postgres::{Client, kept_alive};
use crate::infra::storage::Storage;
use crate::infra::{Fault, Severity};
use crate::text::keyword::keywords;

const READS_AT_ONCE: usize = 8;

keywords! {
    /// What is wrong with a stored object. The runbook has an entry for each kind.
    Kind as "kind of problem" {
        Missing = "missing",
        Damaged = "damaged",
        Unreadable = "unreadable",
        NotMoved = "not-moved",
        Differs = "differs",
        NotIndexed = "not-indexed",
        Surplus = "surplus",
        NotErased = "not-erased",
    }
}

#[derive(Debug, Serialize)]
pub struct Problem {
    pub kind: Kind,
    /// The dataset, unless no object in the folder says which it is.
    pub dataset: Option<DatasetId>,
    pub number: Option<i32>,
    pub url: String,
    pub problem: String,
}

/// Checks each row's PDF and entry. Tells `progress` about each row.
pub async fn rows(
    client: &Client,
    storage: &Storage,
    mut progress: impl FnMut(),
) -> Result<Vec<Problem>, Fault> {
    let (mut problems, mut revisions) = (Vec::new(), std::collections::HashSet::new());
    let mut piece = index::after(client, None).await?;
    while !piece.is_empty() {
        let mut checks = stream::iter(&piece)
            .map(async |row| {
                Ok::<_, Fault>((&row.entry.particulars, check_row(storage, row).await?))
            })
            .buffered(READS_AT_ONCE);
        while let Some((particulars, mut problem)) = checks.try_next().await? {
            if let Some(Basis { revision, .. }) =
                particulars.basis.as_ref().filter(|_| problem.is_none())
                && revisions.insert(revision.clone())
                && let Err(fault) = unless_outage(revisions::read(storage, revision).await)?
            {
                problem = Some(Problem {
                    kind: kind_of(&fault),
                    dataset: Some(particulars.dataset.clone()),
                    number: Some(particulars.number),
                    url: revisions::location(storage, revision).url(),
                    problem: format!("the text of this and other versions: {}", fault.message),
                });
            }
            problems.extend(problem);
            progress();
        }
        drop(checks);
        piece = index::after(client, piece.last()).await?;
    }
    Ok(problems)
}

fn kind_of(fault: &Fault) -> Kind {
    match fault.severity {
        Severity::NotFound => Kind::Missing,
        Severity::Permanent => Kind::Damaged,
        _ => Kind::Unreadable,
    }
}

async fn check_row(
    storage: &Storage,
    row @ Indexed { entry, pdf, .. }: &Indexed,
) -> Result<Option<Problem>, Fault> {
    let (particulars, location) = (&entry.particulars, pdf.location(storage));
    let found = |kind, problem| {
        Ok(Some(Problem {
            kind,
            dataset: Some(particulars.dataset.clone()),
            number: Some(particulars.number),
            url: location.url(),
            problem,
        }))
    };
    if !pdf.is_erased
        && let Err(fault) = unless_outage(pdf.read_at(storage, &location).await)?
    {
        if let Some(former) = pdf.former_location(storage)
            && fault.severity == Severity::NotFound
            && pdf.read_at(storage, &former).await.is_ok()
        {
            return found(
                Kind::NotMoved,
                format!(
                    "it is only at {}; copy it to {}",
                    former.url(),
                    location.url()
                ),
            );
        }
        return found(kind_of(&fault), fault.message);
    }
    let at = names::location(storage, &particulars.dataset).join(&names::entry(particulars.number));
    match unless_outage(read_note::<Entry>(storage, &at).await)? {
        Ok(stored) if stored.sha256 != entry.sha256 => found(
            Kind::Damaged,
            format!("{}: {}", at.url(), row.other_digest()),
        ),
        Ok(stored) if stored != *entry => found(
            Kind::Differs,
            format!(
                "its row is not what {} says; run `rightsd agreements recover`",
                at.url()
            ),
        ),
        // Format 1 stored no entries, and the row is enough to write one.
        Err(fault) if fault.severity != Severity::NotFound => found(kind_of(&fault), fault.message),
        _ => Ok(None),
    }
}

/// Looks for what is stored and has no row.
pub async fn objects(client: &mut Client, storage: &Storage) -> Result<Vec<Problem>, Fault> {
    let (mut folders, mut problems) = (Folders::new(storage), Vec::new());
    while let Some(folder) = folders.next().await? {
        let dataset = identify(&*client, storage, &folder).await?;
        let mut found = check_folder(&*client, storage, &folder, dataset.as_ref()).await?;
        // A worker may be between storing a version and committing its row. Its lock ends then.
        if let Some(dataset) = dataset.filter(|_| !found.is_empty()) {
            let locked = Locked::new(client, &dataset).await?;
            let folder = kept_alive(&locked.sql, Folder::of(storage, &dataset)).await?;
            found = check_folder(&locked.sql, storage, &folder, Some(&dataset)).await?;
        }
        problems.extend(found);
    }
    Ok(problems)
}

async fn check_folder(
    sql: &impl crate::infra::postgres::Sql,
    storage: &Storage,
    folder: &Folder,
    dataset: Option<&DatasetId>,
) -> Result<Vec<Problem>, Fault> {
    const NO_ROW: &str = "is stored, but has no row; run `rightsd agreements recover`";
    let mut problems = Vec::new();
    let mut report = |kind, number, name: &str, problem: &str| {
        let url = folder.location(storage, name).url();
        problems.push(Problem {
            kind,
            dataset: dataset.cloned(),
            number,
            problem: format!("{url} {problem}"),
            url,
        });
    };
    let rows = index::in_folder(sql, &folder.name).await?;
    let rows: std::collections::HashMap<_, _> = rows
        .iter()
        .map(|row| (row.entry.particulars.number, row))
        .collect();
    for (&number, stored) in &folder.numbers {
        let row = rows.get(&number);
        if row.is_none() && stored.pdfs.is_empty() {
            report(
                Kind::NotIndexed,
                Some(number),
                &names::entry(number),
                NO_ROW,
            );
        }
        for name in &stored.pdfs {
            let (kind, problem) = match row {
                None => (Kind::NotIndexed, NO_ROW),
                Some(row) if row.pdf.is_erased => {
                    (Kind::NotErased, "was to be erased, and is still there")
                }
                Some(row) if row.entry.file != *name => (
                    Kind::Surplus,
                    "has no row, because another PDF has its number",
                ),
                Some(_) => continue,
            };
            report(kind, Some(number), name, problem);
        }
    }
    for name in &folder.foreign {
        report(
            Kind::Surplus,
            None,
            name,
            "has no row, and is not named as a version is",
        );
    }
    if let Some(dataset) = dataset {
        let acceptances = acceptance::unknown(sql, dataset, &folder.acceptances).await?;
        for name in acceptances
            .iter()
            .chain(&crate::records::erasures::unknown(sql, dataset, &folder.erasures).await?)
        {
            report(Kind::NotIndexed, None, name, NO_ROW);
        }
    }
    Ok(problems)
}
