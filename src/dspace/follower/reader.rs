//! Opens snapshots of DSpace that have passed the guards.

use super::schedule::Follower;
use crate::dspace::database::{Connection, Snapshot};
use crate::dspace::sources::Source;
use crate::dspace::{Stop, buckets};
use crate::text::sha256;

/// Raise this when the same rows make other events than before, so that all are read again.
const FORMAT: u32 = 1;

const REGISTRIES: &str = "
    SELECT concat(
        (SELECT sum(hashtext(row(f.metadata_field_id, f.metadata_schema_id, f.element,
            f.qualifier)::text))
         FROM metadatafieldregistry f), ' ',
        (SELECT sum(hashtext(row(s.metadata_schema_id, s.short_id)::text))
            FROM metadataschemaregistry s)
    ) AS digest";
const RELATIONSHIP_TYPES: &str = "
    SELECT concat(sum(hashtext(row(t.id, t.leftward_type)::text))) AS digest
    FROM relationship_type t";

impl Follower<'_> {
    pub(super) fn makes_agreements(&self) -> bool {
        self.context.settings.agreements_from.is_some()
    }

    pub(super) fn sources(&self, snapshot: &Snapshot<'_>) -> Vec<Source> {
        Source::in_use(&snapshot.layout, self.makes_agreements())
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
            .remember(&*self.client, snapshot.identity, &snapshot.layout, salt)
            .await?
        {
            self.backlog.extend(0..buckets::COUNT);
        }
        Ok(snapshot)
    }

    /// A digest of all that bears on events and is in no bucket.
    async fn salt(&self, snapshot: &Snapshot<'_>) -> Result<String, Stop> {
        let Snapshot {
            layout,
            identity,
            public_groups,
            ..
        } = snapshot;
        let sources = self
            .sources(snapshot)
            .into_iter()
            .map(|source| (source as usize, source.digest(layout)));
        let mut salt = format!(
            "{:?}",
            (
                FORMAT,
                layout.end_day_counts(),
                identity.anonymous,
                sources.collect::<Vec<_>>()
            )
        );
        if let Some(from) = self.context.settings.agreements_from {
            let hidden: Vec<_> = self
                .context
                .hidden_terms
                .iter()
                .map(|term| term.name())
                .collect();
            salt += &format!(
                "{from} {hidden:?} {:?} {public_groups:?}",
                self.context.time_zone.iana_name()
            );
            for query in [REGISTRIES].into_iter().chain(
                layout
                    .has_table("relationship_type")
                    .then_some(RELATIONSHIP_TYPES),
            ) {
                salt += snapshot.rows(query).await?[0].get::<_, &str>("digest");
            }
        }
        Ok(sha256(salt))
    }
}
