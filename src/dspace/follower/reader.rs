//! Opens snapshots of DSpace that have passed the guards.

use super::state::Follower;
use crate::dspace::database::{Connection, Snapshot};
use crate::dspace::row_kinds::{Pace, RowKind};
use crate::dspace::store::site::Salt;
use crate::dspace::{Stop, buckets};
use crate::text::sha256;

/// Raise this when the same rows make other events than before, so that all are read again.
const FORMAT: u32 = 2;

const REGISTRIES: &str = "
    SELECT hashtext(row(f.metadata_field_id, f.metadata_schema_id, f.element, f.qualifier)::text)
    FROM metadatafieldregistry f
    UNION SELECT hashtext(row(s.metadata_schema_id, s.short_id)::text)
    FROM metadataschemaregistry s";
const RELATIONSHIP_TYPES: &str =
    "SELECT hashtext(row(t.id, t.leftward_type)::text) FROM relationship_type t";

impl Follower<'_> {
    pub(super) fn makes_agreements(&self) -> bool {
        self.context.settings.agreements_from.is_some()
    }

    pub(super) fn row_kinds(&self, snapshot: &Snapshot<'_>) -> Vec<RowKind> {
        RowKind::in_use(&snapshot.layout, self.makes_agreements())
    }

    /// Everything is read through this, so nothing is taken from another site or from a database
    /// that is half restored.
    pub(super) async fn open<'d>(
        &mut self,
        dspace: &'d mut Connection,
    ) -> Result<Snapshot<'d>, Stop> {
        let snapshot = dspace
            .snapshot(&self.site.keyed_tables, self.context.anonymous_group)
            .await?;
        self.site.admit(&snapshot.identity)?;
        let salt = self.salt(&snapshot).await?;
        if self
            .site
            .remember(self.client, snapshot.identity, &snapshot.layout, salt)
            .await?
        {
            self.unread.add(Pace::Slow, 0..buckets::COUNT);
        }
        Ok(snapshot)
    }

    async fn salt(&self, snapshot: &Snapshot<'_>) -> Result<Salt, Stop> {
        let Snapshot {
            layout,
            identity,
            public_groups,
            ..
        } = snapshot;
        let row_kinds = self
            .row_kinds(snapshot)
            .into_iter()
            .map(|row_kind| (row_kind as usize, row_kind.digest(layout)));
        let mut salt = format!(
            "{:?}",
            (
                FORMAT,
                layout.end_day_counts(),
                identity.anonymous,
                &layout.audited_terms,
                row_kinds.collect::<Vec<_>>()
            )
        );
        let mut registry_rows = Vec::new();
        if let Some(from) = self.context.settings.agreements_from {
            let hidden: Vec<_> = self
                .context
                .hidden_terms
                .iter()
                .map(|term| term.name())
                .collect();
            salt += &format!(
                "{from} {hidden:?} {:?} {public_groups:?} {:?}",
                self.context.time_zone.iana_name(),
                self.context.config.digest
            );
            for query in [REGISTRIES].into_iter().chain(
                layout
                    .has_table("relationship_type")
                    .then_some(RELATIONSHIP_TYPES),
            ) {
                let rows = snapshot.rows(query).await?;
                registry_rows.extend(crate::infra::postgres::first_column::<i32, Vec<_>>(&rows)?);
            }
        }
        registry_rows.sort_unstable();
        Ok(Salt {
            digest: sha256(salt),
            registry_rows,
        })
    }
}
