//! Which of two template sets is the newer one: the one that a worker first started with later.

use jiff::Timestamp;
use serde::{Deserialize, Serialize};

use super::{read_note, write_note};
use crate::infra::Fault;
use crate::infra::postgres::{Sql, from_row};
use crate::infra::storage::Storage;

/// True for a set that some worker has reported lately.
const IS_RUNNING: &str = "abs(extract(epoch FROM clock_timestamp() - seen_at)) < 5";

/// A template set, and its place in the order of sets.
#[derive(Debug, Clone, PartialEq, Serialize, Deserialize)]
pub struct Rank {
    pub digest: String,
    /// When the set was first used. In a version's entry, a later choice by an operator counts.
    pub since: Timestamp,
}

from_row! { Rank: digest, since }

impl Rank {
    /// Whether this set may make a version on top of one that `other` made.
    pub fn may_follow(&self, other: &Self) -> bool {
        self.digest == other.digest || self.since > other.since
    }
}

/// The set's own rank. That is kept in storage, because a restored database would take an old set
/// for a new one.
pub async fn rank(sql: &impl Sql, storage: &Storage, digest: &str) -> Result<Rank, Fault> {
    let at = storage.root.join(&format!("template-sets/{digest}.json"));
    write_note(storage, &at, &chosen(sql, digest).await?).await?;
    read_note(storage, &at).await
}

/// Reports that a worker runs with the set.
pub async fn report(sql: &impl Sql, rank: &Rank) -> Result<(), Fault> {
    let statement = "
        INSERT INTO template_set (digest, since, seen_at) VALUES ($1, $2, now())
        ON CONFLICT (digest) DO UPDATE SET since = $2, seen_at = now()";
    sql.run(statement, &[&rank.digest, &rank.since])
        .await
        .map(drop)
}

/// Whether any worker has ever run with the set.
pub async fn is_known(sql: &impl Sql, digest: &str) -> Result<bool, Fault> {
    Ok(sql
        .row("SELECT FROM template_set WHERE digest = $1", &[&digest])
        .await?
        .is_some())
}

/// The rank of a set that an operator chooses now. It is above that of every set so far.
pub async fn chosen(sql: &impl Sql, digest: &str) -> Result<Rank, Fault> {
    let since = sql.value("SELECT clock_timestamp() AS since", &[]).await?;
    Ok(Rank {
        digest: digest.into(),
        since,
    })
}

/// The sets that workers run with now, newest first.
pub async fn running(sql: &impl Sql) -> Result<Vec<Rank>, Fault> {
    let query =
        format!("SELECT digest, since FROM template_set WHERE {IS_RUNNING} ORDER BY since DESC");
    sql.all(&query, &[]).await
}
