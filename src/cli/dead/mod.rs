//! `rightsd dead`

mod print;

use std::num::NonZeroU32;
use std::path::{Path, PathBuf};

use anyhow::{Context, Result, bail, ensure};
use jiff::Timestamp;

use self::print::{list_by_cause, print_letters, show};
use super::output::{Json, confirm, counted, progress, say, tell};
use super::{Actor, Usage, files, in_flags, publish};
use crate::admin::holds;
use crate::admin::letters::{self, Order};
use crate::admin::naming::Names;
use crate::app::Services;
use crate::infra::when;
use crate::worker::ErrorClass;
use crate::worker::dead::batch::BatchAction;
use crate::worker::dead::{Filter, Replay, State};

#[derive(clap::Subcommand)]
pub enum Command {
    /// List dead letters, grouped by cause
    List {
        #[command(flatten)]
        filter: Conditions,
        #[command(flatten)]
        format: Json,
    },
    /// Show one in full
    Show {
        id: i64,
        /// Write only the exact bytes of the original payload
        #[arg(long, conflicts_with = "json")]
        body: bool,
        #[command(flatten)]
        format: Json,
    },
    /// Send letters to the jobs that they failed in
    Replay {
        #[command(flatten)]
        selection: Selection,
        /// Send this corrected event in place of one letter's payload, which is kept
        #[arg(long, value_name = "FILE")]
        edit: Option<PathBuf>,
        /// Accept a version that is far below the stored one, and go on counting from there
        #[arg(long)]
        reset_version: bool,
        /// At most this many a second
        #[arg(long, default_value_t = Replay::USUAL_RATE)]
        rate: NonZeroU32,
    },
    /// Close letters without replaying them; their payloads are kept
    Discard {
        #[command(flatten)]
        selection: Selection,
        /// Why, for the log
        #[arg(long)]
        reason: String,
    },
    /// Undo the discard of letters, and hold closed again what they held
    Reopen(Selection),
}

#[derive(clap::Args)]
pub struct Conditions {
    /// open, replayed, superseded or discarded; by default open, and for `reopen` discarded
    #[arg(long)]
    state: Option<State>,
    /// A part of the subject or of the event's id. Except in a discard, also what --words finds
    #[arg(long)]
    text: Option<String>,
    /// Words from the subject, the event's id, or a title or name in the payload
    #[arg(long)]
    words: Option<String>,
    /// The event's type
    #[arg(long = "type", value_name = "TYPE")]
    kind: Option<String>,
    /// The class of the error, such as invalid or conflict
    #[arg(long)]
    class: Option<ErrorClass>,
    /// The event's subject or the id in its data; also a handle, a DOI or a whole name
    #[arg(long)]
    subject: Option<String>,
    /// The id of a discard, as `list --state discarded` shows it
    #[arg(long, value_name = "ID")]
    discard: Option<uuid::Uuid>,
    /// The job that failed
    #[arg(long)]
    job: Option<String>,
    /// The cause, as `list` shows it
    #[arg(long)]
    cause: Option<String>,
    /// Failed at or after this timestamp, UTC day, or time ago such as 2h
    #[arg(long, value_parser = when::parse)]
    since: Option<Timestamp>,
    /// Failed before it
    #[arg(long, value_parser = when::parse)]
    until: Option<Timestamp>,
}

#[derive(clap::Args)]
pub struct Selection {
    #[arg(value_name = "ID", conflicts_with = "all")]
    ids: Vec<i64>,
    #[command(flatten)]
    filter: Conditions,
    /// Every letter that the filters leave
    #[arg(long)]
    all: bool,
    /// Only list what would be done
    #[arg(long)]
    dry_run: bool,
    /// Do not ask first
    #[arg(long, short)]
    yes: bool,
    #[command(flatten)]
    actor: Actor,
}

impl Conditions {
    fn into_filter(self, ids: Vec<i64>) -> Filter {
        Filter {
            ids,
            state: self.state,
            text: self.text,
            words: self.words,
            event_type: self.kind,
            class: self.class,
            subject: self.subject,
            discard: self.discard,
            job: self.job,
            cause: self.cause,
            since: self.since,
            until: self.until,
        }
    }
}

impl Selection {
    fn order(&self, action: BatchAction, reason: &str, reset_version: bool) -> Result<Order> {
        Order::new(action, &self.actor.name(), reason, reset_version).map_err(in_flags)
    }

    /// Acts on the letters, after asking if that is due. `edit` is a corrected payload.
    async fn act(self, services: &Services, mut order: Order, edit: Option<&str>) -> Result<()> {
        let (action, ids) = (order.action, self.ids);
        let filter = self.filter.into_filter(ids.clone());
        let seen = letters::Selection::new(services, action, filter, self.all)
            .await
            .map_err(in_flags)?;
        let is_found = |id: i64| seen.letters.iter().any(|letter| letter.id == id);
        if let Some(unknown) = ids.iter().find(|&&id| !is_found(id)) {
            bail!("nothing was done: no dead letter {unknown} matches; see `rightsd dead list`");
        }
        let due = holds::of_letters(services, seen.due(action).cloned().collect()).await?;
        let letters = counted(due.len(), "dead letter");
        if let Some(payload) = edit {
            let forecast = order.correct(services, &seen.letters[0], payload).await?;
            let warning = if forecast.is_doubtful {
                "warning: "
            } else {
                ""
            };
            tell(format!("{warning}{}", forecast.effect));
        }
        let unsettled = order.unsettled(services, &seen).await?;
        for (id, invalid) in &unsettled {
            tell(format!(
                "warning: letter {id} is left out, as its earlier correction will not do: {invalid}"
            ));
        }
        if self.dry_run {
            print_letters(services, &due).await?;
            return say(format!("Would {action} {letters}."));
        }
        if ids.is_empty() && !due.is_empty() && !self.yes {
            let warning = match due.iter().map(|letter| letter.holds.len()).sum() {
                0_usize => String::new(),
                holds => format!(
                    " That can end {}, and reopen what is held.",
                    counted(holds, "hold")
                ),
            };
            confirm(&format!("Really {action} {letters}?{warning}"))?;
        }
        let (doing, verb) = match action {
            BatchAction::Replay => ("replaying", "Replayed"),
            BatchAction::Discard => ("discarding", "Discarded"),
            BatchAction::Reopen => ("reopening", "Reopened"),
        };
        let done = order.carry_out(services, &seen, &progress(doing)).await;
        let done = done.with_context(|| {
            format!(
                "the letters that were not yet {} stay as they are",
                verb.to_lowercase()
            )
        })?;
        let rest = match seen.letters.len().saturating_sub(done + unsettled.len()) {
            0 => String::new(),
            rest if action == BatchAction::Discard => {
                format!(" {rest} had been dealt with already, or had just begun to hold something.")
            }
            rest => format!(" {rest} had been dealt with already."),
        };
        say(format!("{verb} {}.{rest}", counted(done, "dead letter")))?;
        if action == BatchAction::Discard && done > 0 {
            tell(format!(
                "`rightsd dead reopen --discard {}` undoes that.",
                order.id
            ));
        }
        Ok(())
    }
}

pub async fn run(services: &Services, command: Command) -> Result<()> {
    match command {
        Command::List { filter, format } => {
            let filter = filter.into_filter(Vec::new()).open_by_default();
            match format.json {
                true => format.print(&letters::list(services, &filter, None).await?, |_| Ok(())),
                false => list_by_cause(services, &filter).await,
            }
        }
        Command::Show { id, body, format } => match letters::one(services, id).await? {
            shown if body => files::write(Path::new("-"), &shown.letter.body.bytes),
            shown => {
                let names = Names::within(services, &(&shown.letter.summary, &shown.holds)).await?;
                format.print(&shown, |shown| show(shown, &names))
            }
        },
        Command::Replay {
            selection,
            edit,
            reset_version,
            rate,
        } => {
            ensure!(
                edit.is_none() || selection.ids.len() == 1,
                Usage("--edit takes exactly one letter, by its id".into())
            );
            let edit = edit.map(|path| publish::read_events(&[path], services));
            let events = edit.transpose()?.unwrap_or_default();
            ensure!(
                events.len() <= 1,
                "--edit takes a file with exactly one event"
            );
            let mut order = selection.order(BatchAction::Replay, "", reset_version)?;
            order.rate = rate;
            let edit = events.first().map(|event| event.text.as_str());
            selection.act(services, order, edit).await
        }
        Command::Discard { selection, reason } => {
            let order = selection.order(BatchAction::Discard, &reason, false)?;
            selection.act(services, order, None).await
        }
        Command::Reopen(selection) => {
            let order = selection.order(BatchAction::Reopen, "", false)?;
            selection.act(services, order, None).await
        }
    }
}
