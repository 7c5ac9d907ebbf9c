//! `rightsd cc`

use anyhow::{Result, bail};
use serde_json::json;

use super::output::{Json, row, say, table, time};
use crate::app::Services;
use crate::cc::refresh::{Refreshed, When};
use crate::infra::setting::BadSetting;

#[derive(clap::Subcommand)]
pub enum Command {
    /// Refresh the catalogue from cc.source now
    Refresh,
    /// Show where the catalogue in use came from, and how the last refresh went
    Status(Json),
}

pub async fn run(services: &Services, command: Command) -> Result<()> {
    match command {
        Command::Refresh => match services.refresh_catalogue(When::Now).await? {
            Refreshed::Replaced => say("The catalogue is refreshed."),
            Refreshed::Unchanged | Refreshed::NotDue => say("The source has not changed."),
            Refreshed::Failed(error) => bail!("{error}\nThe last good catalogue stays in use."),
            Refreshed::Held(until) => bail!(
                "the source has asked to be left alone until {}",
                time(until)
            ),
            Refreshed::NoSource => bail!(BadSetting::new(
                "cc.source",
                "set it to refresh from; without it the built-in catalogue serves"
            )),
        },
        Command::Status(format) => {
            let (status, (classes, licenses)) = crate::admin::overview::catalogue(services).await?;
            let mut document = json!(status);
            (document["classes"], document["licenses"]) = (classes.into(), licenses.into());
            format.print(&document, |_| {
                let when = |moment: Option<_>| moment.map_or("never".into(), time);
                let usual = [
                    row!["Source", status.source],
                    row!["Holds", format!("{classes} classes, {licenses} licences")],
                    row!["Refreshed", when(status.refreshed_at)],
                    row!["Last tried", when(status.attempted_at)],
                ];
                let trouble = status
                    .error
                    .iter()
                    .map(|error| row!["Failed", error])
                    .chain(
                        status
                            .hold_until
                            .map(|until| row!["Held until", time(until)]),
                    );
                table(usual.into_iter().chain(trouble))
            })
        }
    }
}
