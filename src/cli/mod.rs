//! The `rightsd` command, with one file for each subcommand.
//!
//! A command talks to Postgres, the broker and storage itself, so it works while no worker runs.
//! The exit code is 1 for a failure, and 2 for a wrong call or setting.

mod agreements;
mod audit;
mod authz;
mod cc;
mod compare;
mod datasets;
mod dead;
mod doctor;
mod dspace;
mod explain;
mod files;
mod filter;
mod forms;
mod history;
mod output;
mod publish;
mod render;
mod schema;
mod site_audit;
mod status;
mod target;
mod texts;
mod what;
mod who;

use std::path::PathBuf;
use std::process::ExitCode;
use std::sync::Arc;

use anyhow::{Context, Result};
use clap::{CommandFactory, Parser, Subcommand};
use uuid::Uuid;

use self::output::say;
use crate::ErrorKind;
use crate::admin::Error;
use crate::app::{DEFAULTS, Services, Settings};
use crate::infra::setting::{BadSetting, Period};
use crate::infra::{Fault, Severity, logging, package};
use crate::jobs::Role;
use crate::text::printable;

/// Licence agreements, permissions and submission forms for research-data repositories
#[derive(Parser)]
#[command(name = "rightsd", version)]
struct Cli {
    /// A TOML file with settings, for the Debian package by default /etc/rightsd/rightsd.toml;
    /// RIGHTSD_SECTION__KEY variables win over it
    #[arg(long, short, global = true, value_name = "FILE", env = "RIGHTSD_CONFIG", value_parser = clap::value_parser!(std::ffi::OsString))]
    config: Option<std::ffi::OsString>,
    #[command(subcommand)]
    command: Command,
}

#[derive(Subcommand)]
enum Command {
    /// Run the worker and both listeners
    Run {
        /// Run only these, separated by commas; by default all
        #[arg(long, value_delimiter = ',', num_args = 1..)]
        roles: Vec<Role>,
        /// Run all but these
        #[arg(long, value_delimiter = ',', num_args = 1.., conflicts_with = "roles")]
        except: Vec<Role>,
    },
    /// Check events, publish them, and wait for their outcomes
    Publish(publish::Args),
    /// Show the backlog, retries, dead letters and waiting records
    Status(status::Args),
    /// Make one agreement, with no service running
    Render(render::Args),
    /// Find, show and erase the stored records
    #[command(subcommand)]
    Datasets(datasets::Command),
    /// List, fetch, compare, import, export, regenerate, verify and recover stored agreements
    #[command(subcommand)]
    Agreements(agreements::Command),
    /// List the archive's legal texts, and proof them
    #[command(subcommand)]
    Texts(texts::Command),
    /// Inspect, replay and discard dead letters
    #[command(subcommand)]
    Dead(dead::Command),
    /// List and accept the findings on files that are open by mistake
    #[command(subcommand)]
    Audit(audit::Command),
    /// Audit, check and follow a DSpace's database
    #[command(subcommand)]
    Dspace(dspace::Command),
    /// Explain, list, verify and rebuild permissions, and release a UUID
    #[command(subcommand)]
    Authz(authz::Command),
    /// Check and publish submission forms
    #[command(subcommand)]
    Forms(forms::Command),
    /// Refresh and inspect the Creative Commons catalogue
    #[command(subcommand)]
    Cc(cc::Command),
    /// Print a token for trying the API
    Token {
        #[arg(long, value_name = "UUID")]
        eperson: Uuid,
        /// A group that the token's bearer counts as a member of
        #[arg(long, value_name = "UUID")]
        special_group: Vec<Uuid>,
        #[arg(long, default_value = "1h")]
        lifetime: Period,
    },
    /// Check every dependency, and say how to fix what is wrong
    Doctor(doctor::Args),
    /// Bring the database's schema up to date
    Migrate,
    /// Print every setting with its default and its meaning
    Defaults,
    /// Write the built-in templates into a new folder, to start your own from
    Templates { folder: PathBuf },
    /// Print the AsyncAPI document, or the JSON Schema of one event type's data
    Schema(schema::Args),
    /// Print completions for a shell
    Completions { shell: clap_complete::Shell },
    /// Write a manual page for each command into a folder
    ManPages { folder: PathBuf },
}

#[derive(clap::Args)]
pub struct Actor {
    /// Who is doing this, for the log; by default your login name
    #[arg(long)]
    actor: Option<String>,
}

impl Actor {
    fn name(&self) -> String {
        let login = || {
            ["SUDO_USER", "USER", "LOGNAME"]
                .iter()
                .find_map(|name| std::env::var(name).ok())
        };
        self.actor
            .clone()
            .or_else(login)
            .unwrap_or_else(|| "someone (command line)".into())
    }
}

/// A wrong command line that clap itself cannot detect.
#[derive(Debug, thiserror::Error)]
#[error("{0}")]
struct Usage(String);

/// Runs the command line. Not a part of the library's interface.
pub fn main() -> ExitCode {
    let cli = Cli::parse();
    let finished = tokio::runtime::Runtime::new()
        .map_err(Into::into)
        .and_then(|runtime| {
            let finished = runtime.block_on(execute(cli));
            // A render whose message went back to the broker may still be running. Do not wait.
            runtime.shutdown_timeout(std::time::Duration::from_secs(1));
            finished
        });
    logging::flush();
    let Err(error) = finished else {
        return ExitCode::SUCCESS;
    };
    if error
        .downcast_ref::<std::io::Error>()
        .is_some_and(|error| error.kind() == std::io::ErrorKind::BrokenPipe)
    {
        return ExitCode::SUCCESS;
    }
    output::tell(
        format!("error: {error:#}")
            .lines()
            .map(printable)
            .collect::<Vec<_>>()
            .join("\n"),
    );
    let fault = match error.downcast_ref() {
        Some(Error::Fault(fault)) => Some(fault),
        _ => error.downcast_ref::<Fault>(),
    };
    let bad_setting = error.is::<BadSetting>()
        || fault.is_some_and(|fault| fault.severity == Severity::Foreign)
        || error
            .downcast_ref::<crate::Error>()
            .is_some_and(|error| error.kind() == ErrorKind::Settings);
    ExitCode::from(if bad_setting || error.is::<Usage>() {
        2
    } else {
        1
    })
}

async fn execute(Cli { config, command }: Cli) -> Result<()> {
    let is_worker = matches!(command, Command::Run { .. });
    let settings = || {
        let named = config.as_ref().filter(|path| !path.is_empty());
        let file = named.map(PathBuf::from).or_else(package::settings);
        let settings = Settings::load(file.as_deref())?;
        logging::init(&settings.log, is_worker)?;
        Ok::<_, BadSetting>(settings)
    };
    let mut connected = None;
    let mut services = || {
        Ok::<_, BadSetting>(
            connected
                .insert(Arc::new(Services::new(settings()?)?))
                .clone(),
        )
    };
    let finished = match command {
        Command::Run { roles, except } => crate::app::run(services()?, &roles, &except).await,
        Command::Publish(args) => publish::run(&*services()?, args).await,
        Command::Status(args) => status::run(&*services()?, args).await,
        Command::Render(args) => render::run(settings()?, args).await,
        Command::Agreements(command) => agreements::run(&*services()?, command).await,
        Command::Texts(command) => texts::run(&*services()?, command).await,
        Command::Datasets(command) => datasets::run(&*services()?, command).await,
        Command::Dead(command) => dead::run(&*services()?, command).await,
        Command::Audit(command) => audit::run(&*services()?, command).await,
        Command::Dspace(command) => dspace::run(&*services()?, command).await,
        Command::Authz(command) => authz::run(&*services()?, command).await,
        Command::Forms(command) => forms::run(&*services()?, command).await,
        Command::Cc(command) => cc::run(&*services()?, command).await,
        Command::Token {
            eperson,
            special_group,
            lifetime,
        } => say(settings()?.auth.sign(eperson, &special_group, lifetime.0)?),
        Command::Doctor(args) => doctor::run(&*services()?, args).await,
        Command::Migrate => match services()?.database.migrate().await?.as_slice() {
            [] => say("The schema is up to date."),
            applied => say(format!("Applied {}.", applied.join(", "))),
        },
        Command::Defaults => say(DEFAULTS.trim_end()),
        Command::Templates { folder } => files::export_templates(&folder),
        Command::Schema(args) => schema::print(&args),
        Command::Completions { shell } => {
            let mut script = Vec::new();
            clap_complete::generate(shell, &mut Cli::command(), "rightsd", &mut script);
            say(String::from_utf8_lossy(&script))
        }
        Command::ManPages { folder } => std::fs::create_dir_all(&folder)
            .and_then(|()| clap_mangen::generate_to(Cli::command(), &folder))
            .with_context(|| format!("cannot write into {}", folder.display())),
    };
    if let Some(services) = connected {
        services.broker.close().await;
    }
    finished
}

/// Says in the words of the command line what is wrong with a call.
fn in_flags(error: Error) -> anyhow::Error {
    match error {
        Error::NoSelection => {
            Usage("name letters by id or by a filter, or pass --all".into()).into()
        }
        Error::NoReason => Usage("--reason is blank; say why".into()).into(),
        other => other.into(),
    }
}
