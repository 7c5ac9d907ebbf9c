//! Expands an event's `emd` and `fetch` into the other keys of its record.

use super::emd::{self, Emd};
use super::{ADMINISTRATIVE_KEYS, Fedora, FetchError, Progress};
use crate::dataset::{Key, Record};
use crate::event::DatasetEvent;
use crate::text::Invalid;

pub fn emd(event: &mut DatasetEvent) -> Result<(), Invalid> {
    let Some(text) = event.emd.take() else {
        return Ok(());
    };
    let record = Emd::parse(&text).and_then(|emd| emd.into_record(event.gives(Key::Access)));
    event.fill(
        &emd::KEYS,
        record
            .map_err(|invalid| Invalid::new(format!("data.{}", invalid.field), invalid.problem))?,
    );
    Ok(())
}

/// Reads from Fedora only what the event does not have. The depositor stays a user id.
pub async fn fetch(
    event: &mut DatasetEvent,
    fedora: &Fedora,
    progress: Progress<'_>,
) -> Result<(), FetchError> {
    let id = event.id().to_string();
    let (emd, administrative) = tokio::try_join!(fedora.emd(&id), fedora.administrative(&id))?;
    if !emd::KEYS.iter().all(|&key| event.gives(key)) {
        event.fill(&emd::KEYS, emd.into_record(event.gives(Key::Access))?);
    }
    if administrative.depositor.is_none() && !event.gives(Key::Depositor) {
        return Err(Invalid::new(
            "AMD depositorId",
            format!("{id} names no depositor; fix it in EASY, or give one"),
        )
        .into());
    }
    let files = if event.gives(Key::Files) {
        None
    } else {
        Some(fedora.files(&id, progress).await?)
    };
    event.fill(
        &ADMINISTRATIVE_KEYS,
        Record {
            files,
            ..administrative
        },
    );
    Ok(())
}
