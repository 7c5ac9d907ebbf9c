//! `rightsd authz`

use anyhow::{Result, bail, ensure};

use super::Actor;
use super::output::{Json, counted, progress, row, say, table};
use super::target::{On, Target};
use crate::admin::finding;
use crate::admin::permissions::{self, feature};
use crate::app::Services;
use crate::authz::Feature;
use crate::authz::projection::former::Release;
use crate::authz::projection::maintenance::Mode;

#[derive(clap::Subcommand)]
pub enum Command {
    /// Say why a user has or lacks a feature on an object
    #[command(group = one_of(&["object", "dataset"]))]
    Explain {
        #[command(flatten)]
        target: Target,
        /// Such as canDownload
        #[arg(long, value_parser = feature)]
        feature: &'static Feature,
        /// An e-mail address, a name or a UUID; by default the anonymous user
        #[arg(long, value_name = "PERSON")]
        eperson: Option<String>,
        /// A group that the user has for the session, by its name or UUID
        #[arg(long, value_name = "GROUP")]
        special_group: Vec<String>,
        #[command(flatten)]
        on: On,
        #[command(flatten)]
        format: Json,
    },
    /// List who may open an object, through which groups, and from when until when
    #[command(group = one_of(&["object", "dataset"]))]
    Who {
        #[command(flatten)]
        target: Target,
        #[command(flatten)]
        on: On,
        #[command(flatten)]
        format: Json,
    },
    /// List all that a person or a group may read, submit to, review or administer beyond what everyone may
    #[command(group = one_of(&["eperson", "group"]))]
    What(super::what::Args),
    /// Show what changed for an object, a dataset, a person or a group, and when a file was public
    #[command(group = one_of(&["object", "dataset", "eperson", "group"]))]
    History(super::history::Args),
    /// Give a UUID that a dataset once named back to its own READ policies
    Release {
        /// The object's UUID, or whatever else `explain` takes
        object: String,
        #[command(flatten)]
        actor: Actor,
    },
    /// Compare the projection with the objects, groups and records that it is derived from
    Verify(Json),
    /// Derive the projection again, while workers and reads go on
    Rebuild,
}

fn one_of(options: &[&'static str]) -> clap::ArgGroup {
    clap::ArgGroup::new("about").args(options).required(true)
}

pub async fn run(services: &Services, command: Command) -> Result<()> {
    let environment = &services.environment;
    services.load_site().await?;
    match command {
        Command::Explain {
            target,
            feature,
            eperson,
            special_group,
            on,
            format,
        } => {
            let when = on.when(environment).await?;
            let object = target.resolve(environment, &when).await?;
            let viewer = finding::viewer(environment, eperson.as_deref(), &special_group).await?;
            super::explain::run(environment, object, feature, &viewer, &when, format).await
        }
        Command::Who { target, on, format } => {
            let when = on.when(environment).await?;
            let object = target.resolve(environment, &when).await?;
            super::who::run(environment, object, &when, format).await
        }
        Command::What(args) => super::what::run(environment, args).await,
        Command::History(args) => super::history::run(environment, args).await,
        Command::Release { object, actor } => {
            let uuid = finding::Target::Object(object)
                .resolve(environment, None)
                .await?;
            match permissions::release(services, uuid, &actor.name()).await? {
                Release::Released => say(format!(
                    "Released {uuid}: its own policies now decide who reads it."
                )),
                Release::NotNamed => say(format!(
                    "No dataset has named {uuid}, or it is released already."
                )),
                Release::Claimed(datasets) => bail!(
                    "nothing was done: the record of {} names {uuid} now; publish it without that \
                     UUID first",
                    datasets.join(" and ")
                ),
            }
        }
        Command::Verify(format) => {
            let verification =
                permissions::verify(services, Mode::Compare, &progress("verifying")).await?;
            let (contested, contests) = permissions::contests(services).await?;
            format.print(&verification.differing, |differing| {
                table(differing.iter().map(|input| row!["differs", input]))?;
                table(
                    contests.iter().map(|contest| {
                        row!["contested", contest.uuid, contest.datasets.join(", ")]
                    }),
                )?;
                say(format!(
                    "Checked {}: {} differ, {} contested.",
                    counted(verification.checked, "input"),
                    differing.len(),
                    counted(contested, "UUID")
                ))
            })?;
            ensure!(
                verification.differing.is_empty(),
                "the projection differs from its inputs; `rightsd authz rebuild` fixes it"
            );
            Ok(())
        }
        Command::Rebuild => {
            let verification =
                permissions::verify(services, Mode::Write, &progress("rebuilding")).await?;
            say(format!(
                "Derived {} again, and fixed {}.",
                counted(verification.checked, "input"),
                verification.differing.len()
            ))
        }
    }
}
