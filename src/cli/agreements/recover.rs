//! `rightsd agreements recover`

use anyhow::{Result, ensure};

use crate::agreement::register::{self, Folder, Folders};
use crate::app::Services;
use crate::cli::output::{Progress, counted, say};
use crate::infra::postgres::Client;
use crate::text::printable;

#[derive(Default)]
struct Tally {
    datasets: usize,
    adopted: usize,
    erasures: usize,
    set_aside: usize,
    problems: usize,
}

/// With an `actor`, PDFs that are no version are set aside in their name.
pub async fn run(services: &Services, actor: Option<String>) -> Result<()> {
    // The database may be a new one, or a dump from an older release.
    services.database.migrate().await?;
    let (mut client, mut folders) = (
        services.database.client().await?,
        Folders::new(&services.storage),
    );
    let (progress, mut tally) = (Progress::new("recovering", 0), Tally::default());
    while let Some(folder) = folders.next().await? {
        recover(services, &mut client, &folder, actor.as_deref(), &mut tally).await?;
        progress.advance(1);
    }
    drop(progress);
    say(format!(
        "Went through {} in {}: took in {} and {}, and set {} aside.",
        counted(tally.datasets, "dataset"),
        services.storage.root.url(),
        counted(tally.adopted, "agreement"),
        counted(tally.erasures, "erasure"),
        counted(tally.set_aside, "PDF"),
    ))?;
    ensure!(
        tally.problems == 0,
        "{} could not be taken in; the runbook says what to do",
        counted(tally.problems, "file")
    );
    Ok(())
}

async fn recover(
    services: &Services,
    client: &mut Client,
    folder: &Folder,
    actor: Option<&str>,
    tally: &mut Tally,
) -> Result<()> {
    let storage = &services.storage;
    let surplus = match register::identify(&*client, storage, folder).await? {
        None => {
            // These may well be versions, so they are never set aside.
            for name in folder.pdfs().filter(|name| !folder.foreign.contains(name)) {
                tally.problems += 1;
                let url = printable(&folder.location(storage, name).url());
                say(format!(
                    "{url}: it cannot be read, or is of another dataset than its folder"
                ))?;
            }
            folder.foreign.clone()
        }
        Some(id) => {
            let caught_up = crate::issuing::recover(client, storage, &id).await?;
            tally.datasets += 1;
            tally.adopted += caught_up.adopted;
            tally.erasures += caught_up.erasures.len();
            tally.problems += caught_up.unreadable.len();
            caught_up
                .unreadable
                .iter()
                .try_for_each(|fault| say(printable(&fault.message)))?;
            caught_up.surplus
        }
    };
    for name in surplus {
        let url = printable(&folder.location(storage, &name).url());
        if let Some(actor) = actor {
            register::set_aside(storage, folder, &name, actor).await?;
            tally.set_aside += 1;
            say(format!("{url}: set aside"))?;
        } else {
            tally.problems += 1;
            say(format!(
                "{url}: it is no version, or another PDF has its number; look at it, then pass \
                 --set-aside"
            ))?;
        }
    }
    Ok(())
}
