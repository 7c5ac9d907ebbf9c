//! One evaluation of the rules: who asks, on which day, and the facts that were looked at.

use std::cell::{Cell, RefCell};
use std::collections::{HashMap, HashSet};

use uuid::Uuid;

use super::{Basis, Grant, Search, Step, Subject, View};
use crate::authz::AuthzSettings;
use crate::authz::principal::{Principal, Viewer};
use crate::text::Clock;

/// What a search from some object has found.
pub type Found = HashMap<(Search, Uuid), Option<Uuid>>;

/// Searches that a rule has asked for, and that have yet to be run.
pub type Pending = HashSet<(Search, Uuid)>;

/// What rules are evaluated in.
pub struct Context<'a> {
    pub settings: &'a AuthzSettings,
    pub viewer: &'a Viewer,
    pub clock: &'a Clock,
    pub policy_clock: Clock,
    pub view: &'a View,
    pub found: &'a Found,
    pub pending: RefCell<Pending>,
    pub steps: Option<RefCell<Vec<Step>>>,
    /// Whom the last grant that counted was for. A rule that says yes stops at that grant.
    pub last_grantee: Cell<Option<Principal>>,
}

impl<'a> Context<'a> {
    /// Makes a context that keeps no facts for an explanation.
    pub fn new(
        settings: &'a AuthzSettings,
        viewer: &'a Viewer,
        clock: &'a Clock,
        view: &'a View,
        found: &'a Found,
    ) -> Self {
        Self {
            settings,
            viewer,
            clock,
            policy_clock: settings.site.policy_clock(clock),
            view,
            found,
            pending: RefCell::default(),
            steps: None,
            last_grantee: Cell::default(),
        }
    }

    /// The clock by which the grant begins and ends.
    pub fn clock_of(&self, grant: &Grant) -> &Clock {
        match grant.basis {
            Basis::Policy => &self.policy_clock,
            Basis::Record | Basis::Depositor => self.clock,
        }
    }

    /// Passes `is_true` on, and keeps the fact if an explanation is wanted.
    pub fn note(&self, is_true: bool, fact: impl FnOnce() -> String) -> bool {
        self.record(is_true, || (fact(), Vec::new()))
    }

    /// Like [`Self::note`], for a fact that is true if the viewer counts as the principal `found`.
    /// `fact` is given the chain of groups in words, after a colon.
    pub fn note_chain(&self, found: Option<Principal>, fact: impl FnOnce(&str) -> String) -> bool {
        self.last_grantee.set(found.or(self.last_grantee.get()));
        self.record(found.is_some(), || {
            let chain = found
                .map(|principal| self.chain(principal))
                .unwrap_or_default();
            (fact(&Step::in_words(&chain)), chain)
        })
    }

    fn record(&self, is_true: bool, fact: impl FnOnce() -> (String, Vec<String>)) -> bool {
        if let Some(steps) = &self.steps {
            let (fact, chain) = fact();
            let step = Step {
                is_true,
                fact,
                chain,
            };
            if !steps.borrow().contains(&step) {
                steps.borrow_mut().push(step);
            }
        }
        is_true
    }

    pub fn finds(&self, search: Search, origin: Subject<'_>) -> bool {
        let Some(key) = origin.id().map(|id| (search, id)) else {
            return false;
        };
        match self.found.get(&key) {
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
    fn chain(&self, principal: Principal) -> Vec<String> {
        let back = std::iter::successors(Some(principal), |principal| {
            *self.view.principals.get(principal)?
        });
        let mut chain: Vec<_> = back
            .take(self.view.principals.len())
            .map(|principal| principal.to_string())
            .collect();
        let user = self
            .viewer
            .eperson
            .map_or("the anonymous user".into(), |id| {
                Principal::Person(id).to_string()
            });
        if chain.last() != Some(&user) {
            chain.push(user);
        }
        chain.reverse();
        chain
    }

    pub fn subject(&self, id: Uuid) -> Subject<'_> {
        Subject {
            context: self,
            node: self.view.node(id),
        }
    }
}
