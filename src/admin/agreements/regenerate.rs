//! Asks the workers to bring agreements up to the present texts, or shows what that would do.

use std::sync::Arc;

use crate::admin::{Error, Progress, Result, overview};
use crate::agreement::Generator;
use crate::agreement::register::{index, revisions};
use crate::dataset::{DatasetId, Key, TextName};
use crate::environment::Environment;
use crate::event::jobs::{Command, Regenerate};
use crate::infra::Severity;
use crate::issuing::{Issuer, Preview};
use crate::records;
use crate::worker::{Failure, Origin, dead};

/// The request for the revisions that the operator has, and the texts whose revision no worker has
/// run with. A machine that only runs commands may have other settings than the workers, so those
/// revisions are not imposed on them.
pub async fn request(
    environment: &Environment,
    generator: &Generator,
    text: Option<TextName>,
) -> Result<(Regenerate, Vec<TextName>)> {
    if let Some(Err(unknown)) = text.as_ref().map(|name| generator.text(name)) {
        return Err(Error::Invalid(unknown.problem));
    }
    let (mut asked, mut untried) = (
        Regenerate {
            text,
            ..Regenerate::default()
        },
        Vec::new(),
    );
    for text in generator.texts() {
        match revisions::read(&environment.storage, &text.digest).await {
            Ok(_) => drop(
                asked
                    .revisions
                    .insert(text.name.clone(), text.digest.clone()),
            ),
            Err(fault) if fault.severity == Severity::NotFound => untried.push(text.name.clone()),
            Err(fault) => return Err(fault.into()),
        }
    }
    Ok((asked, untried))
}

/// Refuses a dataset that can have no agreement. Returns how many datasets are chosen.
async fn count(environment: &Environment, ids: &[DatasetId]) -> Result<u64> {
    environment.identify().await?;
    let database = &environment.database;
    for id in ids {
        let record = records::load_keys(database, id, &[Key::Agreement]).await?;
        let problem = match records::status(database, id).await? {
            None => format!("no dataset is named {id}"),
            Some(status) if status.deleted => format!("{id} is deleted"),
            _ if record.agreement == Some(false) => format!("{id} has `\"agreement\": false`"),
            Some(status) if status.missing.is_empty() => continue,
            Some(status) => format!("{id} waits for {}", status.missing.join(", ")),
        };
        return Err(Error::Conflict(format!("nothing was queued: {problem}")));
    }
    Ok(match ids {
        [] => records::count_live(database).await? as u64,
        _ => ids.len() as u64,
    })
}

/// Gives `each` these datasets, or with no ids every dataset, a piece at a time. Returns how many.
async fn in_pieces<E: From<Error>>(
    environment: &Environment,
    ids: &[DatasetId],
    progress: Progress<'_>,
    mut each: impl AsyncFnMut(&[DatasetId]) -> Result<(), E>,
) -> Result<u64, E> {
    let (total, mut done) = (count(environment, ids).await?, 0);
    let after = async |last: &str| match ids {
        [] => Ok::<_, Error>(records::live_after(&environment.database, last).await?),
        _ => Ok(if last.is_empty() {
            ids.to_vec()
        } else {
            Vec::new()
        }),
    };
    let mut piece = after("").await?;
    while let Some(last) = piece.last() {
        each(&piece).await?;
        done += piece.len() as u64;
        progress(done, total);
        piece = after(last.as_str()).await?;
    }
    Ok(done)
}

/// Tells `each` of every dataset that would get a version, or why it could not get one. Returns
/// how many datasets were looked at.
pub async fn dry_run<E: From<Error>>(
    environment: &Arc<Environment>,
    generator: Arc<Generator>,
    ids: &[DatasetId],
    asked: &Regenerate,
    progress: Progress<'_>,
    mut each: impl FnMut(Result<Preview, String>) -> Result<(), E>,
) -> Result<u64, E> {
    let issuer = Issuer::new(environment.clone(), generator);
    let preview = async |piece: &[DatasetId]| {
        for id in piece {
            match issuer.preview(id, asked).await {
                Ok(preview) => preview.into_iter().map(Ok).try_for_each(&mut each)?,
                Err(Failure::Outage(fault)) => return Err(Error::from(fault).into()),
                Err(failure) => each(Err(format!("{id}: {failure}")))?,
            }
        }
        Ok(())
    };
    in_pieces(environment, ids, progress, preview).await
}

/// Asks for the agreement of a dataset that has none. One that has some keeps its text.
pub async fn first(environment: &Environment, id: &DatasetId) -> Result<()> {
    count(environment, std::slice::from_ref(id)).await?;
    let broker = &environment.broker;
    broker.declare().await?;
    let command = Command::Render(id).message(broker.topology(), &Origin::new());
    Ok(broker.publish(&[command]).await?)
}

pub struct Regeneration {
    pub queued: u64,
    origin: Origin,
    versions_before: i64,
}

impl Regeneration {
    /// Queues these datasets, or with no ids every dataset.
    pub async fn start(
        environment: &Environment,
        ids: &[DatasetId],
        asked: &Regenerate,
        progress: Progress<'_>,
    ) -> Result<Self> {
        let (broker, origin) = (&environment.broker, Origin::new());
        environment.identify().await?;
        let versions_before = index::count(&environment.database).await?;
        broker.declare().await?;
        let queue = async |piece: &[DatasetId]| {
            let command = |id| Command::Regenerate(id, asked).message(broker.topology(), &origin);
            let commands = Vec::from_iter(piece.iter().map(command));
            broker.publish(&commands).await.map_err(Error::from)
        };
        let queued = in_pieces(environment, ids, progress, queue).await?;
        Ok(Self {
            queued,
            origin,
            versions_before,
        })
    }

    /// Waits for the workers. Returns how many versions were made, and how many datasets failed.
    pub async fn finish(
        &self,
        environment: &Environment,
        progress: Progress<'_>,
    ) -> Result<(i64, i64)> {
        let done = |left| progress(self.queued.saturating_sub(left), self.queued);
        overview::until_idle(environment, done).await?;
        let client = environment.database.client().await?;
        let made = index::count(&client).await? - self.versions_before;
        Ok((made, dead::count_caused_by(&client, &self.origin).await?))
    }
}
