//! Listing and verifying the register, and links to it. Importing, exporting, recovering and regenerating have a file each.

pub mod bag;
pub mod import;
pub mod manifest;
pub mod recover;
pub mod regenerate;

use std::time::Duration;

use jiff::Timestamp;
use serde::Serialize;

use super::{Error, Progress};
use crate::agreement::register::search::{Filter, Window};
use crate::agreement::register::verify::{self, Problem};
use crate::agreement::register::{Version, index};
use crate::dataset::DatasetId;
use crate::environment::Environment;
use crate::infra::{Fault, Severity};
use crate::issuing::{LinkKey, Offer};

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

/// Where the read API has the page for a link, below its base URL.
const ACCEPTANCE_PATH: &str = "/api/acceptance";

/// A link at which the depositor accepts a version.
#[derive(Serialize)]
#[serde(rename_all = "camelCase")]
pub struct Link {
    pub url: String,
    pub number: i32,
    pub expires_at: Timestamp,
}

/// Makes a link to the dataset's newest version.
pub async fn link(
    environment: &Environment,
    id: &DatasetId,
    key: &LinkKey,
    base: &str,
    lifetime: Duration,
) -> Result<Link, Error> {
    let offer = Offer::newest(environment, id).await?.ok_or_else(|| {
        Error::NotFound(format!(
            "{id} has no agreement, or its newest is erased or names no depositor; see `rightsd datasets show`"
        ))
    })?;
    let (token, expires_at) = offer.sign(key, lifetime);
    Ok(Link {
        url: format!("{base}{ACCEPTANCE_PATH}?token={token}"),
        number: offer.version.announced.number,
        expires_at,
    })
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
