//! The revisions that a worker has at hand: its own texts, and those read from the register.

use std::collections::HashMap;
use std::sync::Arc;
use std::time::Duration;

use parking_lot::Mutex;
use tokio::sync::OnceCell;

use crate::agreement::register::revisions::{self, Upgrade};
use crate::agreement::{Generator, RENDERER, Text};
use crate::dataset::TextName;
use crate::environment::Environment;
use crate::infra::postgres::Sql;
use crate::infra::storage::Storage;
use crate::infra::supervisor::Supervisor;
use crate::infra::{Dependency, Fault, Severity, compute};

pub struct Shelf {
    generator: Arc<Generator>,
    storage: Arc<Storage>,
    read: Mutex<HashMap<(TextName, String), Arc<Text>>>,
    upgrade: OnceCell<Upgrade>,
}

impl Shelf {
    pub fn new(generator: Arc<Generator>, storage: Arc<Storage>) -> Self {
        Self {
            generator,
            storage,
            read: Mutex::default(),
            upgrade: OnceCell::new(),
        }
    }

    /// Stocks the register as soon as it can be reached, so that the upgrade is noted before the
    /// archive can amend its texts.
    pub fn keep_stocked(self: &Arc<Self>, environment: Arc<Environment>, supervisor: &Supervisor) {
        const NEEDS: &[Dependency] = &[Dependency::POSTGRES, Dependency::STORAGE];
        let step = async |state: Arc<(Arc<Self>, Arc<Environment>)>| {
            let (shelf, environment) = &*state;
            environment.claim_register().await?;
            shelf.stock(&environment.database).await
        };
        let state = Arc::new((self.clone(), environment));
        supervisor.repeat("texts", NEEDS, Duration::from_secs(1), state, step);
    }

    /// Stores this worker's revisions, once. No version may name a revision that is not stored.
    pub async fn stock(&self, sql: &impl Sql) -> Result<(), Fault> {
        let store = async || {
            for text in self.generator.texts() {
                revisions::store(&self.storage, text).await?;
            }
            self.find_upgrade(sql).await?.settle(&self.storage).await
        };
        self.upgrade.get_or_try_init(store).await.map(drop)
    }

    pub async fn upgrade(&self, sql: &impl Sql) -> Result<Upgrade, Fault> {
        match self.upgrade.get() {
            Some(upgrade) => Ok(upgrade.clone()),
            None => self.find_upgrade(sql).await,
        }
    }

    async fn find_upgrade(&self, sql: &impl Sql) -> Result<Upgrade, Fault> {
        let default = self.generator.text(&TextName::default());
        Upgrade::find(
            sql,
            &self.storage,
            default.unwrap_or(self.generator.default_text()),
        )
        .await
    }

    /// One revision of a text, in the layout that the text has now.
    pub async fn revision(&self, name: &TextName, digest: &str) -> Result<Arc<Text>, Fault> {
        let (current, key) = (
            self.generator.text(name).ok(),
            (name.clone(), digest.to_owned()),
        );
        let own = current.filter(|text| text.digest == digest).cloned();
        if let Some(text) = own.or_else(|| self.read.lock().get(&key).cloned()) {
            return Ok(text);
        }
        let lost = |fault: Fault| {
            let remedy = "restore that revision from a backup, or regenerate the dataset";
            Dependency::STORAGE.fault(Severity::Permanent, format!("{}; {remedy}", fault.message))
        };
        let revision = match revisions::read(&self.storage, digest).await {
            Err(fault) if fault.severity == Severity::NotFound => return Err(lost(fault)),
            read => read?,
        };
        let (layout, (name, digest)) = (current.map(|text| text.layout.clone()), key.clone());
        let text = compute(move || Text::new(name, digest, revision, layout.as_deref())).await;
        let text = Arc::new(text.map_err(|bad| RENDERER.fault(Severity::Permanent, bad))?);
        self.read.lock().insert(key, text.clone());
        Ok(text)
    }
}
