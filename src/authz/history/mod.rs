//! What was in force at an earlier time, and what changed it.
//!
//! The triggers of `migrations/V34__history.sql` keep every row that leaves the projection, in the
//! transaction that removes it. Writers only add their [`Cause`]. A question about the past runs
//! the usual statements and rules, on the rows that [`AsOf`] selects and with the settings of then.

mod as_of;
mod cause;
mod course;
mod facts;
pub mod parts;
mod settings;
mod timeline;
mod wording;

use std::time::Duration;

use serde::Deserialize;

pub use as_of::{AsOf, Standpoint};
pub use cause::{Cause, Causes};
pub use course::Course;
pub use facts::Scope;
pub use settings::{History, Recorded};
pub use timeline::{Entry, EntryKind, Topic};

use crate::infra::Fault;
use crate::infra::postgres::{Client, Sql};
use crate::infra::setting::Period;

#[derive(Debug, Clone, Default, Deserialize)]
#[serde(deny_unknown_fields)]
pub struct HistorySettings {
    pub keep: Option<Period>,
}

/// Lets the history begin no earlier than `keep` ago.
///
/// Rows are deleted only up to where the history began before this call. A question that has just
/// been admitted therefore still finds its rows, and they go with the next call.
pub async fn trim(client: &mut Client, keep: Duration) -> Result<(), Fault> {
    let transaction = client.transaction().await?;
    let lock = "SELECT pg_try_advisory_xact_lock(hashtextextended('rightsd history', 0))";
    if !transaction.value::<bool>(lock, &[]).await? {
        return Ok(());
    }
    let forget = "DELETE FROM authz_change WHERE at < (SELECT min(at) FROM authz_settings)";
    if transaction.run(forget, &[]).await? > 0 {
        transaction.run(include_str!("trim.sql"), &[]).await?;
    }
    settings::begin_later(&transaction, keep).await?;
    Ok(transaction.commit().await?)
}
