//! Applies the rules to what Postgres holds.

use std::cell::RefCell;
use std::collections::HashMap;

use tokio_postgres::IsolationLevel;
use uuid::Uuid;

use super::recent::RecentViews;
use super::search;
use super::view::{self, Extent};
use crate::authz::AuthzSettings;
use crate::authz::history::AsOf;
use crate::authz::principal::{Principal, Viewer};
use crate::authz::rules::{Context, Feature, Found, Pending, Search, Step, View};
use crate::event::{GroupRef, ObjectType};
use crate::infra::Fault;
use crate::infra::postgres::{Client, Database, Sql, Transaction, first_column, unless_dropped};
use crate::text::Clock;

/// Which of some features a viewer has on some objects, at one time.
pub struct Question<'a> {
    pub settings: &'a AuthzSettings,
    pub viewer: &'a Viewer,
    pub clock: Clock,
    /// An object that is not of this type is taken for unknown.
    pub kind: Option<ObjectType>,
    pub objects: &'a [Uuid],
    pub features: &'a [&'static Feature],
}

pub(super) struct Decided {
    /// What is granted, in the order of the objects, and for each in the order of the features.
    pub granted: Vec<(Uuid, &'static Feature)>,
    /// The objects that have not arrived, or whose ancestors have not, and those in `doubts`.
    pub unknown: Vec<Uuid>,
    /// The objects on which DSpace may decide some feature differently, and why. That is not granted.
    pub doubts: HashMap<Uuid, &'static str>,
    pub steps: Vec<Step>,
    /// The viewer's memberships that holds keep from counting.
    held_memberships: Vec<Step>,
}

impl Question<'_> {
    /// Whether a special group, which the viewer may have without our knowing, could change the
    /// answer.
    pub(super) async fn depends_on_special_groups(
        &self,
        database: &Database,
    ) -> Result<bool, Fault> {
        let mut view = self
            .view(&database.client().await?, self.objects, true)
            .await?;
        let granted = |view: &View| {
            let decided = self.apply_rules(view, &Found::new(), false).ok()?;
            Some(Vec::from_iter(
                decided
                    .granted
                    .iter()
                    .map(|(id, feature)| (*id, feature.id)),
            ))
        };
        let without = granted(&view);
        let grants = view.nodes.values().flatten().flat_map(|node| &node.grants);
        let is_group =
            |principal: &Principal| matches!(principal, Principal::Group(GroupRef::Id(_)));
        let groups: Vec<_> = grants
            .map(|grant| grant.principal)
            .filter(is_group)
            .collect();
        view.principals
            .extend(groups.into_iter().map(|group| (group, None)));
        Ok(without.is_none() || without != granted(&view))
    }

    /// Whether anything is granted, or else why rightsd cannot tell, and the facts that decide it.
    pub async fn explain(
        &self,
        database: &Database,
        as_of: AsOf,
    ) -> Result<(Result<bool, &'static str>, Vec<Step>), Fault> {
        let Decided {
            granted,
            mut steps,
            doubts,
            held_memberships,
            ..
        } = self.answer(database, as_of, true).await?;
        steps.extend(held_memberships);
        Ok((
            doubts
                .into_values()
                .next()
                .map_or(Ok(!granted.is_empty()), Err),
            steps,
        ))
    }

    pub(super) async fn answer(
        &self,
        database: &Database,
        as_of: AsOf,
        explain: bool,
    ) -> Result<Decided, Fault> {
        let client = database.client().await?;
        let view = self
            .view(&as_of.reading(&client), self.objects, explain)
            .await?;
        match self.apply_rules(&view, &Found::new(), explain) {
            Ok(answer) => Ok(answer),
            Err(_) => self.answer_by_searching(client, as_of, explain).await,
        }
    }

    /// Like [`Self::answer`] for the present and with no explanation, but it may use a kept view.
    pub(super) async fn answer_again(
        &self,
        database: &Database,
        recent: &RecentViews,
    ) -> Result<Decided, Fault> {
        let &[object] = self.objects else {
            return self.answer(database, AsOf::Now, false).await;
        };
        let (client, extent) = (database.client().await?, self.extent(false));
        let view = recent.load(&client, self.settings, self.viewer, object, extent);
        match self.apply_rules(&*view.await?, &Found::new(), false) {
            Ok(answer) => Ok(answer),
            Err(_) => self.answer_by_searching(client, AsOf::Now, false).await,
        }
    }

    /// Searches take several statements, which must all see the same moment.
    async fn answer_by_searching(
        &self,
        mut client: Client,
        as_of: AsOf,
        explain: bool,
    ) -> Result<Decided, Fault> {
        let mut found = Found::new();
        let transaction = client
            .build_transaction()
            .isolation_level(IsolationLevel::RepeatableRead)
            .read_only(true)
            .start()
            .await?;
        let sql = as_of.reading(&transaction);
        let mut view = self.view(&sql, self.objects, explain).await?;
        loop {
            let pending = match self.apply_rules(&view, &found, explain) {
                Ok(answer) => return Ok(answer),
                Err(pending) => pending,
            };
            for (search, origin) in pending {
                found.insert(
                    (search, origin),
                    self.search(&transaction, as_of, &view, search, origin)
                        .await?,
                );
            }
            if explain {
                let objects: Vec<_> = self
                    .objects
                    .iter()
                    .chain(found.values().flatten())
                    .copied()
                    .collect();
                view = self.view(&sql, &objects, explain).await?;
            }
        }
    }

    async fn view(
        &self,
        sql: &impl Sql,
        objects: &[Uuid],
        all_grants: bool,
    ) -> Result<View, Fault> {
        view::load(
            sql,
            self.settings,
            self.viewer,
            objects,
            self.extent(all_grants),
        )
        .await
    }

    fn extent(&self, all_grants: bool) -> Extent {
        match self.features {
            _ if all_grants => Extent::AllGrants,
            [feature] if feature.only_reads() => Extent::Reading,
            _ => Extent::OwnGrants,
        }
    }

    fn context<'a>(&'a self, view: &'a View, found: &'a Found, explain: bool) -> Context<'a> {
        Context {
            steps: explain.then(RefCell::default),
            ..Context::new(self.settings, self.viewer, &self.clock, view, found)
        }
    }

    /// The answer, or the searches that it waits for.
    pub(super) fn apply_rules(
        &self,
        view: &View,
        found: &Found,
        explain: bool,
    ) -> Result<Decided, Pending> {
        let context = self.context(view, found, explain);
        let (mut granted, mut doubts) = (Vec::new(), HashMap::new());
        for &id in self.objects {
            let subject = context.subject(id);
            let Some(node) = subject
                .node
                .filter(|node| self.kind.is_none_or(|kind| kind == node.kind))
            else {
                context.note(false, || {
                    format!("the object {id} is known, and not deleted")
                });
                continue;
            };
            let applies = |feature: &Feature| {
                feature.types.contains(&node.kind)
                    || context.note(false, || {
                        format!("{} applies to a {}", feature.id, node.kind)
                    })
            };
            for &feature in self.features {
                let is_granted = applies(feature) && (feature.rule)(subject);
                let may_apply = feature.types.contains(&node.kind) || self.settings.site.is_cris;
                match subject.doubt(feature.id, is_granted).filter(|_| may_apply) {
                    Some(doubt) => {
                        context.note(false, || format!("rightsd can decide this: {doubt}"));
                        doubts.insert(id, doubt);
                    }
                    None => granted.extend(is_granted.then_some((id, feature))),
                }
            }
        }
        match context.pending.take() {
            pending if pending.is_empty() => Ok(Decided {
                granted,
                unknown: self
                    .objects
                    .iter()
                    .copied()
                    .filter(|&id| !view.has_received(id) || doubts.contains_key(&id))
                    .collect(),
                doubts,
                steps: context.steps.map(RefCell::into_inner).unwrap_or_default(),
                held_memberships: view.held_memberships.clone(),
            }),
            pending => Err(pending),
        }
    }

    /// The first candidate that the search accepts.
    async fn search(
        &self,
        transaction: &Transaction<'_>,
        as_of: AsOf,
        view: &View,
        search: Search,
        origin: Uuid,
    ) -> Result<Option<Uuid>, Fault> {
        let none = Found::new();
        let sysadmin = self.context(view, &none, false).subject(origin).sysadmin();
        let principals =
            (!sysadmin).then(|| view.principals.keys().map(Principal::to_string).collect());
        let today = self.settings.site.policy_clock(&self.clock).today;
        let portal =
            search::candidates(search, transaction, as_of, origin, principals, today).await?;
        // The first candidate is nearly always accepted, so start with few and ask for ever more.
        let mut wanted = 2;
        loop {
            let next = transaction.query_portal(&portal, wanted);
            let candidates: Vec<Uuid> = first_column(&unless_dropped(transaction, next).await?)?;
            if candidates.is_empty() {
                return Ok(None);
            }
            let view = self
                .view(
                    &as_of.reading(transaction),
                    &[&candidates[..], &[origin]].concat(),
                    false,
                )
                .await?;
            let context = self.context(&view, &none, false);
            let accepted = candidates
                .iter()
                .find(|&&id| search.accepts(context.subject(id), context.subject(origin)));
            if accepted.is_some() || candidates.len() < wanted as usize {
                return Ok(accepted.copied());
            }
            wanted = (wanted * 8).min(1024);
        }
    }
}

pub async fn is_administrator(
    database: &Database,
    settings: &AuthzSettings,
    viewer: &Viewer,
) -> Result<bool, Fault> {
    if viewer.eperson.is_none() || settings.administrator_group.is_none() {
        return Ok(false);
    }
    view::is_administrator(&database.client().await?, settings, viewer).await
}
