//! What the console and the JSON routes both do.

use std::sync::Arc;
use std::time::Duration;

use axum::response::{IntoResponse, Response};
use serde::{Deserialize, Serialize};

use super::holds::{self, WithHolds};
use super::{Ops, Refusal};
use crate::agreement::register::Version;
use crate::dataset::DatasetId;
use crate::forms::findings::{self, Listed};
use crate::records::{self, RecordStatus};
use crate::text::non_blank;
use crate::worker::dead::{self, Filter, Letter, Replay};

/// How long a request waits for its replay. A longer one goes on in the background.
const REPLAY_WAIT: Duration = Duration::from_secs(5);

/// What a letter's history says of a replay that accepts a version far below the stored one.
pub const RESET_VERSION: &str = "resetting the version";

#[derive(Debug, Serialize)]
pub struct Replayed {
    pub matched: usize,
    /// `None` while the replay is still going on.
    pub replayed: Option<usize>,
}

pub async fn replay(
    ops: Arc<Ops>,
    filter: &Filter,
    actor: String,
    reset_version: bool,
) -> Result<Replayed, Refusal> {
    let letters = dead::list(&ops.database, filter, None).await?;
    let matched = letters.len();
    let running = tokio::spawn(async move {
        let replay = Replay {
            database: &ops.database,
            broker: &ops.broker,
            actor: &actor,
            edit: None,
            force: reset_version.then_some(RESET_VERSION),
        };
        let sent = replay.send_all(&letters, Replay::USUAL_RATE, || {}).await;
        sent.inspect_err(|fault| tracing::warn!(error = %fault, "a replay stopped; the remaining letters stay open"))
    });
    let finished = tokio::time::timeout(REPLAY_WAIT, running)
        .await
        .ok()
        .and_then(Result::ok);
    Ok(Replayed {
        matched,
        replayed: finished.transpose()?,
    })
}

pub async fn discard(
    ops: &Ops,
    filter: &Filter,
    actor: &str,
    reason: &str,
) -> Result<u64, Refusal> {
    let reason =
        non_blank(reason).ok_or_else(|| Refusal::bad_request("Give a reason for discarding."))?;
    Ok(crate::jobs::refusals::discard(
        &ops.database,
        &dead::list(&ops.database, filter, None).await?,
        actor,
        reason,
    )
    .await?)
}

pub async fn letter(ops: &Ops, id: i64) -> Result<WithHolds<Letter>, Refusal> {
    let letter = dead::letter(&ops.database, id).await?;
    let letter = letter.ok_or_else(|| Refusal::not_found("dead letter"))?;
    Ok(holds::of_letter(&ops.database, &ops.authz, letter).await?)
}

#[derive(Deserialize)]
pub struct DatasetQuery {
    pub id: DatasetId,
    /// Which version to download; by default the newest.
    number: Option<i32>,
}

#[derive(Serialize)]
pub struct DatasetPage {
    id: DatasetId,
    #[serde(flatten)]
    status: RecordStatus,
    /// Newest first.
    agreements: Vec<Version>,
    findings: Vec<Listed>,
}

pub async fn dataset(ops: &Ops, id: DatasetId) -> Result<DatasetPage, Refusal> {
    let client = ops.database.client().await?;
    let status = records::status(&client, &id)
        .await?
        .ok_or_else(|| Refusal::not_found("dataset"))?;
    let agreements = Version::list(&client, &ops.storage, &id)
        .await?
        .into_iter()
        .rev()
        .collect();
    Ok(DatasetPage {
        findings: findings::list(&client, Some(&id), None).await?,
        id,
        status,
        agreements,
    })
}

pub async fn download(ops: &Ops, query: &DatasetQuery) -> Result<Response, Refusal> {
    let client = ops.database.client().await?;
    let version = Version::find(&client, &ops.storage, &query.id, query.number, None).await?;
    drop(client);
    let version = version.ok_or_else(|| Refusal::not_found("agreement"))?;
    let pdf = version.pdf.read(&ops.storage).await?;
    Ok((version.download_headers(), pdf).into_response())
}
