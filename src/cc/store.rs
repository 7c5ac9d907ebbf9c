//! The refreshed catalogue in Postgres, and each process's copy of it.

use std::sync::{Arc, LazyLock};

use jiff::Timestamp;
use parking_lot::Mutex;
use serde::Serialize;

use super::{Catalogue, CcSettings};
use crate::infra::Fault;
use crate::infra::metrics::{UNLABELLED, metrics};
use crate::infra::postgres::{Sql, json_column};

metrics! {
    from POSTGRES:
    AGE: IntGaugeVec = "cc_catalogue_age_seconds" []
        "Time since the source last confirmed the catalogue; 0 for the built-in one.";
    FAILING: IntGaugeVec = "cc_refresh_failing" []
        "Whether the last refresh of the catalogue failed.";
}

/// A process without a source ignores what was fetched before it started. So unsetting the source
/// brings the built-in catalogue back, and a refresh by a command that has one still counts.
fn counts_from(settings: &CcSettings) -> Timestamp {
    static STARTED: LazyLock<Timestamp> = LazyLock::new(Timestamp::now);
    settings
        .source
        .as_ref()
        .map_or(*STARTED, |_| Timestamp::UNIX_EPOCH)
}

pub struct Cache {
    counts_from: Timestamp,
    /// Generation 0 is the built-in catalogue.
    known: Mutex<Option<(i64, Arc<Catalogue>)>>,
}

impl Cache {
    pub fn new(settings: &CcSettings) -> Self {
        Self {
            counts_from: counts_from(settings),
            known: Mutex::default(),
        }
    }

    /// The current catalogue. Each call asks Postgres, but downloads it only if it has changed.
    pub async fn current(&self, sql: &impl Sql) -> Result<Arc<Catalogue>, Fault> {
        let (generation, known) = self.entry();
        let query = "
            SELECT generation, catalogue FROM cc_catalogue
            WHERE generation <> $1 AND (generation = 0 OR refreshed_at >= $2)";
        let Some(row) = sql.row(query, &[&generation, &self.counts_from]).await? else {
            return Ok(known);
        };
        let catalogue = match row.try_get("generation")? {
            0_i64 => Catalogue::built_in(),
            _ => Arc::new(json_column(&row, "catalogue")?),
        };
        *self.known.lock() = Some((row.try_get("generation")?, catalogue.clone()));
        Ok(catalogue)
    }

    pub fn last_known(&self) -> Arc<Catalogue> {
        self.entry().1
    }

    fn entry(&self) -> (i64, Arc<Catalogue>) {
        self.known
            .lock()
            .clone()
            .unwrap_or_else(|| (0, Catalogue::built_in()))
    }
}

#[derive(Debug, Default, Serialize)]
#[serde(rename_all = "camelCase")]
pub struct Status {
    /// Where the catalogue in use came from: a URL, or `built-in`.
    pub source: String,
    pub refreshed_at: Option<Timestamp>,
    pub attempted_at: Option<Timestamp>,
    /// Why the last refresh failed, if it did.
    pub error: Option<String>,
    /// The source has asked, with `Retry-After`, for no requests until this time.
    pub hold_until: Option<Timestamp>,
}

pub async fn status(sql: &impl Sql, settings: &CcSettings) -> Result<Status, Fault> {
    let query = "
        SELECT coalesce(source, 'built-in') AS source, refreshed_at, attempted_at, error,
            CASE WHEN hold_until > now() THEN hold_until END AS hold_until
        FROM cc_catalogue";
    let row = sql.one(query, &[]).await?;
    let refreshed_at: Option<Timestamp> = row.try_get("refreshed_at")?;
    if settings.source.is_none() && refreshed_at < Some(counts_from(settings)) {
        return Ok(Status {
            source: "built-in".into(),
            ..Status::default()
        });
    }
    Ok(Status {
        source: row.try_get("source")?,
        refreshed_at: row.try_get("refreshed_at")?,
        attempted_at: row.try_get("attempted_at")?,
        error: row.try_get("error")?,
        hold_until: row.try_get("hold_until")?,
    })
}

pub fn update_metrics(status: Option<&Status>) {
    let (age, failing) = (
        AGE.with_label_values(UNLABELLED),
        FAILING.with_label_values(UNLABELLED),
    );
    if let Some(status) = status {
        age.set(
            status
                .refreshed_at
                .map_or(0, |at| Timestamp::now().duration_since(at).as_secs()),
        );
        failing.set(status.error.is_some().into());
    }
}
