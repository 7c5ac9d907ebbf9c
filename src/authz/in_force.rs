//! The settings that the rules go by: those of `[authz]`, completed by what the follower finds.

use std::sync::Arc;

use parking_lot::RwLock;

use super::{AuthzSettings, SiteTraits};

#[derive(Clone)]
pub struct InForce {
    pub given: Arc<AuthzSettings>,
    completed: Arc<RwLock<Option<Arc<AuthzSettings>>>>,
}

impl InForce {
    pub fn new(given: AuthzSettings, site: SiteTraits) -> Self {
        Self {
            given: AuthzSettings { site, ..given }.into(),
            completed: Arc::default(),
        }
    }

    pub fn get(&self) -> Arc<AuthzSettings> {
        self.completed
            .read()
            .as_ref()
            .unwrap_or(&self.given)
            .clone()
    }

    pub fn is_completed(&self) -> bool {
        self.completed.read().is_some()
    }

    /// Puts the given settings in force, as `complete` changes them.
    pub fn complete(&self, complete: impl FnOnce(&mut AuthzSettings)) {
        let mut settings = AuthzSettings::clone(&self.given);
        complete(&mut settings);
        *self.completed.write() = Some(settings.into());
    }
}
