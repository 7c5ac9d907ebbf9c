//! Who deposited an item, and what they accepted.
//!
//! Whoever makes a new version of an item becomes its submitter, and DSpace copies the earlier
//! version's `license.txt` with its time. So the depositor is the submitter of the earliest version
//! that has the same licence file, and that is the version for which they accepted it.

use std::collections::HashMap;

use jiff::Timestamp;
use uuid::Uuid;

use super::due::Item;
use super::files::{Files, Licence};
use super::licence::{Delay, Wordings};
use super::metadata::{Values, day};
use crate::dataset::{Acceptance, Depositor};
use crate::dspace::database::Snapshot;
use crate::dspace::store::pending;
use crate::dspace::{Context, Stop};
use crate::infra::postgres::{from_row, from_rows};
use crate::text::Day;

pub struct Deposit {
    pub depositor: Depositor,
    pub accepted: Acceptance,
    /// The handle of the item's previous version, or else its UUID.
    pub predecessor: Option<String>,
    /// Why `accepted` lacks the licence's words for now.
    pub delay: Option<Delay>,
}

/// One version in the history of the item `of`, which is that item or an earlier one.
struct Version {
    of: Uuid,
    item: Uuid,
    number: i32,
    /// When it was made, in seconds since 1970.
    made_at: Option<i64>,
    submitter: Option<Uuid>,
}

from_row! { Version: of, item, number, made_at, submitter }

/// The version of an item that was deposited, as far as DSpace still has it.
struct Origin {
    item: Uuid,
    submitter: Option<Uuid>,
    /// Whoever made that version from one that has gone, and so deposited nothing.
    maker: Option<Uuid>,
    is_earlier: bool,
}

/// Gives one for each item, in their order. `files` are those of the items.
pub async fn read(
    context: &Context,
    snapshot: &Snapshot<'_>,
    items: &[Item],
    files: &Files,
) -> Result<Vec<Deposit>, Stop> {
    let ids = Vec::from_iter(items.iter().map(|item| item.id));
    let histories = histories(snapshot, &ids).await?;
    let earlier = histories.values().flat_map(|history| &history[1..]);
    let earlier = Vec::from_iter(earlier.map(|version| version.item));
    let (earlier_files, handles) = (
        Files::read(snapshot, &earlier).await?,
        snapshot.handles_of(&earlier).await?,
    );
    let history = |item: &Item| histories.get(&item.id).map_or(&[][..], Vec::as_slice);
    let origin = |item| {
        origin(
            item,
            history(item),
            files.licence(item.id).as_ref(),
            &earlier_files,
        )
    };
    let origins = Vec::from_iter(items.iter().map(origin));

    let people = Vec::from_iter(origins.iter().filter_map(|origin| origin.submitter));
    let (names, addresses) = (
        Values::read(snapshot, &people, None).await?,
        snapshot.addresses_of(&people).await?,
    );
    let last = pending::last_deposits(&context.database, &[ids, earlier].concat()).await?;
    let mut wordings = Wordings::read(context, snapshot).await?;

    let mut deposits = Vec::new();
    for (item, origin) in items.iter().zip(origins) {
        let depositor = match origin.submitter {
            Some(person) => Depositor {
                eperson: Some(person),
                given_name: names.first(person, "eperson.firstname").map(Into::into),
                surname: names.first(person, "eperson.lastname").map(Into::into),
                telephone: names.first(person, "eperson.phone").map(Into::into),
                email: addresses.get(&person).cloned(),
                ..Depositor::default()
            },
            // Deleting an account empties `submitter_id`, and does not undo the deposit.
            None => {
                let recorded = [origin.item, item.id]
                    .into_iter()
                    .filter_map(|id| last.get(&id)?.depositor.clone());
                let mut named = recorded
                    .filter(|known| ![None, item.submitter, origin.maker].contains(&known.eperson));
                named.next().unwrap_or(Depositor {
                    unknown: Some(true),
                    ..Depositor::default()
                })
            }
        };
        let mut accepted = Acceptance {
            unknown: true,
            ..Acceptance::default()
        };
        let mut delay = None;
        if let Some(licence) = files.licence(item.id) {
            let recorded = [item.id, origin.item]
                .map(|id| last.get(&id).and_then(|last| last.licence.as_deref()));
            let day = licence
                .time
                .as_ref()
                .and_then(|time| day(time, &context.time_zone));
            let text = match wordings.of(&licence, &depositor, day, recorded).await {
                Ok(words) => words,
                Err(why) => {
                    delay = Some(why);
                    None
                }
            };
            accepted = Acceptance {
                text,
                day: day.map(Day),
                checksum: licence.checksum,
                for_earlier_version: origin.is_earlier,
                unknown: false,
            };
        }
        let name = |previous: &Version| {
            handles
                .get(&previous.item)
                .cloned()
                .unwrap_or(previous.item.to_string())
        };
        deposits.push(Deposit {
            depositor,
            accepted,
            predecessor: history(item).get(1).map(name),
            delay,
        });
    }
    Ok(deposits)
}

/// For each item that is a version: that version and all before it, the latest first.
async fn histories(
    snapshot: &Snapshot<'_>,
    items: &[Uuid],
) -> Result<HashMap<Uuid, Vec<Version>>, Stop> {
    let mut histories = HashMap::<_, Vec<_>>::new();
    if snapshot.layout.has_histories() {
        let query = format!(
            "SELECT own.item_id AS of, v.item_id AS item, v.version_number::int AS number,
                 floor(extract(epoch FROM {}::timestamp))::bigint AS made_at, i.submitter_id AS submitter
             FROM versionitem own JOIN versionitem v ON v.versionhistory_id = own.versionhistory_id
                 AND v.version_number <= own.version_number
             JOIN item i ON i.uuid = v.item_id
             WHERE own.item_id = ANY($1) ORDER BY v.item_id = own.item_id DESC, v.version_number DESC",
            snapshot.layout.or_null("versionitem", "v", "version_date")
        );
        for version in from_rows::<Version, Vec<_>>(&snapshot.rows_for(&query, items).await?)? {
            histories.entry(version.of).or_default().push(version);
        }
    }
    Ok(histories)
}

fn origin(item: &Item, history: &[Version], licence: Option<&Licence>, earlier: &Files) -> Origin {
    let evidence = |licence: &Licence| (licence.time.clone(), licence.checksum.clone());
    let is_same = |version: &Version| {
        version.item == item.id
            || earlier.licence(version.item).as_ref().map(evidence) == licence.map(evidence)
    };
    let Some(position) = history.iter().rposition(is_same) else {
        return Origin {
            item: item.id,
            submitter: item.submitter,
            maker: None,
            is_earlier: false,
        };
    };
    let first = &history[position];
    // The version before it may have been deleted, or have lost its licence file. Then only the
    // times tell whether this one's submitter accepted.
    let previous = history
        .get(position + 1)
        .filter(|previous| previous.number == first.number - 1);
    let is_anew = previous.is_some_and(|previous| earlier.licence(previous.item).is_some());
    let accepted_at = licence.and_then(|licence| licence.time.as_ref()?.parse::<Timestamp>().ok());
    let is_after = accepted_at
        .zip(first.made_at)
        .is_some_and(|(accepted, made)| accepted.as_second() >= made);
    let is_own = first.number <= 1 || is_after || (is_anew && licence.is_some());
    Origin {
        item: first.item,
        submitter: first.submitter.filter(|_| is_own),
        maker: first.submitter.filter(|_| !is_own),
        is_earlier: position > 0 || !is_own,
    }
}
