//! Dead letters in words.

use anyhow::Result;

use crate::admin::holds::WithHolds;
use crate::admin::letters;
use crate::admin::naming::Names;
use crate::app::Services;
use crate::cli::output::{counted, or_dash, row, say, section, table, time};
use crate::names::Kind;
use crate::text::{printable, shorten};
use crate::worker::dead::{Body, Discard, Filter, Letter, State, Summary};

const SHOWN_PER_CAUSE: u32 = 10;

pub async fn print_letters(services: &Services, letters: &[WithHolds<Summary>]) -> Result<()> {
    let subjects = letters.iter().filter_map(|it| it.letter.subject.clone());
    let names = Names::of(services, Kind::ALL, Vec::from_iter(subjects)).await?;
    table(letters.iter().map(|WithHolds { letter, holds }| {
        let mark = if holds.is_empty() { "" } else { "[on hold] " };
        let subject = letter.subject.as_deref().unwrap_or("-");
        let id = shorten(subject, 40);
        row![
            format!("  {}", letter.id),
            time(letter.failed_at),
            shorten(&letter.event_type, 40),
            names.get(subject).map_or(id.to_string(), |name| format!(
                "{} ({id})",
                shorten(name, 30)
            )),
            format!("{mark}{}", shorten(&letter.reason, 160))
        ]
    }))
}

pub async fn list_by_cause(services: &Services, filter: &Filter) -> Result<()> {
    let causes = letters::causes(services, filter).await?;
    for group in &causes.groups {
        say(printable(&format!(
            "{} × {} (job {}, class {})",
            group.count, group.cause, group.job, group.class
        )))?;
        let filter = Filter {
            job: Some(group.job.clone()),
            class: Some(group.class),
            cause: Some(group.cause.clone()),
            ..filter.clone()
        };
        let letters = letters::list(services, &filter, Some(SHOWN_PER_CAUSE)).await?;
        print_letters(services, &letters).await?;
        if group.count > SHOWN_PER_CAUSE.into() {
            say(format!(
                "  and {} more; --json lists all",
                group.count - i64::from(SHOWN_PER_CAUSE)
            ))?;
        }
        say("")?;
    }
    if causes.further_groups > 0 {
        say(format!(
            "And {}; --json lists all.",
            counted(causes.further_groups, "rarer cause")
        ))?;
    }
    say(format!("{}.", counted(causes.letters, "dead letter")))?;
    if filter.state != Some(State::Discarded) {
        return Ok(());
    }
    let discards = letters::discards(services).await?;
    let row = |it: &Discard| {
        row![
            it.id,
            time(it.at),
            it.actor,
            it.letters,
            it.held,
            or_dash(it.reason.as_ref())
        ]
    };
    section(
        row!["DISCARD", "WHEN", "BY", "LETTERS", "HELD", "REASON"],
        discards.iter().map(row),
    )
}

pub fn show(WithHolds { letter, holds }: &WithHolds<Letter>, names: &Names) -> Result<()> {
    let lines = |heading: &str, text: &str| {
        say(text.lines().fold(format!("\n{heading}:"), |all, line| {
            all + "\n  " + &printable(line)
        }))
    };
    let payload = |heading, Body { text, bytes }: &Body| {
        lines(
            &format!("{heading} ({} bytes)", bytes.len()),
            &shorten(text, 20_000),
        )
    };
    let summary = &letter.summary;
    let facts = [
        row!["Letter", format!("{} ({})", summary.id, summary.state)],
        row!["Job", summary.job],
        row!["Class", summary.class],
        row!["Type", summary.event_type],
        row!["Event id", summary.event_id],
        row!["Subject", names.before(or_dash(summary.subject.as_ref()))],
        row!["Attempts", summary.attempts],
        row!["First failed", time(summary.first_failed_at)],
        row!["Last failed", time(summary.failed_at)],
        row!["Routing key", letter.routing_key],
    ];
    let holds = holds.iter().map(|hold| {
        row![
            "On hold",
            format!("{} {}", hold.kind, names.before(&hold.subject))
        ]
    });
    table(
        facts.into_iter().chain(holds).chain(
            letter
                .properties
                .iter()
                .map(|(name, value)| row![name, value]),
        ),
    )?;
    lines("Reason", &summary.reason)?;
    payload("Payload", &letter.body)?;
    letter
        .edited_body
        .iter()
        .try_for_each(|body| payload("Corrected payload", body))?;
    if !letter.log.is_empty() {
        say("\nHistory:")?;
    }
    table(letter.log.iter().map(|action| {
        row![
            format!("  {}", time(action.at)),
            action.actor,
            action.action,
            action.note.as_deref().unwrap_or("")
        ]
    }))
}
