//! `rightsd dead`

mod print;

use std::num::NonZeroU32;
use std::path::{Path, PathBuf};

use anyhow::{Context, Result, bail, ensure};
use jiff::Timestamp;

use self::print::{letter_row, list_by_cause, show, with_holds};
use super::output::{Json, Progress, confirm, counted, say, table};
use super::{Actor, Usage, files, publish};
use crate::app::Services;
use crate::event::jobs::JobName;
use crate::infra::when;
use crate::ops::{BatchAction, RESET_VERSION, holds};
use crate::refusals;
use crate::text::non_blank;
use crate::worker::ErrorClass;
use crate::worker::dead::{self, Filter, Replay, State, Summary};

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
    /// open, replayed or discarded; by default open, and for `reopen` discarded
    #[arg(long)]
    state: Option<State>,
    /// A part of the subject or of the event's id, in any letter case
    #[arg(long)]
    text: Option<String>,
    /// The event's type
    #[arg(long = "type", value_name = "TYPE")]
    kind: Option<String>,
    /// The class of the error, such as invalid or conflict
    #[arg(long)]
    class: Option<ErrorClass>,
    /// The event's subject, or else the id in its data
    #[arg(long)]
    subject: Option<String>,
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
    fn into_filter(self) -> Filter {
        let Self {
            state,
            text,
            kind,
            class,
            subject,
            job,
            cause,
            since,
            until,
        } = self;
        Filter {
            state,
            text,
            event_type: kind,
            class,
            subject,
            job,
            cause,
            since,
            until,
            ..Filter::default()
        }
    }
}

impl Selection {
    /// The letters to act on and who does, after asking if that is due. Nothing on a dry run.
    async fn resolve(
        self,
        services: &Services,
        action: BatchAction,
    ) -> Result<Option<(Vec<Summary>, String)>> {
        let filter = Filter {
            ids: self.ids,
            ..self.filter.into_filter()
        };
        ensure!(
            self.all || filter != Filter::default(),
            Usage("name letters by id or by a filter, or pass --all".into())
        );
        let states = action.states();
        let letters = dead::list(
            &services.database,
            &filter.clone().by_default(states[0]),
            None,
        )
        .await?;
        if let Some(unknown) = filter
            .ids
            .iter()
            .find(|&&id| !letters.iter().any(|letter| letter.id == id))
        {
            bail!("nothing was done: no dead letter {unknown} matches; see `rightsd dead list`");
        }
        let due = letters
            .iter()
            .filter(|letter| states.contains(&letter.state));
        let listed = with_holds(services, due.cloned().collect()).await?;
        let holds = listed
            .iter()
            .map(|listed| listed.holds.len())
            .sum::<usize>();
        if self.dry_run {
            table(listed.iter().map(letter_row))?;
            say(format!(
                "Would {action} {}.",
                counted(listed.len(), "dead letter")
            ))?;
            return Ok(None);
        }
        if filter.ids.is_empty() && !listed.is_empty() && !self.yes {
            let letters = counted(listed.len(), "dead letter");
            let warning = match holds {
                0 => String::new(),
                _ => format!(
                    " That can end {}, and reopen what is held.",
                    counted(holds, "hold")
                ),
            };
            confirm(&format!("Really {action} {letters}?{warning}"))?;
        }
        Ok(Some((letters, self.actor.name())))
    }
}

pub async fn run(services: &Services, command: Command) -> Result<()> {
    let database = &services.database;
    match command {
        Command::List { filter, format } => {
            let filter = filter.into_filter().open_by_default();
            if format.json {
                let letters = dead::list(database, &filter, None).await?;
                format.print(&with_holds(services, letters).await?, |_| Ok(()))
            } else {
                list_by_cause(services, &filter).await
            }
        }
        Command::Show { id, body, format } => {
            let letter = dead::letter(database, id)
                .await?
                .with_context(|| format!("there is no dead letter {id}"))?;
            if body {
                files::write(Path::new("-"), &letter.body.bytes)
            } else {
                format.print(
                    &holds::of_letter(database, &services.settings.authz, letter).await?,
                    show,
                )
            }
        }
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
            let edit = edit
                .map(|path| publish::read_events(&[path], &services.settings))
                .transpose()?;
            let Some((letters, actor)) = selection.resolve(services, BatchAction::Replay).await?
            else {
                return Ok(());
            };
            let edit = match edit {
                Some(events) => Some(correction(services, &letters[0], events).await?),
                None => None,
            };
            let replay = Replay {
                database,
                broker: &services.broker,
                actor: &actor,
                force: reset_version.then_some(RESET_VERSION),
                edit: edit.as_deref().map(str::as_bytes),
            };
            let progress = Progress::new("replaying", letters.len() as u64);
            let sent = replay
                .send_all(&letters, rate, || progress.advance(1))
                .await
                .context("the letters that were not yet replayed stay open")?;
            drop(progress);
            summary("Replayed", sent, letters.len())
        }
        Command::Discard { selection, reason } => {
            let reason =
                non_blank(&reason).ok_or_else(|| Usage("--reason is blank; say why".into()))?;
            let Some((letters, actor)) = selection.resolve(services, BatchAction::Discard).await?
            else {
                return Ok(());
            };
            summary(
                "Discarded",
                refusals::discard(database, &letters, &actor, reason).await?,
                letters.len(),
            )
        }
        Command::Reopen(selection) => {
            let Some((letters, actor)) = selection.resolve(services, BatchAction::Reopen).await?
            else {
                return Ok(());
            };
            let progress = Progress::new("reopening", letters.len() as u64);
            let refusals = refusals::HoldOnRefusal(services.environment.clone());
            let reopened = refusals
                .reopen(&letters, &actor, || progress.advance(1))
                .await?;
            drop(progress);
            summary("Reopened", reopened, letters.len())
        }
    }
}

async fn correction(
    services: &Services,
    letter: &Summary,
    mut events: Vec<publish::Prepared>,
) -> Result<String> {
    ensure!(
        JobName::takes_events(&letter.job),
        "letter {} holds no event; publish a higher version of its dataset, then replay it as it \
         is",
        letter.id
    );
    let event = events
        .pop()
        .filter(|_| events.is_empty())
        .context("--edit takes a file with exactly one event")?;
    publish::fit_for_broker(services, event.text).await
}

fn summary(verb: &str, done: usize, selected: usize) -> Result<()> {
    let rest = if done < selected {
        format!(" {} had been dealt with already.", selected - done)
    } else {
        String::new()
    };
    say(format!("{verb} {}.{rest}", counted(done, "dead letter")))
}
