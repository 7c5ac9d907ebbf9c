//! Makes what an earlier release stored searchable by its words.

use std::sync::Arc;
use std::time::Duration;

use crate::agreement::register::summary;
use crate::environment::Environment;
use crate::infra::supervisor::Supervisor;
use crate::infra::{Dependency, Fault};
use crate::names;
use crate::worker::dead;

const LOOK_EVERY: Duration = Duration::from_secs(10);

pub fn keep_folding(environment: Arc<Environment>, supervisor: &Supervisor) {
    supervisor.repeat(
        "folding",
        &[Dependency::POSTGRES],
        LOOK_EVERY,
        environment,
        fold_all,
    );
}

async fn fold_all(environment: Arc<Environment>) -> Result<(), Fault> {
    loop {
        let mut client = environment.database.client().await?;
        let folded = names::fold_some(&client).await? + dead::fold_some(&client).await?;
        if folded + summary::fold_some(&mut client).await? == 0 {
            return Ok(());
        }
    }
}
