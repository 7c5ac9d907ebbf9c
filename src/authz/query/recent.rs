//! Keeps the views of questions that are asked again and again, as a user interface does.
//!
//! A kept view is used only after Postgres has confirmed that nothing has changed since it was
//! read. So no revocation shows later through it. That check is far cheaper than reading a view.

use std::collections::HashMap;
use std::sync::Arc;
use std::time::Instant;

use parking_lot::Mutex;
use uuid::Uuid;

use super::view::{self, Extent};
use crate::authz::rules::View;
use crate::authz::{AuthzSettings, Viewer};
use crate::infra::Fault;
use crate::infra::postgres::{Client, Sql};

/// At this many questions all are forgotten.
const MOST_QUESTIONS: usize = 4096;
/// A view that has more principals or grants than this is not kept.
const LARGEST_VIEW: usize = 100;

/// The viewer, the object, the extent, and the two settings that a view depends on.
type Key = (Viewer, Uuid, Extent, Option<Uuid>, bool);

#[derive(Clone)]
struct Kept {
    /// These two are from `changed_since.sql`, as it was just before the view was read.
    source: String,
    snapshot: String,
    read: Instant,
    view: Arc<View>,
}

/// A question that has been asked only once has no view yet, and has cost no check.
#[derive(Default)]
pub struct RecentViews(Mutex<HashMap<Key, Option<Kept>>>);

impl RecentViews {
    /// Both statements run on the one connection, so a view is never older than its snapshot.
    pub(super) async fn load(
        &self,
        client: &Client,
        settings: &AuthzSettings,
        viewer: &Viewer,
        object: Uuid,
        extent: Extent,
    ) -> Result<Arc<View>, Fault> {
        let (anonymous, holds) = (settings.anonymous_group, settings.hold_on_refusal);
        let (key, objects) = ((viewer.clone(), object, extent, anonymous, holds), [object]);
        let read = || view::load(client, settings, viewer, &objects, extent);
        let Some(mut kept) = self.note(&key) else {
            return read().await.map(Arc::new);
        };
        // After a crash Postgres may give a transaction's id out again. A connection that is older
        // than the view shows that there has been none.
        kept.take_if(|kept| kept.read < Client::metrics(client).created);
        let asked = Instant::now();
        let (query, since) = (include_str!("changed_since.sql"), kept.as_ref());
        let row = client.one(query, &[&since.map(|it| &it.snapshot)]).await?;
        let (source, snapshot) = (row.try_get("source")?, row.try_get("snapshot")?);
        let has_changed: bool = row.try_get("has_changed")?;
        if let Some(kept) = kept.filter(|kept| kept.source == source && !has_changed) {
            return Ok(kept.view);
        }
        let view = Arc::new(read().await?);
        let nodes = view.nodes.values().flatten();
        let size = view.principals.len() + nodes.clone().map(|it| it.grants.len()).sum::<usize>();
        // A hold's ceiling may name very many people.
        let is_small = size <= LARGEST_VIEW && nodes.clone().all(|it| it.ceilings.is_empty());
        if let Some(place) = self.0.lock().get_mut(&key) {
            let view = view.clone();
            *place = is_small.then_some(Kept {
                source,
                snapshot,
                read: asked,
                view,
            });
        }
        Ok(view)
    }

    /// Returns `None` for a new question, and otherwise what is kept for it.
    fn note(&self, key: &Key) -> Option<Option<Kept>> {
        let mut questions = self.0.lock();
        if let Some(kept) = questions.get(key) {
            return Some(kept.clone());
        }
        if questions.len() >= MOST_QUESTIONS {
            questions.clear();
        }
        questions.insert(key.clone(), None);
        None
    }
}
