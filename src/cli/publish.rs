//! `rightsd publish`

use std::collections::BTreeMap;
use std::path::{Path, PathBuf};

use anyhow::{Context, Result, bail, ensure};
use serde_json::value::RawValue;

use super::files;
use super::output::{Progress, counted, say};
use crate::app::{Services, Settings};
use crate::event::{Envelope, EventType, LimitSettings};
use crate::text::loose::Text;
use crate::text::{Invalid, decode, json};
use crate::worker::{Outgoing, dataref};

/// How many events wait for their confirms together.
const BATCH: usize = 200;
const MAX_REPORTED: usize = 20;

#[derive(clap::Args)]
pub struct Args {
    /// Files with an event, a list of events, or an event on each line; - is standard input
    #[arg(required = true, value_name = "FILE")]
    files: Vec<PathBuf>,
}

/// A complete and valid event.
pub struct Prepared {
    kind: EventType,
    pub text: String,
}

impl Prepared {
    pub fn new(text: &str, settings: &Settings) -> Result<Self, Invalid> {
        let text = Envelope::completed(text)?;
        Ok(Self {
            kind: crate::intake::validate(&text, settings.limits, &settings.cc)?,
            text,
        })
    }
}

pub async fn run(services: &Services, args: Args) -> Result<()> {
    let events = read_events(&args.files, &services.settings)?;
    let count = events.len();
    send(services, events).await?;
    say(format!("Published {}.", counted(count, "event")))
}

/// All the events, or the problems of all that have one.
pub fn read_events(paths: &[PathBuf], settings: &Settings) -> Result<Vec<Prepared>> {
    let (mut events, mut problems) = (Vec::new(), Vec::new());
    for path in paths {
        if let Err(invalid) = read_file(
            path,
            &files::read(path)?,
            settings,
            &mut events,
            &mut problems,
        ) {
            problems.push(format!("{}: {invalid}", path.display()));
        }
    }
    if !problems.is_empty() {
        let more = problems
            .len()
            .checked_sub(MAX_REPORTED + 1)
            .map(|more| format!("\nand {} more", more + 1));
        problems.truncate(MAX_REPORTED);
        bail!(
            "nothing was published:\n{}{}",
            problems.join("\n"),
            more.unwrap_or_default()
        );
    }
    ensure!(
        !events.is_empty(),
        "nothing was published: there is no event in the input"
    );
    Ok(events)
}

fn read_file(
    path: &Path,
    bytes: &[u8],
    settings: &Settings,
    events: &mut Vec<Prepared>,
    problems: &mut Vec<String>,
) -> Result<(), Invalid> {
    // Files that were joined keep their byte-order marks.
    let text = decode(bytes)?.replace("\n\u{feff}", "\n");
    let (mut line, mut counted_to) = (1, 0);
    for value in serde_json::Deserializer::from_str(&text).into_iter::<&RawValue>() {
        let value = value
            .map_err(|error| Invalid::new("JSON", format!("{error}; fix the syntax there")))?;
        for event in if value.get().starts_with('[') {
            json::parse(value.get(), "")?
        } else {
            vec![value]
        } {
            let start = event.get().as_ptr().addr() - text.as_ptr().addr();
            (line, counted_to) = (line + text[counted_to..start].matches('\n').count(), start);
            match Prepared::new(event.get(), settings) {
                Ok(event) => events.push(event),
                Err(invalid) => {
                    problems.push(format!("{}, line {line}: {invalid}", path.display()))
                }
            }
        }
    }
    Ok(())
}

pub async fn send(services: &Services, events: Vec<Prepared>) -> Result<()> {
    services.broker.declare().await?;
    let progress = Progress::new("publishing", events.len() as u64);
    // All that can refuse one event comes before the first is sent.
    let mut messages = Vec::with_capacity(events.len());
    for (event, number) in events.into_iter().zip(1_u64..) {
        let message = message(services, event).await;
        messages.push(message.with_context(|| format!("nothing was published: event {number}"))?);
    }
    let (mut batch, mut bytes, mut confirmed) = (Vec::new(), 0, 0);
    let mut messages = messages.into_iter().peekable();
    while let Some(message) = messages.next() {
        bytes += message.size();
        batch.push(message);
        if batch.len() == BATCH || bytes > 8 << 20 || messages.peek().is_none() {
            if let Err(fault) = services.broker.publish(&batch).await {
                bail!(
                    "{fault}\nThe first {} reached it. Publishing all again is safe.",
                    counted(confirmed, "event")
                );
            }
            progress.advance(batch.len());
            (confirmed, bytes) = (confirmed + batch.len(), 0);
            batch.clear();
        }
    }
    Ok(())
}

async fn message(services: &Services, event: Prepared) -> Result<Outgoing> {
    let attributes: BTreeMap<String, &RawValue> = json::parse(&event.text, "")?;
    let id = attributes
        .get("id")
        .map(|id| json::parse(id.get(), "id"))
        .transpose()?;
    let id = id.map_or_else(String::new, |Text(id)| id);
    Ok(services.broker.topology().event(
        event.kind.as_str(),
        &id,
        fit_for_broker(services, event.text).await?.into(),
    ))
}

/// Moves the data of an event that is too large for the broker into the inbox.
pub async fn fit_for_broker(services: &Services, text: String) -> Result<String> {
    let LimitSettings {
        message_bytes,
        dataref_bytes,
        ..
    } = services.settings.limits;
    Ok(dataref::fit(
        &services.storage,
        message_bytes.get(),
        dataref_bytes.get(),
        text,
    )
    .await?)
}
