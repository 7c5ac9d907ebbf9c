//! Finds the dead letters that are about a dataset, and keeps erased data out of new ones.

use crate::dataset::DatasetId;
use crate::event::Version;
use crate::event::jobs::JobName;
use crate::infra::postgres::Sql;
use crate::infra::{Fault, compute};
use crate::records;
use crate::text::decode_lossily;
use crate::text::loose::Text;
use crate::text::salvage::{Fields, Given};
use crate::worker::dead;

/// The dead letters that have the dataset's id in them.
#[derive(Debug, Default)]
pub struct Letters {
    /// The letters that are about the dataset.
    pub own: Vec<i64>,
    /// Those of `own` that hold a command between jobs.
    pub commands: Vec<i64>,
    /// The letters that only mention the dataset, or whose subject cannot be read.
    pub doubtful: Vec<i64>,
    /// The versions that its own letters have.
    pub versions: Vec<i64>,
}

/// Reads every letter, since one may be in any encoding and have any `subject`.
pub async fn letters(sql: &impl Sql, id: &DatasetId) -> Result<Letters, Fault> {
    let (mut found, mut last) = (Letters::default(), 0);
    while let Some(letter) = dead::payloads_after(sql, last).await? {
        last = letter.id;
        let texts: Vec<_> = letter
            .bodies
            .iter()
            .map(|body| decode_lossily(body))
            .collect();
        let (named, versions): (Vec<_>, Vec<_>) =
            texts.iter().filter_map(|text| named_in(text)).unzip();
        let is_subject = named.is_empty() && letter.subject.as_deref() == Some(id.as_str());
        let is_of_an_entity = ["object.", "group."]
            .iter()
            .any(|kind| letter.event_type.starts_with(kind));
        if !is_of_an_entity && (is_subject || named.contains(id)) {
            found.own.push(letter.id);
            if !JobName::takes_events(&letter.job) {
                found.commands.push(letter.id);
            }
            found.versions.extend(versions.into_iter().flatten());
        } else if named.is_empty() && texts.iter().any(|text| text.contains(id.as_str())) {
            found.doubtful.push(letter.id);
        }
    }
    Ok(found)
}

/// Whether a refused message repeats what has been erased, and so must not be stored again.
pub async fn covers(sql: &impl Sql, message: &[u8], letter: &str) -> Result<bool, Fault> {
    let message = message.to_vec();
    if let Some((id, version)) = compute(move || named_in(&decode_lossily(&message))).await
        && let Some(status) = records::status(sql, &id).await?
        && let Some(through) = status.erased_through
    {
        // An acceptance has no version.
        let is_old = |version| version <= through && !records::is_out_of_scale(version, through);
        if version.map_or(status.deleted, is_old) {
            return Ok(true);
        }
    }
    dead::is_erased(sql, letter).await
}

/// The dataset that an event's data names, and its version, however broken the rest is.
fn named_in(event: &str) -> Option<(DatasetId, Option<i64>)> {
    let Given::Value(data) = Fields::parse(event).object("data") else {
        return None;
    };
    let Text(id) = data
        .get("dataset")
        .value()
        .or_else(|| data.get("id").value())?;
    let version = data.get("version").value().map(|Version(version)| version);
    Some((id.parse().ok()?, version))
}
