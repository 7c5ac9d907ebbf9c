//! May this viewer download that file, or any file of these datasets?
//!
//! The answer always comes from the rule of `canDownload`. To keep a long list quick, Postgres sorts
//! the files into classes that must get the same answer, and the rule runs on one file of each.

use std::collections::HashMap;
use std::sync::Arc;

use futures_util::future::try_join_all;
use tokio_postgres::IsolationLevel;
use uuid::Uuid;

use super::Question;
use super::view::{self, Extent};
use crate::authz::parts::{file_uuid, item_uuid};
use crate::authz::rules::{Feature, Found, Remark, View};
use crate::authz::{AuthzSettings, Principal, Viewer};
use crate::dataset::{DatasetId, Key};
use crate::event::ObjectType;
use crate::infra::Fault;
use crate::infra::postgres::{
    Database, Parameters, Sql, Transaction, from_row, from_rows, unless_dropped,
};
use crate::records;
use crate::text::Clock;

const ROWS_AT_ONCE: i32 = 2000;

/// A longer list is cut into parts that Postgres works on at the same time.
const IDS_AT_ONCE: usize = 500;

pub struct Downloads<'a> {
    pub settings: Arc<AuthzSettings>,
    pub viewer: &'a Viewer,
    pub clock: Clock,
}

/// A file that may make the answer yes for what was asked at `position`, counted from 1.
struct Candidate {
    position: i64,
    id: Uuid,
    class: Option<String>,
}

from_row! { Candidate: position, id, class }

/// What a filter can be asked about.
pub trait Holder: Sync + Sized {
    /// The ids as the query takes them: under datasets, or under objects.
    fn lists<'a>(asked: &[&'a Self]) -> (Vec<&'a DatasetId>, Vec<&'a Uuid>);

    /// Whether the file is really this one's. A record can name another item's file by mistake.
    fn has(&self, file: Uuid, view: &View) -> bool;
}

impl Holder for DatasetId {
    fn lists<'a>(asked: &[&'a Self]) -> (Vec<&'a DatasetId>, Vec<&'a Uuid>) {
        (asked.to_vec(), Vec::new())
    }

    fn has(&self, file: Uuid, view: &View) -> bool {
        let is_foreign =
            |remark: &Remark| matches!(remark, Remark::ForeignClaim(all) if all.contains(self));
        view.node(file)
            .is_some_and(|node| !node.remarks.iter().any(is_foreign))
    }
}

impl Holder for Uuid {
    fn lists<'a>(asked: &[&'a Self]) -> (Vec<&'a DatasetId>, Vec<&'a Uuid>) {
        (Vec::new(), asked.to_vec())
    }

    fn has(&self, file: Uuid, view: &View) -> bool {
        let upwards = std::iter::successors(view.node(file), |node| view.node(node.parent?));
        upwards
            .take(3)
            .any(|node| node.id == *self && node.kind >= ObjectType::Item)
    }
}

impl Downloads<'_> {
    pub async fn allows_file(&self, database: &Database, file: Uuid) -> Result<bool, Fault> {
        let view = self.view(database, &[file]).await?;
        Ok(self.allows(&view, file))
    }

    /// The path must be the record's own, byte for byte.
    pub async fn allows_path(
        &self,
        database: &Database,
        dataset: &DatasetId,
        path: &str,
    ) -> Result<bool, Fault> {
        let client = database.client().await?;
        let item = item_uuid(
            dataset,
            records::load_keys(&client, dataset, &[Key::Uuid])
                .await?
                .uuid,
        );
        let query = "
            SELECT id FROM authz_claim WHERE (id, dataset) = ($3, $1) AND path IS NULL
            UNION SELECT id FROM authz_claim
            WHERE (dataset, hashtextextended(path, 0)) = ($1, hashtextextended($2, 0)) AND path = $2";
        let files: Vec<Uuid> = client
            .values(query, &[dataset, &path, &file_uuid(item, path)])
            .await?;
        let view = self.view(&client, &files).await?;
        // A path that is listed twice may have two UUIDs.
        let allows = |&file: &Uuid| dataset.has(file, &view) && self.allows(&view, file);
        Ok(!files.is_empty() && files.iter().all(allows))
    }

    /// Tells for each whether the viewer may download at least one of its files.
    pub async fn filter<H: Holder>(
        &self,
        database: &Database,
        asked: &[H],
    ) -> Result<Vec<bool>, Fault> {
        let parts = asked.chunks(IDS_AT_ONCE);
        let answers = try_join_all(parts.map(|part| self.filter_part(database, part))).await?;
        Ok(answers.concat())
    }

    async fn filter_part<H: Holder>(
        &self,
        database: &Database,
        asked: &[H],
    ) -> Result<Vec<bool>, Fault> {
        // A class is only as good as the moment at which one of its files is looked at.
        let mut client = database.client().await?;
        let start = client
            .build_transaction()
            .isolation_level(IsolationLevel::RepeatableRead);
        let transaction = start.read_only(true).start().await?;
        let viewer = self.view(&transaction, &[]).await?;
        let mut filter = Filter {
            downloads: self,
            transaction: &transaction,
            principals: viewer.principals.keys().map(Principal::to_string).collect(),
            administers: !viewer.is_shallow,
            administers_site: (self.settings.administrator_group)
                .is_some_and(|group| viewer.principals.contains_key(&Principal::group(group))),
            classes: HashMap::new(),
        };
        // The first file that could be open nearly always is.
        let mut answers = filter.round(&Vec::from_iter(asked), Some(1)).await?;
        let (left, open): (Vec<_>, Vec<_>) = asked
            .iter()
            .zip(&mut answers)
            .filter(|(_, answer)| **answer == Some(false))
            .unzip();
        if !left.is_empty() {
            let further = filter.round(&left, None).await?;
            open.into_iter()
                .zip(further)
                .for_each(|(answer, found)| *answer = found);
        }
        Ok(answers
            .into_iter()
            .map(|answer| answer == Some(true))
            .collect())
    }

    async fn view(&self, sql: &impl Sql, files: &[Uuid]) -> Result<View, Fault> {
        view::load(sql, &self.settings, self.viewer, files, Extent::Reading).await
    }

    fn allows(&self, view: &View, file: Uuid) -> bool {
        let question = Question {
            settings: &self.settings,
            viewer: self.viewer,
            clock: self.clock.clone(),
            kind: None,
            objects: &[file],
            features: Feature::find("canDownload").as_slice(),
        }
        .apply_rules(view, &Found::new(), false);
        question.is_ok_and(|decided| !decided.granted.is_empty())
    }
}

struct Filter<'a> {
    downloads: &'a Downloads<'a>,
    transaction: &'a Transaction<'a>,
    principals: Vec<String>,
    /// Whether the viewer administers some object.
    administers: bool,
    administers_site: bool,
    /// The answer for each class that has been looked at.
    classes: HashMap<String, bool>,
}

impl Filter<'_> {
    /// Tells for each whether one of its first `limit` candidates is open, if it has any.
    async fn round<H: Holder>(
        &mut self,
        asked: &[&H],
        limit: Option<i64>,
    ) -> Result<Vec<Option<bool>>, Fault> {
        let (transaction, (datasets, objects)) = (self.transaction, H::lists(asked));
        let Downloads {
            settings, clock, ..
        } = self.downloads;
        let today = clock.today.max(settings.site.policy_clock(clock).today);
        let needs_no_grant = self.administers || self.administers_site;
        let values: Parameters<'_> = &[
            &datasets,
            &objects,
            &limit,
            &self.principals,
            &today,
            &needs_no_grant,
            &self.administers,
        ];
        let statement = transaction
            .prepare_cached(include_str!("alike_files.sql"))
            .await?;
        let portal = transaction.bind(&statement, values).await?;
        let mut answers = vec![None; asked.len()];
        loop {
            let rows = unless_dropped(transaction, transaction.query_portal(&portal, ROWS_AT_ONCE))
                .await?;
            let mut found: Vec<Candidate> = from_rows(&rows)?;
            found.retain(|file| answers[file.position as usize - 1] != Some(true));
            let view = self.look_at(&found).await?;
            for Candidate {
                position,
                id,
                class,
            } in found
            {
                let at = position as usize - 1;
                let is_allowed = match class {
                    Some(class) => self.classes[&class],
                    None => view.as_ref().is_some_and(|view| {
                        asked[at].has(id, view) && self.downloads.allows(view, id)
                    }),
                };
                answers[at] = answers[at].max(Some(is_allowed));
            }
            if rows.len() < ROWS_AT_ONCE as usize {
                return Ok(answers);
            }
        }
    }

    /// Decides on the classes that are new. Returns the view for the files that have no class.
    async fn look_at(&mut self, found: &[Candidate]) -> Result<Option<View>, Fault> {
        let classed = found
            .iter()
            .filter_map(|file| Some((file.class.as_ref()?, file.id)));
        let new: HashMap<_, _> = classed
            .filter(|(class, _)| !self.classes.contains_key(*class))
            .collect();
        let single = found
            .iter()
            .filter(|file| file.class.is_none())
            .map(|file| file.id);
        let files = Vec::from_iter(single.chain(new.values().copied()));
        if files.is_empty() {
            return Ok(None);
        }
        let view = self.downloads.view(self.transaction, &files).await?;
        for (class, file) in new {
            self.classes
                .insert(class.clone(), self.downloads.allows(&view, file));
        }
        Ok(Some(view))
    }
}
