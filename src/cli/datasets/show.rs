//! `rightsd datasets show`

use std::collections::BTreeMap;

use anyhow::{Context, Result};
use serde::Serialize;

use crate::agreement::register::erasure::{self, Erasure};
use crate::agreement::register::{Version, deferred};
use crate::app::Services;
use crate::authz::Parts;
use crate::cli::output::{Json, or_dash, row, say, table, time};
use crate::dataset::{DatasetId, Key};
use crate::forms::findings;
use crate::ops::holds::{HoldWithLetter, Holds};
use crate::records::{self, RecordStatus, StoredKey};
use crate::text::{printable, shorten};

const FILES_SHOWN: usize = 50;

#[derive(Serialize)]
struct Shown {
    id: DatasetId,
    #[serde(flatten)]
    status: RecordStatus,
    keys: BTreeMap<String, StoredKey>,
    /// Nothing for a record that is incomplete or deleted, or has `"permissions": false`.
    uuids: Option<Parts>,
    agreements: Vec<Version>,
    deferred: Option<deferred::Reason>,
    holds: Vec<HoldWithLetter>,
    findings: Vec<findings::Listed>,
    erasures: Vec<Erasure>,
}

pub async fn run(services: &Services, id: DatasetId, format: Json) -> Result<()> {
    let sql = &services.database.client().await?;
    let status = records::status(sql, &id).await?;
    let shown = Shown {
        status: status
            .with_context(|| format!("no dataset is named {id}; see `rightsd datasets list`"))?,
        keys: records::stored_keys(sql, &id).await?,
        uuids: records::load(sql, &id)
            .await?
            .and_then(|current| Parts::of(&current.dataset)),
        agreements: Version::list(sql, &services.storage, &id).await?,
        deferred: deferred::reason(sql, &id).await?,
        holds: Holds::on_dataset(sql, &services.settings.authz, &id)
            .await?
            .first,
        findings: findings::list(sql, Some(&id), None).await?,
        erasures: erasure::log(sql, &id).await?,
        id,
    };
    format.print(&shown, in_words)
}

/// A table after a blank line, unless it has no rows.
fn section<const N: usize>(
    heading: [String; N],
    rows: impl Iterator<Item = [String; N]>,
) -> Result<()> {
    let mut rows = rows.peekable();
    if rows.peek().is_none() {
        return Ok(());
    }
    say("")?;
    table([heading].into_iter().chain(rows))
}

fn in_words(shown: &Shown) -> Result<()> {
    let status = &shown.status;
    let state = match status {
        _ if status.is_erased() => "erased".into(),
        RecordStatus { deleted: true, .. } => "deleted".into(),
        RecordStatus { missing, .. } if !missing.is_empty() => {
            format!("waits for {}", missing.join(", "))
        }
        _ => "live".into(),
    };
    let mut head = vec![
        row!["Dataset", shown.id],
        row!["Version", status.version],
        row!["State", state],
    ];
    head.extend(
        shown
            .uuids
            .iter()
            .flat_map(|uuids| [row!["Item", uuids.item], row!["Bundle", uuids.bundle]]),
    );
    head.extend(
        shown
            .deferred
            .map(|reason| row!["No new agreement", reason.remedy()]),
    );
    table(head)?;

    let key = |key: &Key| {
        let StoredKey { version, value, .. } = shown.keys.get(key.as_str())?;
        Some(row![
            key,
            version,
            or_dash((!value.is_null()).then(|| shorten(&value.to_string(), 300).into_owned()))
        ])
    };
    section(
        row!["KEY", "VERSION", "VALUE"],
        Key::ALL.iter().filter_map(key),
    )?;
    let files = shown.uuids.as_ref().map_or(&[][..], |uuids| &uuids.files);
    section(
        row!["FILE", "ACCESS", "PATH"],
        files
            .iter()
            .take(FILES_SHOWN)
            .map(|file| row![file.uuid, file.access, file.path]),
    )?;
    if files.len() > FILES_SHOWN {
        say(format!(
            "and {} more; --json lists all",
            files.len() - FILES_SHOWN
        ))?;
    }
    let version = |version: &Version| {
        let by: Vec<_> = version
            .acceptances
            .iter()
            .map(|given| format!("{} by {}", time(given.at), or_dash(given.by.as_ref())))
            .collect();
        row![
            version.announced.number,
            time(version.created_at),
            or_dash((!by.is_empty()).then(|| by.join(", ")))
        ]
    };
    section(
        row!["AGREEMENT", "CREATED", "ACCEPTED"],
        shown.agreements.iter().map(version),
    )?;
    let hold = |HoldWithLetter { hold, letter }: &HoldWithLetter| {
        let keys: Vec<_> = hold.keys.iter().map(|key| key.as_str()).collect();
        row![or_dash(*letter), time(hold.since), keys.join(", ")]
    };
    section(
        row!["HELD BY LETTER", "SINCE", "KEYS IN DOUBT"],
        shown.holds.iter().map(hold),
    )?;
    section(
        row!["FINDING", "MESSAGE"],
        shown
            .findings
            .iter()
            .map(|listed| row![listed.finding.term, listed.finding.message]),
    )?;
    shown.erasures.iter().try_for_each(
        |Erasure {
             at,
             actor,
             reason,
             pdfs,
             ..
         }| {
            let what = if *pdfs {
                "with its PDFs"
            } else {
                "without its PDFs"
            };
            say(format!(
                "\n{}",
                printable(&format!(
                    "Erased {what} on {} by {actor}: {reason}",
                    time(*at)
                ))
            ))
        },
    )
}
