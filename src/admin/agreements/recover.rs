//! Rebuilds the index in Postgres from storage.

use crate::admin::Progress;
use crate::agreement::register::{self, Folders};
use crate::environment::Environment;
use crate::infra::Fault;
use crate::issuing;

#[derive(Default)]
pub struct Recovered {
    pub datasets: usize,
    pub adopted: usize,
    pub erasures: usize,
    /// The URLs of the PDFs that were set aside.
    pub set_aside: Vec<String>,
    /// What could not be taken in, each with its URL and the reason.
    pub problems: Vec<String>,
}

/// Recovers every folder. With an `actor`, PDFs that are no version are set aside in that name.
pub async fn recover(
    environment: &Environment,
    actor: Option<&str>,
    is_new_installation: bool,
    progress: Progress<'_>,
) -> Result<Recovered, Fault> {
    let Environment {
        database, storage, ..
    } = environment;
    // The database may be a new one, or a dump from an older release.
    database.migrate().await?;
    match is_new_installation {
        true => environment.start_new_installation().await?,
        false => environment.recover_installation().await?,
    }
    let (mut client, mut folders) = (database.client().await?, Folders::new(storage));
    let mut all = Recovered::default();
    while let Some(folder) = folders.next().await? {
        let url = |name: &str| folder.location(storage, name).url();
        let mut surplus = folder.foreign.clone();
        if let Some(id) = register::identify(&client, storage, &folder).await? {
            let caught_up = issuing::recover(&mut client, storage, &id).await?;
            all.datasets += 1;
            all.adopted += caught_up.adopted;
            all.erasures += caught_up.erasures.len();
            let unreadable = caught_up.unreadable.into_iter();
            all.problems.extend(unreadable.map(|fault| fault.message));
            surplus = caught_up.surplus;
        } else {
            // These may well be versions, so they are never set aside.
            let problem = "it cannot be read, or is of another dataset than its folder";
            let numbered = folder.pdfs().filter(|name| !surplus.contains(name));
            all.problems
                .extend(numbered.map(|name| format!("{}: {problem}", url(name))));
        }
        for name in surplus {
            let Some(actor) = actor else {
                let problem = "it is no version, or another PDF has its number; look at it, then \
                               pass --set-aside";
                all.problems.push(format!("{}: {problem}", url(&name)));
                continue;
            };
            register::set_aside(storage, &folder, &name, actor).await?;
            all.set_aside.push(url(&name));
        }
        progress(all.datasets as u64, 0);
    }
    Ok(all)
}
