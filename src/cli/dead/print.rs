//! Dead letters in words.

use anyhow::Result;

use crate::admin::holds::WithHolds;
use crate::admin::letters;
use crate::app::Services;
use crate::cli::output::{counted, row, say, table, time};
use crate::text::{printable, shorten};
use crate::worker::dead::{Body, Filter, Letter, Summary};

const SHOWN_PER_CAUSE: u32 = 10;

pub fn letter_row(WithHolds { letter, holds }: &WithHolds<Summary>) -> [String; 5] {
    let mark = if holds.is_empty() { "" } else { "[on hold] " };
    let subject = letter.subject.as_deref().unwrap_or("-");
    row![
        format!("  {}", letter.id),
        time(letter.failed_at),
        shorten(&letter.event_type, 40),
        shorten(subject, 40),
        format!("{mark}{}", shorten(&letter.reason, 160))
    ]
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
        table(letters.iter().map(letter_row))?;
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
    say(format!("{}.", counted(causes.letters, "dead letter")))
}

pub fn show(WithHolds { letter, holds }: &WithHolds<Letter>) -> Result<()> {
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
        row!["Subject", summary.subject.as_deref().unwrap_or("-")],
        row!["Attempts", summary.attempts],
        row!["First failed", time(summary.first_failed_at)],
        row!["Last failed", time(summary.failed_at)],
        row!["Routing key", letter.routing_key],
    ];
    let holds = holds
        .iter()
        .map(|hold| row!["On hold", format!("{} {}", hold.kind, hold.subject)]);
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
