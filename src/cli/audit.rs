//! `rightsd audit`

use anyhow::Result;

use super::Actor;
use super::output::{Json, counted, or_dash, progress, row, say, section, table, tell, time};
use crate::admin::audit::{self, Summary};
use crate::app::Services;
use crate::audit::store::Filter;
use crate::audit::{Listed, Rule, State};
use crate::text::{join_present, shorten};

#[derive(clap::Subcommand)]
pub enum Command {
    /// List the findings, the gravest first
    List {
        /// Only these rules, separated by commas
        #[arg(long, value_delimiter = ',')]
        rule: Vec<Rule>,
        /// Only these of open, accepted and resolved; by default all
        #[arg(long, value_delimiter = ',')]
        state: Vec<State>,
        /// Only those about this file or item
        #[arg(long, value_name = "UUID")]
        object: Option<uuid::Uuid>,
        #[command(flatten)]
        format: Json,
    },
    /// Accept findings as meant. One opens again if it gets worse
    Accept {
        /// As `audit list` prints them
        #[arg(required = true, value_name = "ID")]
        ids: Vec<String>,
        /// Why it is meant
        #[arg(long)]
        reason: String,
        #[command(flatten)]
        actor: Actor,
        #[command(flatten)]
        format: Json,
    },
    /// Look at every item now, and count the findings
    Run(Json),
}

pub async fn run(services: &Services, command: Command) -> Result<()> {
    match command {
        Command::List {
            rule,
            state,
            object,
            format,
        } => {
            let (found, _) = audit::list(
                services,
                &Filter {
                    rules: rule,
                    states: state,
                    object,
                },
                None,
            )
            .await?;
            let Summary {
                backlog, postponed, ..
            } = Summary::read(services).await?;
            if postponed > 0 {
                tell(format!(
                    "warning: {} could not be audited wholly; the workers' log says why",
                    counted(postponed, "item")
                ));
            }
            if backlog > 0 {
                tell(format!(
                    "warning: the audit has yet to look at {}",
                    counted(backlog, "change")
                ));
            }
            format.print(&found, |found| {
                if found.is_empty() {
                    say("There is no such finding.")
                } else {
                    print(found)
                }
            })
        }
        Command::Accept {
            ids,
            reason,
            actor,
            format,
        } => {
            let accepted = audit::accept(services, &ids, &actor.name(), &reason).await?;
            format.print(&accepted, |accepted| {
                say(format!("Accepted {}.", counted(accepted.len(), "finding")))
            })
        }
        Command::Run(format) => {
            let summary = audit::run(
                services,
                services.settings.audit.clone(),
                &progress("auditing"),
            )
            .await?;
            format.print(&summary, |summary| {
                say(format!(
                    "Every item has been looked at: {}.",
                    counted(
                        summary.counts.iter().map(|it| it.count).sum::<i64>(),
                        "finding"
                    )
                ))?;
                section(
                    row!["RULE", "STATE", "FINDINGS"],
                    summary
                        .counts
                        .iter()
                        .map(|it| row![it.rule, it.state, it.count]),
                )
            })
        }
    }
}

pub fn print(found: &[Listed]) -> Result<()> {
    let rows = found.iter().map(
        |Listed {
             finding: it, state, ..
         }| {
            let item = it
                .dataset
                .as_ref()
                .map(ToString::to_string)
                .or(it.handle.clone())
                .unwrap_or(it.item.to_string());
            let brief =
                |name: &Option<String>| or_dash(name.as_deref().map(|name| shorten(name, 40)));
            let since = it.public_since.map(time);
            let since = since.map(|since| format!("It has been public since {since}, or longer."));
            row![
                it.id,
                state,
                it.rule,
                item,
                brief(&it.title),
                brief(&it.file),
                join_present([Some(&*it.problem), since.as_deref()], " ")
            ]
        },
    );
    table(
        [row![
            "ID", "STATE", "RULE", "ITEM", "TITLE", "FILE", "PROBLEM"
        ]]
        .into_iter()
        .chain(rows),
    )
}
