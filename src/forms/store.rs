//! Each locale's configuration in Postgres, and each process's copy of them.

use std::collections::BTreeMap;
use std::sync::Arc;

use parking_lot::Mutex;
use tokio_postgres::types::Json;

use super::Configuration;
use crate::event::Locale;
use crate::infra::Fault;
use crate::infra::postgres::{Sql, json_column};
use crate::records::{OnOutOfScale, Stored, highest_in_scale};
use crate::text::json::Digest;

pub async fn replace(
    sql: &impl Sql,
    locale: &Locale,
    version: i64,
    digest: &Digest,
    configuration: &Configuration,
    on_out_of_scale: OnOutOfScale,
) -> Result<Stored, Fault> {
    let (locale, digest) = (locale.as_str(), digest.as_slice());
    let upsert = "
        INSERT INTO form_configuration AS stored VALUES ($1, $2, $3, $4)
        ON CONFLICT (locale) DO UPDATE SET version = $2, digest = $3, configuration = $4
        WHERE stored.version < $2 OR stored.version > $5";
    let replaced_above =
        (on_out_of_scale == OnOutOfScale::Reset).then(|| highest_in_scale(version));
    if sql
        .run(
            upsert,
            &[
                &locale,
                &version,
                &digest,
                &Json(configuration),
                &replaced_above,
            ],
        )
        .await?
        > 0
    {
        return Ok(Stored::Changed);
    }
    let query = "
        SELECT version, version = $2 AND digest <> $3 AS conflicts
        FROM form_configuration WHERE locale = $1";
    let stored = sql.one(query, &[&locale, &version, &digest]).await?;
    Ok(match stored.try_get("conflicts")? {
        true => Stored::Conflict,
        false => Stored::behind(version, stored.try_get("version")?),
    })
}

pub async fn version(sql: &impl Sql, locale: &Locale) -> Result<Option<i64>, Fault> {
    let query = "SELECT version FROM form_configuration WHERE locale = $1";
    sql.value_if_any(query, &[&locale.as_str()]).await
}

/// Every locale's configuration, with its version.
#[derive(Clone, Default)]
pub struct Locales(BTreeMap<String, (i64, Arc<Configuration>)>);

impl Locales {
    /// The configurations in order of preference: the wanted locales, the default, and then any
    /// other.
    pub fn preferring<'a>(
        &'a self,
        wanted: &'a [Locale],
    ) -> impl Iterator<Item = &'a Configuration> {
        // As in DSpace, the default configuration is the English one unless that has its own.
        let or_default = |tag| {
            self.0
                .get(tag)
                .or_else(|| self.0.get("").filter(|_| tag == "en"))
        };
        let preferred = wanted
            .iter()
            .flat_map(Locale::widening)
            .chain([""])
            .filter_map(or_default);
        preferred
            .chain(self.0.values())
            .map(|(_, configuration)| &**configuration)
    }
}

#[derive(Default)]
pub struct Cache(Mutex<Locales>);

impl Cache {
    /// The current configurations. Each call asks Postgres, but downloads only those that changed.
    pub async fn current(&self, sql: &impl Sql) -> Result<Locales, Fault> {
        let known = self.0.lock().clone();
        let (tags, versions): (Vec<_>, Vec<_>) = known
            .0
            .iter()
            .map(|(tag, (version, _))| (tag, *version))
            .unzip();
        let query = "
            SELECT locale, version, known IS NOT NULL AS is_cached,
                CASE WHEN known IS NULL THEN configuration END AS configuration
            FROM form_configuration
            LEFT JOIN unnest($1::text[], $2::bigint[]) known (locale, version)
            USING (locale, version)";
        let mut current = Locales::default();
        for row in sql.rows(query, &[&tags, &versions]).await? {
            let (tag, version): (String, _) = (row.try_get("locale")?, row.try_get("version")?);
            let configuration = if row.try_get("is_cached")? {
                known.0[&tag].1.clone()
            } else {
                Arc::new(json_column(&row, "configuration")?)
            };
            current.0.insert(tag, (version, configuration));
        }
        *self.0.lock() = current.clone();
        Ok(current)
    }
}
