//! `rightsd authz`

use anyhow::{Result, bail, ensure};

use super::Actor;
use super::output::{Json, counted, progress, row, say, table};
use super::target::Target;
use crate::admin::finding;
use crate::admin::permissions::{self, feature};
use crate::app::Services;
use crate::authz::Feature;
use crate::authz::projection::former::Release;
use crate::authz::projection::maintenance::Mode;
use crate::text::Moment;

#[derive(clap::Subcommand)]
pub enum Command {
    /// Say why a user has or lacks a feature on an object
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
        /// As at the start of this day, or at this timestamp; by default now
        #[arg(long, value_name = "DAY")]
        on: Option<Moment>,
        #[command(flatten)]
        format: Json,
    },
    /// List who may open an object, through which groups, and from when until when
    Who {
        #[command(flatten)]
        target: Target,
        /// As at the start of this day, or at this timestamp; by default now
        #[arg(long, value_name = "DAY")]
        on: Option<Moment>,
        #[command(flatten)]
        format: Json,
    },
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
            let object = target.resolve(environment).await?;
            let viewer = finding::viewer(environment, eperson.as_deref(), &special_group).await?;
            super::explain::run(
                environment,
                object,
                feature,
                &viewer,
                environment.clock(on),
                format,
            )
            .await
        }
        Command::Who { target, on, format } => {
            super::who::run(
                environment,
                target.resolve(environment).await?,
                &environment.clock(on),
                format,
            )
            .await
        }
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
