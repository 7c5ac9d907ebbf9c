//! `rightsd agreements regenerate`

use anyhow::{Result, bail, ensure};

use crate::agreement::register::index;
use crate::app::Services;
use crate::cli::output::{Progress, counted, say};
use crate::dataset::DatasetId;
use crate::event::jobs::Command;
use crate::records::{self, RecordStatus};
use crate::worker::{Origin, dead};

/// With no ids, every dataset.
pub async fn run(services: &Services, ids: &[DatasetId], wait: bool) -> Result<()> {
    let client = services.database.client().await?;
    for id in ids {
        match records::status(&client, id).await? {
            None => bail!("nothing was queued: no dataset is named {id}"),
            Some(RecordStatus { deleted: true, .. }) => {
                bail!("nothing was queued: {id} is deleted")
            }
            Some(RecordStatus { missing, .. }) => {
                ensure!(
                    missing.is_empty(),
                    "nothing was queued: {id} waits for {}",
                    missing.join(", ")
                )
            }
        }
    }
    let (broker, origin, before) = (
        &services.broker,
        Origin::new(),
        index::count(&client).await?,
    );
    // A machine that only runs commands may not have the templates. The workers then choose.
    let generator = services.settings.generator();
    let templates = generator
        .map(|generator| generator.templates_digest())
        .unwrap_or_default();
    broker.declare().await?;
    let total = if ids.is_empty() {
        records::count_live(&client).await? as u64
    } else {
        ids.len() as u64
    };
    let progress = Progress::new("queueing", total);
    let (mut piece, mut queued) = (
        if ids.is_empty() {
            records::live_after(&client, "").await?
        } else {
            ids.to_vec()
        },
        0,
    );
    while let Some(last) = piece.last() {
        let command = |id| Command::Regenerate(id, &templates).message(broker.topology(), &origin);
        broker
            .publish(&piece.iter().map(command).collect::<Vec<_>>())
            .await?;
        queued += piece.len();
        progress.advance(piece.len());
        piece = if ids.is_empty() {
            records::live_after(&client, last.as_str()).await?
        } else {
            Vec::new()
        };
    }
    drop(progress);
    if !wait {
        return say(format!(
            "Queued {}. Only those whose printed content has changed get a new version; `rightsd \
             status --wait` waits for them.",
            counted(queued, "dataset")
        ));
    }
    // Waiting needs a connection too, and the pool may have only one.
    drop(client);
    let progress = Progress::new("regenerating", queued as u64);
    crate::cli::status::until_idle(services, |left| {
        progress.set((queued as u64).saturating_sub(left), queued as u64)
    })
    .await?;
    drop(progress);
    let client = services.database.client().await?;
    let made = index::count(&client).await? - before;
    say(format!(
        "Went through {}: {}.",
        counted(queued, "dataset"),
        counted(made, "new version")
    ))?;
    let failed = dead::count_caused_by(&client, &origin).await?;
    ensure!(
        failed == 0,
        "{} failed; see `rightsd dead list`",
        counted(failed, "dataset")
    );
    Ok(())
}
