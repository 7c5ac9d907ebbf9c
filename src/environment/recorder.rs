//! A worker's share in the history: it records the settings that it goes by, and trims what is old.

use std::collections::BTreeMap;
use std::sync::Arc;
use std::time::Duration;

use parking_lot::Mutex;
use serde_json::Value;

use super::Environment;
use crate::authz::history::{self, History, HistorySettings, Recorded};
use crate::dspace::store::gaps;
use crate::infra::setting::Period;
use crate::infra::supervisor::Supervisor;
use crate::infra::{Dependency, Fault, Severity};

#[derive(Default)]
pub struct Recorder {
    /// The settings that this process has recorded last.
    noted: Mutex<BTreeMap<String, Value>>,
}

impl Recorder {
    /// A process records its settings only when they change. Two workers that disagree, as during
    /// a rolling restart, would otherwise record theirs in turns.
    pub async fn note_settings(&self, environment: &Environment) -> Result<(), Fault> {
        let settings = Recorded::new(&environment.authz.get(), &environment.time_zone);
        let values = settings.values();
        let is_noted = *self.noted.lock() == values;
        settings.note(&environment.database, is_noted).await?;
        *self.noted.lock() = values;
        Ok(())
    }
}

pub fn keep_trimming(
    environment: &Environment,
    settings: &HistorySettings,
    supervisor: &Supervisor,
) {
    let Some(Period(keep)) = settings.keep else {
        return;
    };
    let pause = (keep / 10).clamp(Duration::from_secs(1), Duration::from_secs(3600));
    let step = async |state: Arc<(Arc<Environment>, Duration)>| {
        trim(&state.0, state.1).await.inspect_err(|fault| {
            if fault.severity != Severity::Unavailable {
                tracing::warn!(error = %fault, "the history could not be trimmed");
            }
        })
    };
    let state = Arc::new((environment.with_pool("history", 1), keep));
    supervisor.repeat("history", &[Dependency::POSTGRES], pause, state, step);
}

async fn trim(Environment { database, .. }: &Environment, keep: Duration) -> Result<(), Fault> {
    history::trim(&mut database.client().await?, keep).await?;
    match History::read(database).await? {
        Some(history) => gaps::forget_before(database, history.begins()).await,
        None => Ok(()),
    }
}
