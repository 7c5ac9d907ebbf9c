//! Keeps a record that lacks events, as after a restore, from going on top of a newer agreement.

use crate::agreement::register::Particulars;
use crate::agreement::register::index::Indexed;
use crate::infra::Fault;
use crate::infra::postgres::Sql;
use crate::records::{self, is_out_of_scale};

/// Whether the newest version was made from events that the record behind `next` has not received.
pub async fn is_behind(
    sql: &impl Sql,
    next: &Particulars,
    versions: &[Indexed],
    regenerates: bool,
) -> Result<bool, Fault> {
    let is_ahead = |row: &Indexed| {
        let (own, theirs) = (next.dataset_version, row.entry.particulars.dataset_version);
        row.is_adopted && own < theirs && !is_out_of_scale(own, theirs)
    };
    let (imported, generated): (Vec<_>, Vec<_>) = versions
        .iter()
        .partition(|row| row.entry.particulars.is_imported());
    // The events that are missing may say that the dataset gets no agreement.
    if imported.into_iter().any(is_ahead) {
        return Ok(true);
    }
    // A version that was made from this database's record cannot be ahead of it.
    let Some((latest, earlier)) = generated
        .split_last()
        .filter(|(latest, _)| latest.is_adopted)
    else {
        return Ok(false);
    };
    let latest = &latest.entry.particulars;
    if !latest.knows_its_version() {
        return Ok(seems_earlier(next, latest, earlier, regenerates));
    }
    // An operator has reset the versions since, so they cannot be compared.
    if is_out_of_scale(next.dataset_version, latest.dataset_version) {
        return Ok(false);
    }
    // A record can have the highest version and still lack an event about another key.
    let version =
        |particulars: &Particulars, key| particulars.key_versions.as_ref()?.get(key).copied();
    let lacks_an_event = match latest.key_versions {
        Some(_) => next
            .changed
            .iter()
            .any(|key| version(latest, key) > version(next, key)),
        None => {
            let is_older = |key| version(next, key).is_some_and(|own| own < latest.dataset_version);
            next.changed.iter().any(is_older)
                && !records::has_version(sql, &next.dataset, latest.dataset_version).await?
        }
    };
    Ok(lacks_an_event || next.dataset_version < latest.dataset_version)
}

/// Only a PDF of format 1 is left, which does not say which events it was made from. A record that
/// is more like an earlier version is most likely that older state. Only an operator can tell that
/// it has really changed back.
fn seems_earlier(
    next: &Particulars,
    latest: &Particulars,
    earlier: &[&Indexed],
    regenerates: bool,
) -> bool {
    let distance_to = |other: &Particulars| next.fingerprint.changed_keys(&other.fingerprint).len();
    let distance = distance_to(latest);
    let is_that_state =
        |Indexed { entry, .. }: &Indexed| match entry.particulars.knows_its_version() {
            true => next.dataset_version <= entry.particulars.dataset_version,
            false => !regenerates && distance_to(&entry.particulars) < distance,
        };
    distance > 0 && earlier.iter().copied().any(is_that_state)
}
