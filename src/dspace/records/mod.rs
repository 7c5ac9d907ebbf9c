//! The records of archived items. They only make agreements; DSpace's policies decide access.

mod deposit;
mod due;
mod files;
mod licence;
mod links;
mod metadata;
mod trace;

use std::collections::HashMap;

use serde_json::{Value, json};
use uuid::Uuid;

use self::files::Files;
use self::licence::Delay;
pub use self::licence::LicenceFiles;
use self::metadata::Values;
pub use self::trace::items_that_print;
use super::database::Snapshot;
use super::oddity::{Kind, Oddities};
use super::publish::Description;
use super::{Context, Stop};
use crate::dataset::terms::TermKey;
use crate::dataset::{Handle, TextName};
use crate::event::{Event, SubjectKind};
use crate::infra::postgres::from_rows;
use crate::text::Invalid;

/// Builds a record for each item in `wanted` that is due an agreement. If the time for downloading
/// licences runs out, the items that still need one are taken out of `wanted`, so that they stay pending.
pub async fn build(
    context: &Context,
    snapshot: &Snapshot<'_>,
    wanted: &mut Vec<Uuid>,
    odd: &mut Oddities,
) -> Result<Vec<Description>, Stop> {
    let items = due::items(context, snapshot, wanted, odd).await?;
    if items.is_empty() {
        return Ok(Vec::new());
    }
    let ids: Vec<_> = items.iter().map(|item| item.id).collect();
    let mut values = Values::read(snapshot, &ids, None).await?;
    links::add_linked(&mut values, snapshot, &context.config.relations, &ids).await?;
    let files = Files::read(snapshot, &ids).await?;
    let deposits = deposit::read(context, snapshot, &items, &files).await?;
    // The statuses of a DOI that is registered, and of one that is also due an update.
    let dois = "
        SELECT d.dspace_object, d.doi::text FROM doi d
        WHERE d.dspace_object = ANY($1) AND d.status IN (3, 6) AND d.doi IS NOT NULL
        ORDER BY d.doi DESC";
    let (handles, dois) = (
        snapshot.handles_of(&ids).await?,
        snapshot.texts_for(dois, &ids).await?,
    );
    let texts = texts_by_place(context, snapshot, &ids).await?;
    let hidden = context
        .config
        .hidden_terms
        .iter()
        .map(|term| TermKey::new(term));
    let hidden = Vec::from_iter(hidden.chain(context.hidden_terms.clone()));

    let mut records = Vec::new();
    for (item, deposit) in items.into_iter().zip(deposits) {
        let id = item.id;
        if let Some(Delay::NoTimeLeft) = deposit.delay {
            wanted.retain(|&other| other != id);
            continue;
        }
        let deposited = files.deposited(snapshot, id, odd);
        if item.needs_a_file && deposited.is_empty() {
            continue;
        }
        if let Some(Delay::Failed(cause)) = deposit.delay {
            let detail = format!("its deposit licence could not be downloaded: {cause}");
            odd.note(Kind::NoLicenceWords, id, detail);
        }
        let record = json!({
            "id": id,
            "permissions": false,
            // This category has no default licence, so only one that the metadata names is printed.
            "access": { "category": "PER_FILE" },
            "metadata": values.printed(id, &hidden),
            "handle": handles.get(&id).and_then(|name| handle(id, name, &values, odd)),
            "doi": dois.get(&id),
            "submitted": item.accessioned,
            "depositor": deposit.depositor,
            "accepted": deposit.accepted,
            "predecessor": deposit.predecessor,
            "firstText": texts.get(&id).copied().or(context.first_text.as_ref()),
            "files": deposited,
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

/// For each item, the text that `dspace.texts` gives its collection or the nearest community above.
async fn texts_by_place<'a>(
    context: &'a Context,
    snapshot: &Snapshot<'_>,
    items: &[Uuid],
) -> Result<HashMap<Uuid, &'a TextName>, Stop> {
    let named = &context.settings.texts;
    if named.is_empty() {
        return Ok(HashMap::new());
    }
    let rows = snapshot.rows_for(include_str!("places.sql"), items).await?;
    let farthest_first: Vec<(Uuid, String)> = from_rows(&rows)?;
    let text = |(item, handle): (Uuid, String)| {
        let entry = named
            .iter()
            .find(|entry| entry.handle.eq_ignore_ascii_case(&handle))?;
        Some((item, &entry.text))
    };
    Ok(farthest_first.into_iter().filter_map(text).collect())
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
