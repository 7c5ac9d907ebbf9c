//! A dataset's record into the projection: an item, a bundle and its files, and who reads them.

use std::collections::{BTreeMap, BTreeSet};

use serde::Serialize;
use uuid::Uuid;

use super::rows::{Mode, Projected, reconcile};
use crate::authz::principal::Principal;
use crate::dataset::{Change, CompleteRecord, DatasetId, File, FileAccess, Key};
use crate::event::ObjectType;
use crate::infra::postgres::Sql;
use crate::infra::{Fault, compute};
use crate::records;

/// The audience of the item and its bundle. That of a file is its access.
const ITEM: &str = "ITEM";

#[derive(Debug, Serialize)]
struct Claim<'a> {
    id: Uuid,
    dataset: &'a DatasetId,
    #[serde(rename = "type")]
    kind: ObjectType,
    parent: Option<Uuid>,
    audience: &'static str,
}

#[derive(Debug, Serialize)]
struct Reader<'a> {
    dataset: &'a DatasetId,
    audience: &'static str,
    principal: Principal,
    #[serde(flatten)]
    start: super::rows::Start,
    depositor: bool,
}

impl Projected for Claim<'_> {
    const TABLE: &'static str = "authz_claim";
    const OWNER: &'static str = "dataset";
    const PRIMARY_KEY: &'static str = "id, dataset";
}

impl Projected for Reader<'_> {
    const TABLE: &'static str = "authz_reader";
    const OWNER: &'static str = "dataset";
    const PRIMARY_KEY: &'static str = "dataset, audience, principal, depositor";
}

/// Follows a change of a record, in the transaction that stored it. `affects_rights` says that a
/// key that affects permissions has got another value.
pub async fn project(sql: &impl Sql, change: &Change, affects_rights: bool) -> Result<(), Fault> {
    let id = change.id.as_str();
    if affects_rights {
        let release = "
            INSERT INTO authz_released SELECT id FROM authz_claim WHERE dataset = $1 ORDER BY id
            ON CONFLICT DO NOTHING";
        sql.run(release, &[&id]).await?;
        reconcile_dataset(sql, Mode::Write, &change.id).await?;
    }
    // What a late event names would have been claimed and released, had it come in order.
    let mut uuid = change.values.uuid;
    if !change.keys.contains(&Key::Uuid) {
        uuid = records::load_keys(sql, &change.id, &[Key::Uuid])
            .await?
            .uuid;
    }
    let files = change
        .values
        .files
        .iter()
        .flatten()
        .map(|file| (file, FileAccess::None));
    let Objects {
        item,
        bundle,
        files,
    } = Objects::new(&change.id, uuid, files);
    let release = "
        INSERT INTO authz_released SELECT named FROM unnest($1::uuid[]) named
        WHERE NOT EXISTS (SELECT FROM authz_claim WHERE id = named OFFSET 0) ORDER BY 1
        ON CONFLICT DO NOTHING";
    sql.run(
        release,
        &[&files.into_keys().chain([item, bundle]).collect::<Vec<_>>()],
    )
    .await
    .map(drop)
}

/// Tells whether any row differed.
pub(super) async fn reconcile_dataset(
    sql: &impl Sql,
    mode: Mode,
    id: &DatasetId,
) -> Result<bool, Fault> {
    let current = records::load(sql, id).await?;
    let derived =
        compute(move || current.map(|current| (Objects::of(&current.dataset), current.dataset)))
            .await;
    let (claims, readers) = match &derived {
        Some((objects, dataset)) => (objects.claims(dataset), readers(dataset, objects)),
        None => Default::default(),
    };
    let owner = [id.as_str()];
    let differing = tokio::try_join!(
        reconcile(sql, mode, &owner, &claims),
        reconcile(sql, mode, &owner, &readers)
    )?;
    Ok(!differing.0.is_empty() || !differing.1.is_empty())
}

struct Objects {
    item: Uuid,
    bundle: Uuid,
    files: BTreeMap<Uuid, FileAccess>,
}

impl Objects {
    fn of(dataset: &CompleteRecord) -> Self {
        Self::new(&dataset.id, dataset.uuid, dataset.files_with_access())
    }

    fn new<'a>(
        id: &DatasetId,
        uuid: Option<Uuid>,
        listed: impl IntoIterator<Item = (&'a File, FileAccess)>,
    ) -> Self {
        let item = uuid.unwrap_or_else(|| {
            Uuid::new_v5(
                &Uuid::NAMESPACE_URL,
                format!("rightsd:dataset:{id}").as_bytes(),
            )
        });
        let bundle = Uuid::new_v5(&item, b"bundle:ORIGINAL");
        let mut files = BTreeMap::new();
        for (file, access) in listed {
            let id = file
                .uuid
                .unwrap_or_else(|| Uuid::new_v5(&item, format!("file:{}", file.path).as_bytes()));
            files
                .entry(id)
                .and_modify(|known| *known = access.max(*known))
                .or_insert(access);
        }
        files.retain(|id, _| ![item, bundle].contains(id));
        Self {
            item,
            bundle,
            files,
        }
    }

    fn claims<'a>(&self, dataset: &'a CompleteRecord) -> Vec<Claim<'a>> {
        let claim = |id, kind, parent, audience| Claim {
            id,
            dataset: &dataset.id,
            kind,
            parent,
            audience,
        };
        let files = self.files.iter().map(|(&id, access)| {
            claim(
                id,
                ObjectType::Bitstream,
                Some(self.bundle),
                access.as_str(),
            )
        });
        let holders = [
            claim(self.item, ObjectType::Item, dataset.collection, ITEM),
            claim(self.bundle, ObjectType::Bundle, Some(self.item), ITEM),
        ];
        holders.into_iter().chain(files).collect()
    }
}

fn readers<'a>(dataset: &'a CompleteRecord, objects: &Objects) -> Vec<Reader<'a>> {
    let access = &dataset.access;
    let public = |level| match level {
        FileAccess::Anonymous => vec![Principal::EVERYONE],
        FileAccess::Known => vec![Principal::REGISTERED],
        FileAccess::RestrictedGroup => access
            .groups
            .iter()
            .flatten()
            .map(|&id| Principal::group(id))
            .collect(),
        FileAccess::RestrictedRequest => access
            .granted
            .iter()
            .flatten()
            .map(|&id| Principal::Person(id))
            .collect(),
        FileAccess::None => vec![],
    };
    let available = access.available.into();
    let levels: BTreeSet<_> = objects.files.values().copied().collect();
    let audiences = levels
        .into_iter()
        .map(|level| (level.as_str(), public(level), available));

    let mut readers = Vec::new();
    for (audience, public, first_day) in
        audiences.chain([(ITEM, vec![Principal::EVERYONE], None.into())])
    {
        let reader = |principal, first_day, depositor| Reader {
            dataset: &dataset.id,
            audience,
            principal,
            start: first_day,
            depositor,
        };
        readers.extend(
            dataset
                .depositor
                .eperson
                .map(|id| reader(Principal::Person(id), None.into(), true)),
        );
        if dataset.published {
            readers.extend(
                public
                    .into_iter()
                    .map(|principal| reader(principal, first_day, false)),
            );
        }
    }
    readers
}

/// Notes the UUIDs that this dataset shares with another, and counts them. Call it after the
/// commit: of two workers that store such datasets at once, the later one then sees both.
pub async fn note_contests(sql: &impl Sql, id: &DatasetId) -> Result<u64, Fault> {
    let statement = "
        INSERT INTO authz_contest SELECT id FROM authz_claim own WHERE dataset = $1
        AND EXISTS (SELECT FROM authz_claim WHERE id = own.id AND dataset <> $1 OFFSET 0)
        ORDER BY id ON CONFLICT DO NOTHING";
    sql.run(statement, &[&id.as_str()]).await
}

/// A UUID that several datasets claim, and that therefore gets no rights from any of them.
#[derive(Debug, Serialize)]
pub struct Contest {
    pub uuid: Uuid,
    pub datasets: Vec<String>,
}

/// How many there are, and the first few.
pub async fn contests(sql: &impl Sql) -> Result<(i64, Vec<Contest>), Fault> {
    let query = "
        SELECT id, datasets, count(*) OVER () FROM authz_contest contest,
        LATERAL (SELECT array_agg(dataset ORDER BY dataset) FROM authz_claim
            WHERE id = contest.id) claims (datasets)
        WHERE cardinality(datasets) > 1 ORDER BY id LIMIT 20";
    let rows = sql.rows(query, &[]).await?;
    Ok((
        rows.first().map_or(0, |row| row.get("count")),
        rows.iter()
            .map(|row| Contest {
                uuid: row.get("id"),
                datasets: row.get("datasets"),
            })
            .collect(),
    ))
}
