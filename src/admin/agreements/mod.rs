//! Listing and verifying the register. Importing, exporting, recovering and regenerating have a file each.

pub mod bag;
pub mod import;
pub mod manifest;
pub mod recover;
pub mod regenerate;

use super::Progress;
use crate::agreement::register::search::{Filter, Window};
use crate::agreement::register::verify::{self, Problem};
use crate::agreement::register::{Version, index};
use crate::environment::Environment;
use crate::infra::{Fault, Severity};

/// Gives `take` the matching versions as they arrive, by dataset and number.
pub async fn each<E: From<Fault>>(
    environment: &Environment,
    filter: &Filter,
    window: &Window,
    take: impl FnMut(Version) -> Result<(), E>,
) -> Result<(), E> {
    let mut client = environment.database.client().await?;
    Version::search(&mut client, &environment.storage, filter, window, take).await
}

pub struct Verified {
    pub checked: u64,
    /// The problems of versions that have a row, and then those of objects that have none.
    pub problems: Vec<Problem>,
    pub of_rows: usize,
    /// Says so if the register is another installation's, as it is once Postgres has been lost.
    pub foreign: Option<Fault>,
}

pub async fn verify(environment: &Environment, progress: Progress<'_>) -> Result<Verified, Fault> {
    // Verifying only reads, and what it finds helps to tell a lost Postgres from a wrong setting.
    let marked = async {
        environment
            .is_register_marked(environment.identify().await?)
            .await
    };
    let foreign = match marked.await {
        Err(fault) if fault.severity != Severity::Foreign => return Err(fault),
        marked => marked.err(),
    };
    let (mut client, storage) = (environment.database.client().await?, &environment.storage);
    let (total, mut checked) = (index::count(&client).await? as u64, 0);
    let count = || {
        checked += 1;
        progress(checked, total);
    };
    let mut problems = verify::rows(&client, storage, count).await?;
    let of_rows = problems.len();
    problems.extend(verify::objects(&mut client, storage).await?);
    Ok(Verified {
        checked,
        problems,
        of_rows,
        foreign,
    })
}
