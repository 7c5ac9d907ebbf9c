//! The words of an accepted deposit licence.
//!
//! The file is in DSpace's asset store, and its database has only the checksum. So each text that
//! the site may have shown is tried, and the one that has this checksum is the file's.

use std::collections::HashMap;
use std::time::{Duration, Instant};

use jiff::civil::Date;
use parking_lot::Mutex;
use reqwest::StatusCode;
use uuid::Uuid;

use super::files::Licence;
use super::metadata::Values;
use crate::dataset::{Checksum, Depositor};
use crate::dspace::database::Snapshot;
use crate::dspace::rest::{Client, NOWHERE, Rest};
use crate::dspace::{Context, Stop};
use crate::infra::postgres::first_column;

const COLLECTIONS_OWN: &str = "dc.rights.license";

/// The follower sees no revocation while it downloads licences. So once it has spent this long on
/// those of one batch of items, it begins no further download for that batch.
const DOWNLOADING: Duration = Duration::from_secs(1);
/// One download may take this long.
const TIMEOUT: Duration = Duration::from_secs(2);
const MAX_BYTES: usize = 256 << 10;
const MAX_REMEMBERED: usize = 200;

/// Downloads licence files as the anonymous user, whom DSpace usually allows that up to version 9.
pub struct LicenceFiles {
    dspace: Rest,
    /// What came of each download. Most items of a site share a few checksums.
    known: Mutex<HashMap<String, Option<String>>>,
}

impl LicenceFiles {
    pub fn new(dspace: Rest) -> Self {
        Self {
            dspace,
            known: Mutex::default(),
        }
    }

    /// Returns `None` if the file is closed or gone, or does not have the checksum.
    async fn download(&self, file: Uuid, checksum: &Checksum) -> Result<Option<String>, String> {
        let (path, client) = (
            format!("/api/core/bitstreams/{file}/content"),
            Client::with_token(None, NOWHERE),
        );
        let reply = tokio::time::timeout(TIMEOUT, self.dspace.get(&path, &client))
            .await
            .map_err(|_| format!("no answer within {TIMEOUT:?}"))?
            .map_err(|fault| fault.to_string())?;
        match reply.status {
            StatusCode::OK => {}
            status @ StatusCode::TOO_MANY_REQUESTS => return Err(format!("HTTP {status}")),
            // Another item's copy may be open, so a refusal is not remembered.
            _ => return Ok(None),
        }
        let text = String::from_utf8(reply.body).ok();
        let text = text
            .filter(|text| text.len() <= MAX_BYTES && !text.contains('\0') && checksum.is_of(text));
        let mut known = self.known.lock();
        if known.len() >= MAX_REMEMBERED {
            known.clear();
        }
        known.insert(checksum.value.clone(), text.clone());
        Ok(text)
    }
}

/// Why a licence's words are not at hand, though DSpace's server may give them later.
pub enum Delay {
    /// The batch has used up its time for downloads, so the item waits for the next batch.
    NoTimeLeft,
    /// The download failed, for this reason.
    Failed(String),
}

/// The places where a licence's words may be found.
pub struct Wordings<'a> {
    /// The site's licences and those of all collections, since an item may have moved.
    templates: Vec<String>,
    files: Option<&'a LicenceFiles>,
    spent_downloading: Duration,
    /// Why the latest download failed, if it did.
    failure: Option<String>,
}

impl<'a> Wordings<'a> {
    pub async fn read(context: &'a Context, snapshot: &Snapshot<'_>) -> Result<Self, Stop> {
        let collections: Vec<_> =
            first_column(&snapshot.rows("SELECT c.uuid FROM collection c").await?)?;
        let values = Values::read(snapshot, &collections, Some(&[COLLECTIONS_OWN])).await?;
        let own = collections
            .iter()
            .filter_map(|&id| values.verbatim(id, COLLECTIONS_OWN));
        let mut own = Vec::from_iter(own.map(String::from));
        own.sort();
        own.dedup();
        Ok(Self {
            templates: [context.config.licences.clone(), own].concat(),
            files: context.licence_files.as_ref(),
            spent_downloading: Duration::ZERO,
            failure: None,
        })
    }

    /// `recorded` are words from earlier records, which the site may have replaced since.
    pub async fn of(
        &mut self,
        licence: &Licence,
        depositor: &Depositor,
        day: Option<Date>,
        recorded: [Option<&str>; 2],
    ) -> Result<Option<String>, Delay> {
        let Some(checksum) = &licence.checksum else {
            return Ok(None);
        };
        let filled = self
            .templates
            .iter()
            .filter_map(|template| fill(template, depositor, day));
        let mut candidates = recorded
            .into_iter()
            .flatten()
            .map(String::from)
            .chain(filled);
        match candidates.find(|text| checksum.is_of(text)) {
            None => self.of_file(licence.file, checksum).await,
            found => Ok(found),
        }
    }

    async fn of_file(&mut self, file: Uuid, checksum: &Checksum) -> Result<Option<String>, Delay> {
        let Some(files) = self.files else {
            return Ok(None);
        };
        if let Some(known) = files.known.lock().get(&checksum.value) {
            return Ok(known.clone());
        }
        if self.spent_downloading >= DOWNLOADING {
            // After a failure the remaining items fail too, and get receipts without the words. If
            // they waited for a server that has gone silent, each batch would finish only one item.
            return Err(self
                .failure
                .clone()
                .map_or(Delay::NoTimeLeft, Delay::Failed));
        }
        let began = Instant::now();
        let downloaded = files.download(file, checksum).await;
        self.spent_downloading += began.elapsed();
        self.failure = downloaded.clone().err();
        downloaded.map_err(Delay::Failed)
    }
}

/// Fills a licence in as Java's `Formatter` does, with the first name, the last name, the e-mail
/// address and the time. Returns `None` for a conversion that is not known here.
fn fill(template: &str, depositor: &Depositor, day: Option<Date>) -> Option<String> {
    let arguments = [&depositor.given_name, &depositor.surname, &depositor.email]
        .map(|it| it.as_deref().unwrap_or("null"));
    let (mut filled, mut rest, mut in_turn) = (String::new(), template, arguments.iter());
    while let Some((before, after)) = rest.split_once('%') {
        filled += before;
        let (value, length) = match after.as_bytes() {
            [b'%', ..] => ("%".into(), 1),
            [b'n', ..] => ("\n".into(), 1),
            [b's', ..] => (in_turn.next()?.to_string(), 1),
            [number @ b'1'..=b'3', b'$', b's', ..] => {
                (arguments[usize::from(number - b'1')].into(), 3)
            }
            // These letters mean the same to Java and to `strftime`.
            [
                b'4',
                b'$',
                b't',
                letter @ (b'F' | b'Y' | b'm' | b'd' | b'D'),
                ..,
            ] => (day?.strftime(&[b'%', *letter]).to_string(), 4),
            _ => return None,
        };
        filled += &value;
        rest = &after[length..];
    }
    Some(filled + rest)
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_licence_is_filled_in_as_java_does_it() {
        let depositor = Depositor {
            given_name: Some("Anna".into()),
            email: Some("a@example.org".into()),
            ..Depositor::default()
        };
        let fill = |template| fill(template, &depositor, Some(jiff::civil::date(2026, 2, 7)));
        assert_eq!(
            fill("%3$s: %s %s, 100%%%n%4$tF é").unwrap(),
            "a@example.org: Anna null, 100%\n2026-02-07 é"
        );
        assert_eq!([fill("%5$s"), fill("100%"), fill("%é")], [None, None, None]);
    }
}
