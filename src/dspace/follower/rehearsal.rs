//! Runs the follower's queries on a small part of a database, to learn whether it can be followed.

use std::collections::BTreeSet;

use uuid::Uuid;

use super::hints::Hints;
use super::objects;
use crate::dspace::buckets::Pass;
use crate::dspace::database::Connection;
use crate::dspace::row_kinds::RowKind;
use crate::dspace::{Context, Stop, records};

/// `keyed` are the tables that had constraints when the site was last read. Nothing is stored.
pub async fn rehearse(
    context: &Context,
    dspace: &mut Connection,
    keyed: &[String],
) -> Result<(), Stop> {
    dspace.write_signs().await?;
    let snapshot = dspace.snapshot(keyed, context.anonymous_group).await?;
    let makes_agreements = context.settings.agreements_from.is_some();
    let row_kinds = RowKind::in_use(&snapshot.layout, makes_agreements);
    objects::read(&snapshot, &row_kinds, &Pass::first_of(&[0].into(), |_| 0)).await?;
    if let Some(&row_kind) = row_kinds.first() {
        Hints::new()
            .poll(&snapshot, row_kind, &mut BTreeSet::new())
            .await?;
    }
    if makes_agreements {
        records::items_that_print(context, &snapshot, &[Uuid::nil()]).await?;
        records::build(
            context,
            &snapshot,
            &mut vec![Uuid::nil()],
            &mut Default::default(),
        )
        .await?;
    }
    Ok(())
}
