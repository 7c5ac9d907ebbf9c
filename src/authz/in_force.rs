//! The settings that the rules go by: those of `[authz]`, completed by what the follower finds.

use std::sync::Arc;

use parking_lot::RwLock;
use uuid::Uuid;

use super::AuthzSettings;

#[derive(Clone)]
pub struct InForce {
    pub given: Arc<AuthzSettings>,
    current: Arc<RwLock<Arc<AuthzSettings>>>,
}

impl InForce {
    pub fn new(given: AuthzSettings) -> Self {
        let given = Arc::new(given);
        Self {
            current: Arc::new(given.clone().into()),
            given,
        }
    }

    pub fn get(&self) -> Arc<AuthzSettings> {
        self.current.read().clone()
    }

    /// A group that was found in DSpace counts unless the settings name another.
    pub fn set_found_groups(&self, administrators: Option<Uuid>, anonymous: Option<Uuid>) {
        let mut settings = AuthzSettings::clone(&self.given);
        settings.administrator_group = settings.administrator_group.or(administrators);
        settings.anonymous_group = settings.anonymous_group.or(anonymous);
        *self.current.write() = settings.into();
    }
}
