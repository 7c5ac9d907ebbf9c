//! Which items are due an agreement.

use jiff::civil::Date;
use uuid::Uuid;

use super::metadata::{Values, day};
use crate::dspace::database::Snapshot;
use crate::dspace::oddity::{Kind, Oddities};
use crate::dspace::statements::{ENTITY_TYPE, is_deposit};
use crate::dspace::{Context, Stop};
use crate::infra::postgres::{first_column, from_rows};

const ACCESSIONED: &str = "dc.date.accessioned";

pub struct Item {
    pub id: Uuid,
    pub submitter: Option<Uuid>,
    /// `None` if only the year or the month is known.
    pub accessioned: Option<Date>,
    /// Whether the item is a deposit only if it has a deposited file.
    pub needs_a_file: bool,
}

pub async fn items(
    context: &Context,
    snapshot: &Snapshot<'_>,
    ids: &[Uuid],
    odd: &mut Oddities,
) -> Result<Vec<Item>, Stop> {
    let query = "
        SELECT i.uuid, i.submitter_id FROM item i
        WHERE i.uuid = ANY($1) AND i.in_archive AND i.withdrawn IS NOT TRUE";
    let rows = snapshot.rows_for(query, ids).await?;
    let archived: Vec<Uuid> = first_column(&rows)?;
    let values = Values::read(snapshot, &archived, Some(&[ACCESSIONED, ENTITY_TYPE])).await?;
    let mut items = Vec::new();
    for (id, submitter) in from_rows::<(Uuid, Option<Uuid>), Vec<_>>(&rows)? {
        let is_deposit = is_deposit(values.first(id, ENTITY_TYPE));
        if is_deposit == Some(false) {
            continue;
        }
        // An imported item keeps the date of its former repository, and DSpace adds its own. The
        // former may be only a year or a month, which then counts from its start.
        let read = |given: &str| {
            let exact = day(given, &context.time_zone);
            let padded = |rest| format!("{given}{rest}").parse::<Date>().ok();
            Some((
                exact
                    .or_else(|| padded("-01"))
                    .or_else(|| padded("-01-01"))?,
                exact,
            ))
        };
        let Some((latest, accessioned)) = values.all(id, ACCESSIONED).filter_map(read).max() else {
            odd.note(
                Kind::NoAgreement,
                id,
                format!("its {ACCESSIONED} is missing or is no date"),
            );
            continue;
        };
        if context
            .settings
            .agreements_from
            .is_some_and(|from| from.0 <= latest)
        {
            items.push(Item {
                id,
                submitter,
                accessioned,
                needs_a_file: is_deposit.is_none(),
            });
        }
    }
    Ok(items)
}
