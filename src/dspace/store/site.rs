//! The one row that says which site is followed, and how far the follower has come.

use std::time::Duration;

use jiff::Timestamp;
use serde::Serialize;
use uuid::Uuid;

use crate::dspace::database::{Found, Identity};
use crate::dspace::layout::{Fork, Layout};
use crate::dspace::{Reason, Stop, buckets};
use crate::infra::Fault;
use crate::infra::postgres::{FromRow, Session, Sql};
use crate::text::Day;
use crate::worker::freshness;

/// A process that has found no followed site goes by that for this long before it looks again. After
/// storing a new site, the follower waits longer than this before it publishes the site's objects.
pub const TRUSTED_FOR: Duration = Duration::from_millis(250);

#[derive(Debug, Serialize, utoipa::ToSchema)]
#[serde(rename_all = "camelCase")]
pub struct Site {
    pub site: Option<Uuid>,
    pub administrator_group: Option<Uuid>,
    pub anonymous_group: Option<Uuid>,
    pub schema_version: Option<String>,
    /// Null for a stock DSpace.
    pub fork: Option<Fork>,
    /// When the last whole sweep began.
    pub swept_at: Option<Timestamp>,
    /// Seconds since the last whole sweep began, or else since the follower first tried.
    pub sweep_age_seconds: Option<f64>,
    /// Every change of permissions that is older than this has arrived.
    pub behind_seconds: Option<f64>,
    /// How much of the site is known to have changed and is not read yet, from 0 to 1.
    pub unread_share: f64,
    pub stopped: Option<Stop>,
    /// Whether the first sweep's objects and groups have arrived.
    #[serde(skip)]
    pub(in crate::dspace) has_been_current: bool,
    #[serde(skip)]
    pub keyed_tables: Vec<String>,
    #[serde(skip)]
    pub(in crate::dspace) filled_tables: Vec<String>,
    #[serde(skip)]
    salt: Option<Salt>,
    #[serde(skip)]
    pub(in crate::dspace) requested: i64,
    #[serde(skip)]
    pub(in crate::dspace) completed: i64,
    #[serde(skip)]
    pub(in crate::dspace) allows_deletions: bool,
}

/// All that bears on events and is in no bucket.
#[derive(Debug, PartialEq)]
pub(in crate::dspace) struct Salt {
    pub digest: String,
    /// The registries' row hashes, sorted. Only a lost row counts, as a new one changes no event.
    pub registry_rows: Vec<i32>,
}

impl Salt {
    fn outdates(&self, former: &Self) -> bool {
        let is_lost = |row| self.registry_rows.binary_search(row).is_err();
        self.digest != former.digest || former.registry_rows.iter().any(is_lost)
    }
}

impl Site {
    pub async fn read(sql: &impl Sql) -> Result<Self, Fault> {
        let query = "
            SELECT site, administrator_group, anonymous_group, schema_version, fork, swept_at, requested,
                   completed, unread_buckets, stop_reason, stop_message, keyed_tables,
                   filled_tables, salt, registry_rows, current_at IS NOT NULL AS has_been_current,
                   abs(extract(epoch FROM now() - coalesce(swept_at, first_tried_at)))::float8
                       AS sweep_age,
                abs(extract(epoch FROM now() - coalesce(current_at, first_tried_at)))::float8
                    AS behind,
                deletions_allowed > completed AND allowed_at > now() - interval '1 hour'
                    AS allows_deletions
            FROM dspace_site";
        let row = sql.one(query, &[]).await?;
        let stopped = row
            .try_get("stop_reason")
            .ok()
            .zip(row.try_get("stop_message")?);
        let (salt, registry_rows): (Option<_>, _) =
            (row.try_get("salt")?, row.try_get("registry_rows")?);
        Ok(Self {
            site: row.try_get("site")?,
            administrator_group: row.try_get("administrator_group")?,
            anonymous_group: row.try_get("anonymous_group")?,
            schema_version: row.try_get("schema_version")?,
            fork: row.try_get("fork")?,
            swept_at: row.try_get("swept_at")?,
            sweep_age_seconds: row.try_get("sweep_age")?,
            behind_seconds: row.try_get("behind")?,
            unread_share: f64::from(row.try_get::<_, i32>("unread_buckets")?)
                / buckets::COUNT as f64,
            stopped: stopped.map(|(reason, message)| Stop { reason, message }),
            has_been_current: row.try_get("has_been_current")?,
            keyed_tables: row.try_get("keyed_tables")?,
            filled_tables: row.try_get("filled_tables")?,
            salt: salt.map(|digest| Salt {
                digest,
                registry_rows,
            }),
            requested: row.try_get("requested")?,
            completed: row.try_get("completed")?,
            allows_deletions: row.try_get("allows_deletions")?,
        })
    }

    /// Returns `None` until the site has been read.
    pub fn found(&self) -> Option<Found> {
        Some(Found {
            identity: self.identity()?,
            major: self
                .schema_version
                .as_ref()?
                .split('.')
                .next()?
                .parse()
                .ok()?,
            fork: self.fork,
        })
    }

    /// The site that is followed, once one has been read.
    fn identity(&self) -> Option<Identity> {
        Some(Identity {
            site: self.site,
            administrators: self.administrator_group?,
            anonymous: self.anonymous_group?,
        })
    }

    /// Fails if `found` is another site than the one that is followed.
    pub fn admit(&self, found: &Identity) -> Result<(), Stop> {
        let Some(known) = self.identity().filter(|known| !known.is_same_site(found)) else {
            if self.site.is_some() && found.site.is_none() {
                return Err(Reason::Restoring.because(
                    "the table site has become empty, so a restore seems to be in progress; the \
                     follower waits for its end",
                ));
            }
            return Ok(());
        };
        let name = |identity: &Identity| {
            identity.site.map_or(
                format!("with the administrators {}", identity.administrators),
                |site| site.to_string(),
            )
        };
        Err(Reason::OtherSite.because(format!(
            "this is the database of another site ({}) than the one that is followed ({}); check \
             dspace.database_url, or run `rightsd dspace sync --once --accept-site`",
            name(found),
            name(&known)
        )))
    }

    /// Notes the site as it was just read. With another salt, every bucket has to be read again.
    /// Tells whether that is so.
    pub(in crate::dspace) async fn remember(
        &mut self,
        sql: &impl Sql,
        identity: Identity,
        layout: &Layout,
        salt: Salt,
    ) -> Result<bool, Fault> {
        let keyed: Vec<_> = layout.keyed.iter().cloned().collect();
        let is_salted_anew = self
            .salt
            .as_ref()
            .is_none_or(|former| salt.outdates(former));
        let is_known = self.identity() == Some(identity)
            && self.fork == layout.fork
            && self.keyed_tables == keyed
            && self.schema_version.as_ref() == Some(&layout.version);
        if self.salt.as_ref() != Some(&salt) || !is_known {
            let statement = "
                WITH buckets AS (DELETE FROM dspace_bucket WHERE $7),
                printed AS (DELETE FROM dspace_printed WHERE $7)
                UPDATE dspace_site SET site = $1, administrator_group = $2, anonymous_group = $3,
                    schema_version = $4, keyed_tables = $5, salt = $6, registry_rows = $8, fork = $9";
            let Identity {
                site,
                administrators,
                anonymous,
            } = &identity;
            sql.run(
                statement,
                &[
                    site,
                    administrators,
                    anonymous,
                    &layout.version,
                    &keyed,
                    &salt.digest,
                    &is_salted_anew,
                    &salt.registry_rows,
                    &layout.fork,
                ],
            )
            .await?;
            if self.site.is_none() || self.fork != layout.fork {
                tokio::time::sleep(2 * TRUSTED_FOR).await;
            }
            *self = Self::read(sql).await?;
        }
        Ok(is_salted_anew)
    }

    pub(in crate::dspace) async fn remember_filled(
        &mut self,
        sql: &impl Sql,
        tables: Vec<String>,
    ) -> Result<(), Fault> {
        if tables != self.filled_tables {
            sql.run("UPDATE dspace_site SET filled_tables = $1", &[&tables])
                .await?;
            self.filled_tables = tables;
        }
        Ok(())
    }
}

pub(in crate::dspace) async fn note_agreements_from(
    sql: &impl Sql,
    day: Option<Day>,
) -> Result<(), Fault> {
    let statement = "UPDATE dspace_site SET agreements_from = $1";
    sql.run(statement, &[&day.map(|day| day.0)]).await.map(drop)
}

/// What an operator overrules.
#[derive(Debug, Clone, Copy, Default)]
pub struct Overrides {
    pub accept_site: bool,
    pub allow_deletions: bool,
}

/// From now on this site is followed, and no other.
pub(in crate::dspace) async fn accept(sql: &impl Sql, site: Identity) -> Result<(), Fault> {
    let statement = "
        UPDATE dspace_site SET site = $1, administrator_group = $2, anonymous_group = $3,
            keyed_tables = '{}', filled_tables = '{}'";
    sql.run(
        statement,
        &[&site.site, &site.administrators, &site.anonymous],
    )
    .await
    .map(drop)
}

/// Asks for a whole sweep, and gives its number.
pub(in crate::dspace) async fn request_sweep(
    sql: &impl Sql,
    allow_deletions: bool,
) -> Result<i64, Fault> {
    let statement = "
        UPDATE dspace_site SET requested = requested + 1,
            deletions_allowed = CASE WHEN $1 THEN requested + 1 ELSE deletions_allowed END,
            allowed_at = CASE WHEN $1 THEN now() ELSE allowed_at END
        RETURNING requested";
    sql.value(statement, &[&allow_deletions]).await
}

/// Notes why the follower has ended, and withdraws any operator's permission for deletions.
pub(in crate::dspace) async fn report_failure(sql: &impl Sql, stop: &Stop) -> Result<(), Fault> {
    let statement = "
        UPDATE dspace_site SET deletions_allowed = 0, stop_reason = $1, stop_message = $2,
            first_tried_at = coalesce(first_tried_at, now())";
    sql.run(statement, &[&stop.reason, &stop.message])
        .await
        .map(drop)
}

/// Marks a sweep as completed. It began `age` seconds ago; only Postgres's clock is stored.
pub(in crate::dspace) async fn complete_sweep(
    sql: &impl Sql,
    number: i64,
    age: f64,
) -> Result<(), Fault> {
    let statement = "
        UPDATE dspace_site SET completed = greatest(completed, $1),
            swept_at = now() - make_interval(secs => $2)";
    sql.run(statement, &[&number, &age]).await.map(drop)
}

/// Returns the time up to which the projection is current, and the present. There is none before
/// the first sync has ended, and while deletions are held back.
pub async fn current_at(sql: &impl Sql) -> Result<Option<(Timestamp, Timestamp)>, Fault> {
    let query = "
        SELECT current_at, now() FROM dspace_site
        WHERE current_at IS NOT NULL AND stop_reason IS DISTINCT FROM 'deletions'";
    Ok(sql.all::<_, Vec<_>>(query, &[]).await?.pop())
}

/// Stores the follower's progress. `behind` is in seconds, and `None` while buckets are unread. It
/// counts only once the last event has arrived, and only up to the oldest that it has overtaken.
pub(in crate::dspace) async fn report(
    sql: &impl Sql,
    behind: Option<f64>,
    unread: usize,
    stop: Option<&Stop>,
) -> Result<(), Fault> {
    let statement = "
        UPDATE dspace_site SET
            current_at = CASE WHEN $1::float8 IS NOT NULL AND (last_id IS NULL OR EXISTS (
                    SELECT FROM arrived_entity
                    WHERE (kind, id) = (last_kind, last_id) AND version >= last_version))
                THEN least(now() - make_interval(secs => $1), $5) ELSE current_at END,
            first_tried_at = coalesce(first_tried_at, now()),
            unread_buckets = $2, stop_reason = $3, stop_message = $4";
    let (reason, message) = stop.map(|stop| (stop.reason, &stop.message)).unzip();
    let (unread, settled) = (unread as i32, freshness::settled_at(sql).await?);
    sql.run(statement, &[&behind, &unread, &reason, &message, &settled])
        .await
        .map(drop)
}

/// The time up to which the projection is current, and whether a follower runs. A standby does
/// not see the leader's lock, and so takes it that one does.
pub async fn standing(sql: &impl Sql) -> Result<(Option<Timestamp>, bool), Fault> {
    let query = "
        SELECT current_at, pg_is_in_recovery() OR EXISTS (
            SELECT FROM pg_locks JOIN pg_database ON oid = database
            WHERE locktype = 'advisory' AND granted AND datname = current_database()
                AND classid::bigint << 32 | objid::bigint = hashtextextended('rightsd dspace', 0))
        FROM dspace_site";
    Ok(FromRow::from_row(&sql.one(query, &[]).await?)?)
}

/// Tries to take the leader's lock, which lasts as long as the session.
pub(in crate::dspace) async fn try_to_lead(session: &Session) -> Result<bool, Fault> {
    let statement = "SELECT pg_try_advisory_lock(hashtextextended('rightsd dspace', 0))";
    session.value(statement, &[]).await
}
