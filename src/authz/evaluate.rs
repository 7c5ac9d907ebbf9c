//! Applies the rules to what Postgres holds.

use std::cell::RefCell;
use std::collections::{HashMap, HashSet};

use jiff::civil::Date;
use serde::Serialize;
use tokio_postgres::IsolationLevel;
use uuid::Uuid;

use super::features::Feature;
use super::primitives::Subject;
use super::principal::{Principal, Viewer};
use super::search::Search;
use super::settings::AuthzSettings;
use super::view::View;
use crate::event::ObjectType;
use crate::infra::Fault;
use crate::infra::postgres::{Database, Sql, Transaction};

/// Which of some features a viewer has on some objects, on one day.
pub struct Question<'a> {
    pub settings: &'a AuthzSettings,
    pub viewer: &'a Viewer,
    pub today: Date,
    /// An object that is not of this type is taken for unknown.
    pub kind: Option<ObjectType>,
    pub objects: &'a [Uuid],
    pub features: &'a [&'static Feature],
}

/// One fact that a rule looked at.
#[derive(Debug, Clone, PartialEq, Serialize)]
pub struct Step {
    pub holds: bool,
    pub fact: String,
}

type Granted = Vec<(Uuid, &'static Feature)>;

/// What a search from some object has found.
type Findings = HashMap<(Search, Uuid), Option<Uuid>>;

/// Searches that a rule has asked for, and that have yet to be run.
type Pending = HashSet<(Search, Uuid)>;

/// What rules are evaluated in.
pub(super) struct Context<'a> {
    pub settings: &'a AuthzSettings,
    pub viewer: &'a Viewer,
    pub today: Date,
    pub view: &'a View,
    findings: &'a Findings,
    pending: RefCell<Pending>,
    steps: Option<RefCell<Vec<Step>>>,
}

impl Context<'_> {
    /// Passes `holds` on, and keeps the fact if an explanation is wanted.
    pub fn note(&self, holds: bool, fact: impl FnOnce() -> String) -> bool {
        if let Some(steps) = &self.steps {
            let step = Step { holds, fact: fact() };
            if !steps.borrow().contains(&step) {
                steps.borrow_mut().push(step);
            }
        }
        holds
    }

    pub fn finds(&self, search: Search, origin: Subject<'_>) -> bool {
        let Some(key) = origin.id().map(|id| (search, id)) else { return false };
        match self.findings.get(&key) {
            Some(Some(found)) => {
                // Judged once more, so that an explanation has the chain behind it.
                self.note(true, || format!("{search}: {found}"))
                    && (self.steps.is_none() || search.accepts(self.subject(*found), origin))
            }
            Some(None) => self.note(false, || search.to_string()),
            None => {
                self.pending.borrow_mut().insert(key);
                false
            }
        }
    }

    /// How the viewer comes to count as `principal`.
    pub fn chain(&self, principal: Principal) -> String {
        let back = std::iter::successors(Some(principal), |principal| *self.view.principals.get(principal)?);
        let mut chain: Vec<_> = back.take(self.view.principals.len()).map(|principal| principal.to_string()).collect();
        let user = self.viewer.eperson.map_or("the anonymous user".into(), |id| Principal::Person(id).to_string());
        if chain.last() != Some(&user) {
            chain.push(user);
        }
        chain.reverse();
        chain.join(" → ")
    }

    fn subject(&self, id: Uuid) -> Subject<'_> {
        Subject { context: self, node: self.view.node(id) }
    }
}

impl Question<'_> {
    /// In the order of the objects, and for each in the order of the features.
    pub async fn granted(&self, database: &Database) -> Result<Granted, Fault> {
        Ok(self.answer(database, false).await?.0)
    }

    /// Whether anything is granted, and the facts that decide it.
    pub async fn explain(&self, database: &Database) -> Result<(bool, Vec<Step>), Fault> {
        let (granted, steps) = self.answer(database, true).await?;
        Ok((!granted.is_empty(), steps))
    }

    async fn answer(&self, database: &Database, explain: bool) -> Result<(Granted, Vec<Step>), Fault> {
        let mut client = database.client().await?;
        let mut findings = Findings::new();
        let view = self.view(&client, self.objects, explain).await?;
        if let Ok(answer) = self.apply_rules(&view, &findings, explain) {
            return Ok(answer);
        }
        // Searches take several statements, which must all see the same moment.
        let transaction =
            client.build_transaction().isolation_level(IsolationLevel::RepeatableRead).read_only(true).start().await?;
        let mut view = self.view(&transaction, self.objects, explain).await?;
        loop {
            let pending = match self.apply_rules(&view, &findings, explain) {
                Ok(answer) => return Ok(answer),
                Err(pending) => pending,
            };
            for (search, origin) in pending {
                findings.insert((search, origin), self.search(&transaction, &view, search, origin).await?);
            }
            if explain {
                let objects: Vec<_> = self.objects.iter().chain(findings.values().flatten()).copied().collect();
                view = self.view(&transaction, &objects, explain).await?;
            }
        }
    }

    async fn view(&self, sql: &impl Sql, objects: &[Uuid], all_grants: bool) -> Result<View, Fault> {
        View::load(sql, self.settings, self.viewer, objects, all_grants).await
    }

    fn context<'a>(&'a self, view: &'a View, findings: &'a Findings, explain: bool) -> Context<'a> {
        let Self { settings, viewer, today, .. } = *self;
        Context {
            settings,
            viewer,
            today,
            view,
            findings,
            pending: RefCell::default(),
            steps: explain.then(RefCell::default),
        }
    }

    /// The answer, or the searches that it waits for.
    fn apply_rules(&self, view: &View, findings: &Findings, explain: bool) -> Result<(Granted, Vec<Step>), Pending> {
        let context = self.context(view, findings, explain);
        let mut granted = Vec::new();
        for &id in self.objects {
            let subject = context.subject(id);
            let Some(node) = subject.node.filter(|node| self.kind.is_none_or(|kind| kind == node.kind)) else {
                context.note(false, || format!("the object {id} is known, and not deleted"));
                continue;
            };
            let applies = |feature: &Feature| {
                feature.types.contains(&node.kind)
                    || context.note(false, || format!("{} applies to a {}", feature.id, node.kind))
            };
            granted.extend(
                self.features
                    .iter()
                    .filter(|feature| applies(feature) && (feature.rule)(subject))
                    .map(|&feature| (id, feature)),
            );
        }
        match context.pending.take() {
            pending if pending.is_empty() => Ok((granted, context.steps.map(RefCell::into_inner).unwrap_or_default())),
            pending => Err(pending),
        }
    }

    /// The first candidate that the search accepts.
    async fn search(
        &self,
        transaction: &Transaction<'_>,
        view: &View,
        search: Search,
        origin: Uuid,
    ) -> Result<Option<Uuid>, Fault> {
        let none = Findings::new();
        let sysadmin = self.context(view, &none, false).subject(origin).sysadmin();
        let principals = (!sysadmin).then(|| view.principals.keys().map(Principal::to_string).collect());
        let portal = search.candidates(transaction, origin, principals, self.today).await?;
        // The first candidate nearly always does.
        let mut wanted = 2;
        loop {
            let candidates: Vec<Uuid> =
                transaction.query_portal(&portal, wanted).await?.iter().map(|row| row.get("id")).collect();
            if candidates.is_empty() {
                return Ok(None);
            }
            let view = self.view(transaction, &[&candidates[..], &[origin]].concat(), false).await?;
            let context = self.context(&view, &none, false);
            let found = candidates.iter().find(|&&id| search.accepts(context.subject(id), context.subject(origin)));
            if found.is_some() || candidates.len() < wanted as usize {
                return Ok(found.copied());
            }
            wanted = (wanted * 8).min(1024);
        }
    }
}

pub async fn is_administrator(database: &Database, settings: &AuthzSettings, viewer: &Viewer) -> Result<bool, Fault> {
    let Some(group) = settings.administrator_group.filter(|_| viewer.eperson.is_some()) else { return Ok(false) };
    let view = View::load(&database.client().await?, settings, viewer, &[], false).await?;
    Ok(view.principals.contains_key(&Principal::group(group)))
}
