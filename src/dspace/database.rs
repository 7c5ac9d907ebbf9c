//! The connection to DSpace's database, and the short snapshots in which it is read.

use std::collections::{BTreeSet, HashMap};

use tokio_postgres::error::SqlState;
use tokio_postgres::types::Type;
use tokio_postgres::{Client, IsolationLevel, Row, Transaction};
use uuid::Uuid;

use super::layout::{Catalogue, Fork, Layout, quoted};
use super::stop::answered;
use super::{DspaceSettings, Reason, Stop};
use crate::infra::postgres::{Address, FromRow, from_row, from_rows};
use crate::infra::setting::BadSetting;
use crate::infra::tls::TlsSettings;

/// Sets a snapshot's limits, as far as this release of Postgres has them. One core at most is used.
/// A lock wait ends before Postgres would look for a deadlock, and perhaps end DSpace's side of it.
const SETTINGS: &str = "
    SELECT set_config(name, value, true) FROM pg_settings JOIN (VALUES
        ('DateStyle', 'ISO, YMD'), ('lock_timeout', '300ms'), ('statement_timeout', '2min'),
        ('idle_in_transaction_session_timeout', '1min'), ('row_security', 'off'), ('jit', 'off'),
        ('max_parallel_workers_per_gather', '0'), ('work_mem', '32MB')
    ) wanted (setting_name, value) ON setting_name = name";

const SITE: &str = "
    WITH RECURSIVE anonymous (id) AS (
        SELECT (SELECT g.uuid FROM epersongroup g WHERE g.name = 'Anonymous' OR g.uuid = ANY($1)
                ORDER BY g.name = 'Anonymous' DESC NULLS LAST LIMIT 1)),
    public (id) AS (
        TABLE anonymous UNION SELECT g.parent_id FROM group2group g JOIN public ON g.child_id = id)
    SELECT (SELECT site.uuid FROM site ORDER BY 1 LIMIT 1) AS site, (TABLE anonymous) AS anonymous,
        (SELECT g.uuid FROM epersongroup g WHERE g.name = 'Administrator' LIMIT 1)
            AS administrators,
        (SELECT g.uuid FROM epersongroup g WHERE g.uuid = ANY($1)) AS named_anonymous,
        ARRAY(SELECT id FROM public WHERE id IS NOT NULL) AS public, age('3'::xid) AS base";

/// Where DSpace's database is.
#[derive(Clone)]
pub struct DspaceDatabase {
    address: Address,
    schema: Option<String>,
    audited_terms: Vec<String>,
}

impl DspaceDatabase {
    /// Returns `None` if `dspace.database_url` is not set.
    pub fn new(
        settings: &DspaceSettings,
        tls: &TlsSettings,
        audited_terms: Vec<String>,
    ) -> Result<Option<Self>, BadSetting> {
        let address = settings
            .database_url
            .as_ref()
            .map(|url| Address::new("dspace.database_url", url, tls));
        Ok(address.transpose()?.map(|address| Self {
            address,
            schema: settings.schema.clone(),
            audited_terms,
        }))
    }

    pub async fn connect(&self) -> Result<Connection, Stop> {
        let client = self.address.connect().await.map_err(|problem| {
            Reason::Unreachable.because(format!(
                "DSpace's database: {problem}; check dspace.database_url"
            ))
        })?;
        Ok(Connection {
            client,
            of: self.clone(),
            replayed: "pg_last_xact_replay_timestamp()",
        })
    }
}

pub struct Connection {
    client: Client,
    of: DspaceDatabase,
    /// An expression that changes whenever a standby has replayed a commit.
    replayed: &'static str,
}

/// What tells one site from another.
#[derive(Debug, Clone, Copy, PartialEq)]
pub struct Identity {
    /// The site's UUID. DSpace makes it when it first starts, so a database may lack it.
    pub site: Option<Uuid>,
    pub administrators: Uuid,
    pub anonymous: Uuid,
}

/// What the rules have to know about a site.
#[derive(Clone, Copy)]
pub struct Found {
    pub identity: Identity,
    /// The first number of DSpace's version.
    pub major: u32,
    pub fork: Option<Fork>,
}

/// Signs of writing that cost nothing to read.
#[derive(Debug, Clone, Default, PartialEq)]
pub(super) struct WriteSigns {
    /// A marker that changes whenever something commits, in any database of the cluster.
    pub commits: String,
    /// Rows written in this database, up to ten seconds late. A standby does not count them, and
    /// before Postgres 15 an idle connection keeps its count to itself.
    pub rows_written: Option<i64>,
}

from_row! { WriteSigns: commits, rows_written }

/// One moment of the database.
pub struct Snapshot<'a> {
    transaction: Transaction<'a>,
    pub layout: Layout,
    pub identity: Identity,
    /// Anonymous, and every group that it is a member of.
    pub(super) public_groups: BTreeSet<Uuid>,
    pub(super) base_age: i32,
}

impl Connection {
    pub async fn catalogue(&self) -> Result<Catalogue, Stop> {
        Catalogue::read(&self.client, self.of.schema.as_deref()).await
    }

    pub(super) async fn write_signs(&mut self) -> Result<WriteSigns, Stop> {
        // A standby's snapshot does not list the transactions that are still open.
        let query = |replayed| {
            format!(
                "SELECT concat(txid_current_snapshot(), {replayed}) AS commits,
                (SELECT tup_inserted + tup_updated + tup_deleted FROM pg_stat_database
                 WHERE datname = current_database() AND NOT pg_is_in_recovery()
                    AND current_setting('server_version_num')::int >= 150000
                    AND current_setting('track_counts')::bool) AS rows_written"
            )
        };
        let rows = answered(async {
            match self.client.query_typed(&query(self.replayed), &[]).await {
                // Aurora does not tell what it has replayed, so its replicas always count as
                // changed.
                Err(error) if error.code() == Some(&SqlState::FEATURE_NOT_SUPPORTED) => {
                    self.replayed = "CASE WHEN pg_is_in_recovery() THEN clock_timestamp() END";
                    self.client.query_typed(&query(self.replayed), &[]).await
                }
                answer => answer,
            }
        });
        Ok(WriteSigns::from_row(&rows.await?[0])?)
    }

    /// `keyed_before` are the tables that had constraints when the site was last read.
    pub async fn snapshot(
        &mut self,
        keyed_before: &[String],
        anonymous: Option<Uuid>,
    ) -> Result<Snapshot<'_>, Stop> {
        let catalogue = self.catalogue().await?;
        // Even reading the version must not wait behind a migration.
        answered(
            self.client
                .batch_execute("BEGIN READ ONLY; SET LOCAL lock_timeout = '300ms'"),
        )
        .await?;
        let layout = catalogue.layout(&self.client, keyed_before).await;
        answered(self.client.batch_execute("ROLLBACK")).await?;
        let mut layout = layout?;
        layout.audited_terms.clone_from(&self.of.audited_terms);

        let begin = self
            .client
            .build_transaction()
            .isolation_level(IsolationLevel::RepeatableRead);
        let transaction = answered(begin.read_only(true).start()).await?;
        // The lock comes before the first query. Otherwise a table that is emptied and filled again
        // meanwhile would read as empty. It lets every write pass. Locking `eperson` would need a
        // grant on all of its columns.
        let tables: Vec<_> = layout
            .tables()
            .filter(|&table| table != "eperson")
            .collect();
        let prepare = format!(
            "SET LOCAL search_path = {}; LOCK {} IN ACCESS SHARE MODE NOWAIT; {SETTINGS}",
            quoted(&layout.schema),
            tables.join(", ")
        );
        answered(transaction.batch_execute(&prepare)).await?;
        let named: Vec<_> = anonymous.into_iter().collect();
        let site = answered(transaction.query_typed(SITE, &[(&named, Type::UUID_ARRAY)]))
            .await?
            .remove(0);
        let (Some(anonymous), Some(administrators)) =
            (site.try_get("anonymous")?, site.try_get("administrators")?)
        else {
            return Err(Reason::Restoring.because(
                "epersongroup lacks the group Anonymous or Administrator, so a restore seems to \
                 be in progress; the follower waits for its end",
            ));
        };
        if site
            .try_get::<_, Option<Uuid>>("named_anonymous")?
            .is_some_and(|named| named != anonymous)
        {
            return Err(Reason::Layout.because(format!(
                "authz.anonymous_group names a group of DSpace that is not Anonymous \
                 ({anonymous}), which would open that group's files to everyone; remove the \
                 setting"
            )));
        }
        Ok(Snapshot {
            transaction,
            layout,
            identity: Identity {
                site: site.try_get("site")?,
                administrators,
                anonymous,
            },
            public_groups: site
                .try_get::<_, Vec<Uuid>>("public")?
                .into_iter()
                .collect(),
            base_age: site.try_get("base")?,
        })
    }
}

impl Snapshot<'_> {
    pub fn found(&self) -> Found {
        Found {
            identity: self.identity,
            major: self.layout.major,
            fork: self.layout.fork,
        }
    }

    /// Runs a query as an unnamed statement, which a pooler in transaction mode can pass on.
    pub(super) async fn rows(&self, query: &str) -> Result<Vec<Row>, Stop> {
        answered(self.transaction.query_typed(query, &[])).await
    }

    /// Runs a query with `ids` as `$1`.
    pub(super) async fn rows_for(&self, query: &str, ids: &[Uuid]) -> Result<Vec<Row>, Stop> {
        answered(
            self.transaction
                .query_typed(query, &[(&ids, Type::UUID_ARRAY)]),
        )
        .await
    }

    pub async fn has_group(&self, id: Uuid) -> Result<bool, Stop> {
        let query = "SELECT 1 FROM epersongroup g WHERE g.uuid = ANY($1)";
        Ok(!self.rows_for(query, &[id]).await?.is_empty())
    }

    /// Runs a query for a UUID and a text. Of several rows for one UUID, the last counts.
    pub(super) async fn texts_for(
        &self,
        query: &str,
        ids: &[Uuid],
    ) -> Result<HashMap<Uuid, String>, Stop> {
        Ok(from_rows(&self.rows_for(query, ids).await?)?)
    }

    /// A version's own handle ends in its number. The newest also has the one without, which wins.
    pub(super) async fn handles_of(&self, ids: &[Uuid]) -> Result<HashMap<Uuid, String>, Stop> {
        let query = "
            SELECT h.resource_id, h.handle::text FROM handle h
            WHERE h.resource_id = ANY($1) AND h.handle IS NOT NULL
            ORDER BY h.handle ~ '/.*[.][0-9]+$' DESC, h.handle DESC";
        self.texts_for(query, ids).await
    }

    pub(super) async fn addresses_of(
        &self,
        people: &[Uuid],
    ) -> Result<HashMap<Uuid, String>, Stop> {
        let query = "
            SELECT e.uuid, e.email::text FROM eperson e
            WHERE e.uuid = ANY($1) AND e.email IS NOT NULL";
        self.texts_for(query, people).await
    }
}

impl Identity {
    pub fn is_same_site(&self, other: &Self) -> bool {
        match self.site.zip(other.site) {
            Some((own, other)) => own == other,
            // The permanent groups get random UUIDs too.
            None => self.administrators == other.administrators,
        }
    }
}
