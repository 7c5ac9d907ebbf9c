//! `rightsd datasets show`

use anyhow::Result;

use crate::admin::datasets::Dataset;
use crate::admin::holds::HoldWithLetter;
use crate::agreement::register::Version;
use crate::agreement::register::summary::State;
use crate::app::Services;
use crate::cli::output::{Json, or_dash, row, say, section, table, time};
use crate::dataset::{DatasetId, Key};
use crate::records::StoredKey;
use crate::text::{printable, shorten};

const FILES_SHOWN: usize = 50;

pub async fn run(services: &Services, id: DatasetId, format: Json) -> Result<()> {
    let environment = &services.environment;
    format.print(&Dataset::read(environment, id).await?, in_words)
}

fn in_words(shown: &Dataset) -> Result<()> {
    let status = &shown.status;
    let state = match shown.state {
        State::Waiting => format!("waits for {}", status.missing.join(", ")),
        other => other.to_string(),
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
            .no_agreement
            .iter()
            .map(|reason| row!["No new agreement", reason]),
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
            .map(ToString::to_string)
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
    let hold = |HoldWithLetter { hold, letter, .. }: &HoldWithLetter| {
        let keys: Vec<_> = hold.keys.iter().map(|key| key.as_str()).collect();
        row![or_dash(*letter), time(hold.since), keys.join(", ")]
    };
    section(
        row!["HELD BY LETTER", "SINCE", "KEYS IN DOUBT"],
        shown.holds.iter().map(hold),
    )?;
    section(
        row!["DEAD LETTER", "REASON"],
        shown
            .letters
            .iter()
            .map(|letter| row![letter.id, shorten(&letter.reason, 160)]),
    )?;
    section(
        row!["FINDING", "MESSAGE"],
        shown
            .findings
            .iter()
            .map(|listed| row![listed.finding.term, listed.finding.message]),
    )?;
    for erasure in &shown.erasures {
        let with = if erasure.pdfs { "with" } else { "without" };
        let (at, actor, reason) = (time(erasure.at), &erasure.actor, &erasure.reason);
        let line = format!("Erased {with} its PDFs on {at} by {actor}: {reason}");
        say(format!("\n{}", printable(&line)))?;
    }
    Ok(())
}
