//! The records of archived items. They only make agreements; DSpace's policies decide access.

mod files;
mod metadata;

use std::collections::HashMap;

use jiff::Timestamp;
use jiff::civil::Date;
use jiff::tz::TimeZone;
use serde_json::{Value, json};
use uuid::Uuid;

use self::files::Files;
use self::metadata::Values;
use super::database::Snapshot;
use super::oddity::{Kind, Oddities};
use super::publish::Description;
use super::{Context, Stop};
use crate::dataset::Handle;
use crate::event::{Event, SubjectKind};
use crate::infra::postgres::{first_column, from_rows};
use crate::text::{Day, Invalid};

const ACCESSIONED: &str = "dc.date.accessioned";

/// The items whose records print something of these UUIDs. A link that has gone needs no tracing,
/// since its row was also summed under the end that is nearer the item.
pub async fn items_that_print(snapshot: &Snapshot<'_>, ids: &[Uuid]) -> Result<Vec<Uuid>, Stop> {
    // Nearly every file names this group, and nothing of it is printed.
    let ids: Vec<_> = ids
        .iter()
        .copied()
        .filter(|&id| id != snapshot.identity.anonymous)
        .collect();
    let authored = match snapshot.layout.has_table("relationship") {
        true => "UNION SELECT r.left_id FROM relationship r WHERE r.right_id = ANY($1)",
        false => "",
    };
    let query = format!(
        "WITH files (id) AS (
             SELECT unnest($1) UNION SELECT p.dspace_object FROM resourcepolicy p
             WHERE p.action_id = 0 AND (p.eperson_id = ANY($1) OR p.epersongroup_id = ANY($1))),
         bundles (id) AS (
             SELECT unnest($1)
             UNION SELECT l.bundle_id FROM bundle2bitstream l JOIN files ON l.bitstream_id = id)
         SELECT l.item_id FROM item2bundle l JOIN bundles ON l.bundle_id = id
         UNION SELECT i.uuid FROM item i WHERE i.uuid = ANY($1) OR i.submitter_id = ANY($1)
         {authored}"
    );
    let rows = snapshot.rows_for(&query, &ids).await?;
    let items: Vec<Option<Uuid>> = first_column(&rows)?;
    Ok(items.into_iter().flatten().collect())
}

struct Item {
    id: Uuid,
    submitter: Option<Uuid>,
    accessioned: Option<Date>,
}

/// The records of those of the items that are due an agreement.
pub async fn build(
    context: &Context,
    snapshot: &Snapshot<'_>,
    ids: &[Uuid],
    odd: &mut Oddities,
) -> Result<Vec<Description>, Stop> {
    let items = due(context, snapshot, ids, odd).await?;
    if items.is_empty() {
        return Ok(Vec::new());
    }
    let ids: Vec<_> = items.iter().map(|item| item.id).collect();
    let mut values = Values::read(snapshot, &ids, None).await?;
    values.add_related_authors(snapshot, &ids).await?;
    let submitters: Vec<_> = items.iter().filter_map(|item| item.submitter).collect();
    let (people, addresses) = (
        Values::read(snapshot, &submitters, None).await?,
        snapshot.addresses_of(&submitters).await?,
    );
    let files = Files::read(snapshot, &ids).await?;
    // A version's own handle ends in its number, and the item's is then the one without.
    let handles = "
        SELECT h.resource_id AS id, h.handle::text AS name FROM handle h
        WHERE h.resource_id = ANY($1) AND h.handle IS NOT NULL
        ORDER BY h.handle ~ '/.*[.][0-9]+$' DESC, h.handle DESC";
    // The statuses of a DOI that is registered, and of one that is also due an update.
    let dois = "
        SELECT d.dspace_object AS id, d.doi::text AS name FROM doi d
        WHERE d.dspace_object = ANY($1) AND d.status IN (3, 6) AND d.doi IS NOT NULL
        ORDER BY d.doi DESC";
    let (handles, dois) = (
        last_of_each(snapshot, handles, &ids).await?,
        last_of_each(snapshot, dois, &ids).await?,
    );

    let mut records = Vec::new();
    for Item {
        id,
        submitter,
        accessioned,
    } in items
    {
        let depositor = submitter.map_or(json!({ "unknown": true }), |person| {
            json!({
                "eperson": person,
                "givenName": people.first(person, "eperson.firstname"),
                "surname": people.first(person, "eperson.lastname"),
                "telephone": people.first(person, "eperson.phone"),
                "email": addresses.get(&person),
            })
        });
        let record = json!({
            "id": id,
            "permissions": false,
            // This category has no default licence, so only one that the metadata names is printed.
            "access": { "category": "PER_FILE" },
            "metadata": values.printed(id, &context.hidden_terms),
            "handle": handles.get(&id).and_then(|name| handle(id, name, &values, odd)),
            "doi": dois.get(&id),
            "submitted": accessioned,
            "depositor": depositor,
            "accepted": files.acceptance(id, &context.time_zone),
            "files": files.deposited(snapshot, id, odd),
        });
        let record = Description::new(SubjectKind::Dataset, id, &record);
        match check(context, &record) {
            Ok(()) => records.push(record),
            Err(invalid) => odd.note(
                Kind::NoAgreement,
                id,
                format!("its record would be refused: {invalid}"),
            ),
        }
    }
    Ok(records)
}

async fn due(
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
    let dates = Values::read(snapshot, &archived, Some(ACCESSIONED)).await?;
    let mut items = Vec::new();
    for (row, id) in rows.iter().zip(archived) {
        let given = dates.first(id, ACCESSIONED).unwrap_or_default();
        let accessioned = day(given, &context.time_zone);
        // Imported items may have only a year or a month, which then counts from its start.
        let padded = || {
            ["-01", "-01-01"]
                .iter()
                .find_map(|rest| format!("{given}{rest}").parse::<Date>().ok())
        };
        match accessioned.or_else(padded) {
            None => odd.note(
                Kind::NoAgreement,
                id,
                format!("its {ACCESSIONED} is missing or is no date"),
            ),
            Some(first)
                if context
                    .settings
                    .agreements_from
                    .is_some_and(|from| from.0 <= first) =>
            {
                items.push(Item {
                    id,
                    submitter: row.try_get("submitter_id")?,
                    accessioned,
                });
            }
            Some(_) => {}
        }
    }
    Ok(items)
}

/// Returns the day of a date or time, in the archive's time zone. DSpace writes times in UTC.
fn day(text: &str, zone: &TimeZone) -> Option<Date> {
    let of_instant = text
        .parse::<Timestamp>()
        .ok()
        .map(|instant| zone.to_datetime(instant).date());
    of_instant
        .or_else(|| Some(text.parse::<Day>().ok()?.0))
        .filter(|day| day.year() > 1000)
}

async fn last_of_each(
    snapshot: &Snapshot<'_>,
    query: &str,
    ids: &[Uuid],
) -> Result<HashMap<Uuid, String>, Stop> {
    Ok(from_rows(&snapshot.rows_for(query, ids).await?)?)
}

/// Prefers the item's own URL for its handle, as the global resolver knows only registered ones.
fn handle(item: Uuid, name: &str, values: &Values, odd: &mut Oddities) -> Option<Value> {
    let urls = values
        .all(item, "dc.identifier.uri")
        .filter_map(|url| url.parse::<Handle>().ok());
    let handle = urls
        .chain(name.parse())
        .find(|handle| handle.name == name.trim());
    if handle.is_none() {
        odd.note(
            Kind::BadValue,
            item,
            format!("`{name}` is no handle, and is left out"),
        );
    }
    handle.map(|handle| json!(handle))
}

/// Reads the record as the worker will.
fn check(context: &Context, record: &Description) -> Result<(), Invalid> {
    let data = record.data(0);
    if data.len() as u64 + 20 > context.limits.dataref_bytes.get() {
        return Err(Invalid::new(
            "data",
            "it is larger than limits.dataref_bytes",
        ));
    }
    Event::ingest(&data)?
        .into_change(context.limits.files.get())
        .map(drop)
}
