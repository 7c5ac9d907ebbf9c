//! A question about resources of any one type.

use std::cell::RefCell;
use std::sync::Arc;

use futures_util::future::try_join_all;
use uuid::Uuid;

use super::view::{self, Extent};
use super::{Question, RecentViews, others};
use crate::authz::history::AsOf;
use crate::authz::rules::{Context, Feature, Found, Step};
use crate::authz::{AuthzSettings, ResourceId, ResourceType, Viewer};
use crate::event::ObjectType;
use crate::infra::Fault;
use crate::infra::postgres::Database;
use crate::text::Clock;

/// More objects than this are cut into two halves, which Postgres works on at the same time.
const SPLIT_ABOVE: usize = 32;

#[derive(Clone)]
pub struct Inquiry<'a> {
    pub settings: Arc<AuthzSettings>,
    pub recent: Arc<RecentViews>,
    pub viewer: &'a Viewer,
    pub clock: Clock,
    pub kind: ResourceType,
    pub ids: &'a [ResourceId],
    pub features: &'a [&'static Feature],
}

#[derive(Default)]
pub struct Answer {
    /// What is granted, in the order of the ids, and for each id in the order of the features.
    pub granted: Vec<(ResourceId, &'static Feature)>,
    /// The resources that have not arrived, or whose ancestors have not. A "no" may be wrong there.
    pub unknown: Vec<ResourceId>,
    /// Why DSpace may decide differently on one of `unknown`, although it has arrived.
    pub doubt: Option<&'static str>,
    /// The facts that decided it, if they were asked for.
    pub steps: Vec<Step>,
}

impl Inquiry<'_> {
    pub async fn answer(&self, database: &Database, explain: bool) -> Result<Answer, Fault> {
        let ResourceType::Object(kind) = self.kind else {
            return self.answer_on_others(database, explain).await;
        };
        let uuids = self.uuids();
        let at_once = uuids.len().div_ceil(2).max(SPLIT_ABOVE);
        let questions = Vec::from_iter(uuids.chunks(at_once).map(|ids| self.question(kind, ids)));
        let asking = questions.iter();
        let asking = asking.map(|question| async move {
            match explain {
                true => question.answer(database, AsOf::Now, true).await,
                false => question.answer_again(database, &self.recent).await,
            }
        });
        let mut answer = Answer::default();
        for decided in try_join_all(asking).await? {
            let granted = decided.granted.into_iter();
            let unknown = decided.unknown.into_iter().map(ResourceId::Uuid);
            (answer.granted).extend(granted.map(|(id, feature)| (ResourceId::Uuid(id), feature)));
            answer.unknown.extend(unknown);
            answer.doubt = answer.doubt.or(decided.doubts.into_values().next());
            answer.steps.extend(decided.steps);
        }
        Ok(answer)
    }

    /// Whether the answer could be another for a viewer with more special groups.
    pub async fn depends_on_special_groups(&self, database: &Database) -> Result<bool, Fault> {
        match self.kind {
            ResourceType::Object(kind) => {
                self.question(kind, &self.uuids())
                    .depends_on_special_groups(database)
                    .await
            }
            _ => Ok(true),
        }
    }

    fn uuids(&self) -> Vec<Uuid> {
        self.ids.iter().filter_map(|id| id.uuid()).collect()
    }

    fn question<'a>(&'a self, kind: ObjectType, objects: &'a [Uuid]) -> Question<'a> {
        Question {
            settings: &self.settings,
            viewer: self.viewer,
            clock: self.clock.clone(),
            kind: Some(kind),
            objects,
            features: self.features,
        }
    }

    async fn answer_on_others(&self, database: &Database, explain: bool) -> Result<Answer, Fault> {
        let client = database.client().await?;
        let known = others::load(&client, &self.settings, self.kind, self.ids).await?;
        let objects: Vec<_> = known
            .values()
            .flatten()
            .filter_map(|other| other.object())
            .collect();
        let extent = if explain {
            Extent::AllGrants
        } else {
            Extent::OwnGrants
        };
        let view = view::load(&client, &self.settings, self.viewer, &objects, extent).await?;

        let (none, mut answer) = (Found::new(), Answer::default());
        let context = Context {
            steps: explain.then(RefCell::default),
            ..Context::new(&self.settings, self.viewer, &self.clock, &view, &none)
        };
        for &id in self.ids {
            let Some(Some(other)) = known.get(&id) else {
                context.note(false, || {
                    format!("{} {id} is known, and not deleted", self.kind.as_str())
                });
                answer
                    .unknown
                    .extend((!known.contains_key(&id)).then_some(id));
                continue;
            };
            if other
                .object()
                .is_some_and(|object| !view.has_received(object))
            {
                answer.unknown.push(id);
            }
            let granted = self
                .features
                .iter()
                .filter(|feature| other.grants(feature.id, &context));
            answer.granted.extend(granted.map(|&feature| (id, feature)));
        }
        answer.steps = context.steps.map(RefCell::into_inner).unwrap_or_default();
        Ok(answer)
    }
}
