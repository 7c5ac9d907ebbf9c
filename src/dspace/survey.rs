//! Reads a site item by item, for an audit that has no database of its own.

use std::collections::{HashMap, HashSet};

use uuid::Uuid;

use super::Stop;
use super::database::Snapshot;
use super::entities::ORIGIN;
use super::oddity::Oddities;
use super::policy::{self, PolicyRow};
use super::row_kinds::RowKind;
use super::statements::{self, Terms};
use crate::dataset::Metadata;
use crate::event::{ItemState, Object, ObjectType, Policy};
use crate::infra::postgres::{FromRow, first_column, from_rows};

/// What is read once for the whole site.
pub struct Site {
    /// Those that were last changed together are side by side, since their rows share pages.
    pub item_ids: Vec<Uuid>,
    /// Anonymous, and every group that it is in.
    pub public_groups: HashSet<Uuid>,
    pub group_names: HashMap<Uuid, String>,
    /// Every group, with whether a person is directly in it.
    pub groups: Vec<(Uuid, bool)>,
    /// Each pair of a group and the group that it is in.
    pub nesting: Vec<(Uuid, Uuid)>,
    /// The parent of each file and bundle that has several, chosen as the follower does.
    parents: HashMap<Uuid, Uuid>,
}

/// Some items with their collections, bundles and files.
#[derive(Default)]
pub struct Items {
    pub ids: Vec<Uuid>,
    pub objects: Vec<Object>,
    /// Each file after its item and its bundle.
    pub files: Vec<(Uuid, Uuid, Uuid)>,
    pub names: HashMap<Uuid, String>,
    pub handles: HashMap<Uuid, String>,
    pub statements: HashMap<Uuid, Metadata>,
    /// The READ policies of each file, under the ids that DSpace's pages show.
    pub policy_ids: HashMap<Uuid, Vec<(i32, Policy)>>,
}

impl Site {
    pub async fn read(snapshot: &Snapshot<'_>) -> Result<Self, Stop> {
        let names = "SELECT g.uuid, g.name::text FROM epersongroup g WHERE g.name IS NOT NULL";
        let groups = "
            SELECT g.uuid, g.uuid IN (SELECT m.eperson_group_id FROM epersongroup2eperson m) IS TRUE FROM epersongroup g";
        let nesting = "
            SELECT g.child_id, g.parent_id FROM group2group g WHERE g.child_id IS NOT NULL AND g.parent_id IS NOT NULL";
        let mut parents = HashMap::new();
        for (drafts, parent) in [
            (RowKind::DraftOfBundle, "item_id"),
            (RowKind::DraftOfFile, "bundle_id"),
        ] {
            let (table, child) = (drafts.table(), drafts.key());
            let query = format!(
                "SELECT DISTINCT ON (1) {child}, t.{parent} FROM {table} t
                 WHERE {child} IN (SELECT {child} FROM {table} t GROUP BY 1 HAVING count(*) > 1)
                 ORDER BY 1, t.{parent} IN (SELECT t.{parent} FROM {}), 2",
                drafts.rows(&snapshot.layout)
            );
            parents.extend(from_rows::<(Uuid, Uuid), Vec<_>>(
                &snapshot.rows(&query).await?,
            )?);
        }
        Ok(Self {
            item_ids: first_column(
                &snapshot
                    .rows("SELECT i.uuid FROM item i ORDER BY i.last_modified")
                    .await?,
            )?,
            public_groups: snapshot.public_groups.iter().copied().collect(),
            group_names: from_rows(&snapshot.rows(names).await?)?,
            groups: from_rows(&snapshot.rows(groups).await?)?,
            nesting: from_rows(&snapshot.rows(nesting).await?)?,
            parents,
        })
    }

    pub async fn items(&self, snapshot: &Snapshot<'_>, ids: Vec<Uuid>) -> Result<Items, Stop> {
        // Postgres would read some tables whole for each batch, which takes longer the larger the site.
        snapshot
            .rows("SELECT set_config('enable_seqscan', 'off', true)")
            .await?;
        let (mut items, mut objects) = (Items::default(), HashMap::new());
        let mut add = |id, kind, parent, state| {
            let object = objects
                .entry(id)
                .or_insert_with(|| Object::new(id, kind, ORIGIN));
            (object.parent, object.state) = (parent, state);
        };
        let query = format!(
            "SELECT i.uuid, i.owning_collection, CASE
                 WHEN i.withdrawn THEN 'withdrawn' WHEN i.in_archive THEN 'archived'
                 WHEN i.uuid IN ({}) THEN 'workspace'
                 WHEN i.uuid IN (SELECT c.template_item_id FROM collection c) THEN 'template' ELSE 'superseded' END
             FROM item i WHERE i.uuid = ANY($1)",
            snapshot.layout.drafts()
        );
        for row in snapshot.rows_for(&query, &ids).await? {
            let (collection, state): (Option<Uuid>, ItemState) = (row.try_get(1)?, row.try_get(2)?);
            add(row.try_get(0)?, ObjectType::Item, collection, Some(state));
            collection
                .into_iter()
                .for_each(|id| add(id, ObjectType::Collection, None, None));
        }
        let query = "
            SELECT DISTINCT i.item_id, i.bundle_id, f.uuid
            FROM item2bundle i JOIN bundle2bitstream b ON b.bundle_id = i.bundle_id
            JOIN bitstream f ON f.uuid = b.bitstream_id WHERE i.item_id = ANY($1) AND f.deleted IS NOT TRUE";
        let is_in = |child, parent| {
            self.parents
                .get(&child)
                .is_none_or(|&chosen| chosen == parent)
        };
        for row in snapshot.rows_for(query, &ids).await? {
            let (item, bundle, file) = (row.try_get(0)?, row.try_get(1)?, row.try_get(2)?);
            if is_in(bundle, item) && is_in(file, bundle) {
                add(bundle, ObjectType::Bundle, Some(item), None);
                add(file, ObjectType::Bitstream, Some(bundle), None);
                items.files.push((item, bundle, file));
            }
        }
        let mut all = Vec::from_iter(objects.keys().copied());
        all.sort_unstable();

        // The actions are READ and DEFAULT_BITSTREAM_READ.
        let query = format!(
            "SELECT t.dspace_object, t.policy_id::int{} FROM resourcepolicy t
             WHERE t.dspace_object = ANY($1) AND t.action_id + 0 IN (0, 9)",
            RowKind::Policy.selection(&snapshot.layout)
        );
        for row in snapshot.rows_for(&query, &all).await? {
            let id = row.try_get(0)?;
            let policy = policy::read(
                snapshot,
                id,
                &PolicyRow::from_row(&row)?,
                &mut Oddities::default(),
            );
            if let Some((object, policy)) = objects.get_mut(&id).zip(policy) {
                if object.kind == ObjectType::Bitstream {
                    items
                        .policy_ids
                        .entry(id)
                        .or_default()
                        .push((row.try_get(1)?, policy.clone()));
                }
                object.policies.get_or_insert_default().push(policy);
            }
        }
        items.read_metadata(snapshot, &all).await?;
        for &id in &ids {
            items.statements.entry(id).or_default();
        }
        Ok(Items {
            handles: snapshot.handles_of(&ids).await?,
            objects: objects.into_values().collect(),
            ids,
            ..items
        })
    }
}

impl Items {
    async fn read_metadata(
        &mut self,
        snapshot: &Snapshot<'_>,
        objects: &[Uuid],
    ) -> Result<(), Stop> {
        let terms = Terms::read(snapshot).await?;
        let title = terms
            .0
            .iter()
            .find(|(_, term)| *term == "dc.title")
            .map_or(-1, |(&field, _)| field);
        // `IS TRUE` keeps Postgres from going through an index of the fields, for the whole site.
        let query = format!(
            "SELECT t.dspace_object_id, t.metadata_field_id::int, t.place::int, t.text_value::text FROM metadatavalue t
             WHERE t.dspace_object_id = ANY($1) AND t.text_value IS NOT NULL
                 AND (t.metadata_field_id = {title} OR {}) IS TRUE",
            statements::condition(&snapshot.layout)
        );
        let (mut titles, mut stated) = (
            Vec::<(Option<i32>, String, Uuid)>::new(),
            HashMap::<Uuid, Vec<_>>::new(),
        );
        for row in snapshot.rows_for(&query, objects).await? {
            match (row.try_get(0)?, row.try_get(1)?, row.try_get(3)?) {
                (id, field, text) if field == title => titles.push((row.try_get(2)?, text, id)),
                (id, field, text) => stated.entry(id).or_default().push((field, text)),
            }
        }
        titles.sort_unstable();
        self.names = titles
            .into_iter()
            .rev()
            .map(|(_, title, id)| (id, title))
            .collect();
        self.statements = stated
            .into_iter()
            .map(|(id, values)| (id, terms.metadata(values)))
            .collect();
        Ok(())
    }
}
