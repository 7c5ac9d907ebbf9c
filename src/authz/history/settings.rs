//! The settings that the rules went by at each time. The first of them is where the history begins.

use std::collections::BTreeMap;
use std::sync::Arc;
use std::time::Duration;

use jiff::Timestamp;
use jiff::tz::TimeZone;
use serde::{Deserialize, Serialize};
use serde_json::{Value, json};
use tokio_postgres::types::Json;

use super::as_of::{AsOf, Standpoint};
use crate::authz::{AuthzSettings, SiteTraits};
use crate::infra::Fault;
use crate::infra::postgres::Sql;
use crate::text::Clock;

/// The settings as the history stores them.
#[derive(Debug, Serialize, Deserialize)]
pub struct Recorded {
    authz: AuthzSettings,
    dspace: SiteTraits,
    archive: Archive,
}

#[derive(Debug, Serialize, Deserialize)]
struct Archive {
    #[serde(with = "jiff::fmt::serde::tz::required")]
    time_zone: TimeZone,
}

impl Recorded {
    pub fn new(settings: &AuthzSettings, time_zone: &TimeZone) -> Self {
        Self {
            authz: settings.clone(),
            dspace: settings.site.clone(),
            archive: Archive {
                time_zone: time_zone.clone(),
            },
        }
    }

    /// Each value under its dotted key.
    pub fn values(&self) -> BTreeMap<String, Value> {
        let mut values = BTreeMap::new();
        for (section, keys) in json!(self).as_object().into_iter().flatten() {
            for (key, value) in keys.as_object().into_iter().flatten() {
                values.insert(format!("{section}.{key}"), value.clone());
            }
        }
        values
    }

    /// Records that these are in force from now on, unless they were already. With `only_first`,
    /// it does so only if there is no history yet.
    pub async fn note(&self, sql: &impl Sql, only_first: bool) -> Result<(), Fault> {
        let statement = "
            INSERT INTO authz_settings SELECT clock_timestamp(), $1
            WHERE coalesce((SELECT settings <> $1 AND NOT $2 FROM authz_settings ORDER BY at DESC LIMIT 1), true)
            ON CONFLICT DO NOTHING";
        sql.run(statement, &[&Json(self), &only_first])
            .await
            .map(drop)
    }
}

/// Moves the first row up to the time `keep` ago, and deletes those that had ended by then.
pub(super) async fn begin_later(sql: &impl Sql, keep: Duration) -> Result<(), Fault> {
    let statement = "
        WITH limits AS (
            SELECT cut, (SELECT max(at) FROM authz_settings WHERE at <= cut) AS in_force
            FROM (SELECT now() - make_interval(secs => $1)) given (cut)),
        ended AS (DELETE FROM authz_settings USING limits WHERE at < in_force)
        UPDATE authz_settings SET at = cut FROM limits WHERE at = in_force";
    sql.run(statement, &[&keep.as_secs_f64()]).await.map(drop)
}

/// The way into the past. It has at least one row of settings.
pub struct History {
    pub(super) settings: Vec<(Timestamp, Recorded)>,
}

impl History {
    /// Returns `None` until a worker has recorded its settings.
    pub async fn read(sql: &impl Sql) -> Result<Option<Self>, Fault> {
        let query = "SELECT at, settings FROM authz_settings ORDER BY at";
        let rows: Vec<(Timestamp, Json<Recorded>)> = sql.all(query, &[]).await?;
        let settings = Vec::from_iter(rows.into_iter().map(|(at, Json(them))| (at, them)));
        Ok((!settings.is_empty()).then_some(Self { settings }))
    }

    pub fn begins(&self) -> Timestamp {
        self.settings[0].0
    }

    /// Returns `None` for an instant before the history begins.
    pub fn at(&self, instant: Timestamp) -> Option<Standpoint> {
        let (_, then) = self.settings.iter().rfind(|(at, _)| *at <= instant)?;
        Some(Standpoint {
            as_of: AsOf::Past(instant),
            settings: Arc::new(AuthzSettings {
                site: then.dspace.clone(),
                ..then.authz.clone()
            }),
            clock: Clock::new(instant, &then.archive.time_zone),
        })
    }

    /// Every group that has stood in for Anonymous.
    pub(super) fn anonymous_groups(&self) -> impl Iterator<Item = uuid::Uuid> {
        let all = self.settings.iter();
        all.filter_map(|(_, then)| then.authz.anonymous_group)
    }

    /// Whether anything at all has changed after `start` and before `end`.
    pub async fn has_changes(
        &self,
        sql: &impl Sql,
        start: Timestamp,
        end: Timestamp,
    ) -> Result<bool, Fault> {
        let query = "
            SELECT EXISTS (SELECT FROM authz_change WHERE at > $1 AND at < $2)
                OR EXISTS (SELECT FROM authz_settings WHERE at > $1 AND at < $2)";
        sql.value(query, &[&start, &end]).await
    }
}
