//! An item's deposited files with their readers, and the deposit licence that was accepted.

use std::collections::{BTreeMap, BTreeSet, HashMap};

use serde_json::{Value, json};
use uuid::Uuid;

use super::metadata::Values;
use crate::dataset::{Checksum, Reader, ReaderKind};
use crate::dspace::Stop;
use crate::dspace::database::Snapshot;
use crate::dspace::oddity::{Kind, Oddities};
use crate::dspace::policy::{self, PolicyRow};
use crate::dspace::row_kinds::RowKind;
use crate::dspace::statements::{ACCEPTED_AT, SOURCE, shows_acceptance};
use crate::event::{GroupRef, Policy};
use crate::infra::postgres::FromRow;
use crate::text::{join_present, non_blank, shorten};

const TITLE: &str = "dc.title";

/// The longest file name, in characters. A record accepts it even at four bytes to each.
const MAX_NAME: usize = 1000;

struct File {
    /// `None` if DSpace has no checksum, and an error if it has one that is not valid.
    checksum: Option<Result<Checksum, String>>,
}

pub struct Files {
    /// The files by item, and then by their own UUID and their bundle's.
    files: HashMap<Uuid, BTreeMap<(Uuid, Uuid), File>>,
    /// The metadata of the bundles and files. `people` has that of the people who may read one.
    values: Values,
    people: Values,
    policies: HashMap<Uuid, Vec<Policy>>,
    group_names: HashMap<Uuid, String>,
}

impl Files {
    pub async fn read(snapshot: &Snapshot<'_>, items: &[Uuid]) -> Result<Self, Stop> {
        let query = "
            SELECT i.item_id, i.bundle_id, f.uuid, f.checksum::text, f.checksum_algorithm::text
            FROM item2bundle i JOIN bundle2bitstream b ON b.bundle_id = i.bundle_id
            JOIN bitstream f ON f.uuid = b.bitstream_id
            WHERE i.item_id = ANY($1) AND f.deleted IS NOT TRUE";
        let (mut files, mut ids) = (HashMap::<_, BTreeMap<_, _>>::new(), BTreeSet::new());
        for row in snapshot.rows_for(query, items).await? {
            let (id, bundle) = (row.try_get("uuid")?, row.try_get("bundle_id")?);
            let algorithm = row
                .try_get::<_, Option<&str>>("checksum_algorithm")?
                .unwrap_or("MD5");
            let value = row
                .try_get::<_, Option<&str>>("checksum")?
                .and_then(non_blank);
            let checksum = value.map(|value| {
                serde_json::from_value(json!({ "algorithm": algorithm, "value": value }))
                    .map_err(|error| error.to_string())
            });
            files
                .entry(row.try_get("item_id")?)
                .or_default()
                .insert((id, bundle), File { checksum });
            ids.extend([id, bundle]);
        }
        let ids: Vec<_> = ids.into_iter().collect();

        let columns = RowKind::Policy.selection(&snapshot.layout);
        let query = format!(
            "SELECT t.dspace_object{columns} FROM resourcepolicy t
             WHERE t.dspace_object = ANY($1) AND t.action_id = 0"
        );
        let (mut policies, mut named) = (HashMap::<_, Vec<_>>::new(), BTreeSet::new());
        for row in snapshot.rows_for(&query, &ids).await? {
            let object = row.try_get("dspace_object")?;
            let row = PolicyRow::from_row(&row)?;
            // What is odd about a policy is listed with its object already.
            let policy = policy::read(snapshot, object, &row, &mut Oddities::default());
            policies.entry(object).or_default().extend(policy);
            named.extend(row.eperson_id.into_iter().chain(row.epersongroup_id));
        }
        let named: Vec<_> = named.into_iter().collect();
        let query = "
            SELECT g.uuid AS id, g.name::text FROM epersongroup g
            WHERE g.uuid = ANY($1) AND g.name IS NOT NULL";
        Ok(Self {
            files,
            values: Values::read(snapshot, &ids, None).await?,
            people: Values::read(snapshot, &named, None).await?,
            policies,
            group_names: snapshot.texts_for(query, &named).await?,
        })
    }

    /// The item's files in the bundles of this name, each once even if it is in several.
    fn in_bundles(&self, item: Uuid, name: &str) -> BTreeMap<Uuid, &File> {
        let files = self.files.get(&item).into_iter().flatten();
        files
            .filter(|&(&(_, bundle), _)| self.values.first(bundle, TITLE) == Some(name))
            .map(|(&(id, _), file)| (id, file))
            .collect()
    }

    pub fn deposited(&self, snapshot: &Snapshot<'_>, item: Uuid, odd: &mut Oddities) -> Vec<Value> {
        let describe = |(id, file): (Uuid, &File)| {
            if let Some(Err(problem)) = &file.checksum {
                odd.note(
                    Kind::BadValue,
                    item,
                    format!("the checksum of the file {id} is left out: {problem}"),
                );
            }
            json!({
                "path": self.values.first(id, TITLE).map_or(id.to_string(), |name| shorten(name, MAX_NAME).into()),
                "checksum": file.checksum.as_ref().and_then(|checksum| checksum.as_ref().ok()),
                "readers": self.readers(snapshot, id),
            })
        };
        self.in_bundles(item, "ORIGINAL")
            .into_iter()
            .map(describe)
            .collect()
    }

    /// A file's readers with their dates, not as of today, so an embargo's end changes no record.
    fn readers(&self, snapshot: &Snapshot<'_>, file: Uuid) -> BTreeSet<Reader> {
        let mut readers = BTreeSet::new();
        for policy in self.policies.get(&file).into_iter().flatten() {
            let reader = |to, name| Reader {
                to,
                name,
                from: policy.start,
                until: policy.end,
            };
            readers.extend(policy.group.map(|group| match group {
                GroupRef::Id(id) if !snapshot.public_groups.contains(&id) => {
                    reader(ReaderKind::Group, self.group_names.get(&id).cloned())
                }
                _ => reader(ReaderKind::Everyone, None),
            }));
            readers.extend(policy.eperson.map(|person| {
                let name = join_present(
                    ["eperson.firstname", "eperson.lastname"]
                        .map(|term| self.people.first(person, term)),
                    " ",
                );
                reader(ReaderKind::Person, non_blank(&name).map(Into::into))
            }));
        }
        readers
    }

    /// The file in which DSpace keeps the licence that was accepted.
    pub fn licence(&self, item: Uuid) -> Option<Licence> {
        let accepted = |(id, file): (Uuid, &File)| {
            let value = |term| self.values.first(id, term);
            let time = value(ACCEPTED_AT);
            shows_acceptance(value(TITLE), value(SOURCE), time).then(|| Licence {
                file: id,
                time: time.map(Into::into),
                checksum: file.checksum.clone().and_then(Result::ok),
            })
        };
        let all = self
            .in_bundles(item, "LICENSE")
            .into_iter()
            .filter_map(accepted);
        all.max_by(|a, b| a.time.cmp(&b.time))
    }
}

pub struct Licence {
    pub file: Uuid,
    /// When it was accepted, as DSpace wrote it. DSpace 6 does not.
    pub time: Option<String>,
    pub checksum: Option<Checksum>,
}
