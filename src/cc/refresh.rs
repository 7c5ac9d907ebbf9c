//! Replaces the stored catalogue from `cc.source`, wholly or not at all.

use std::time::Duration;

use jiff::{SignedDuration, Timestamp};
use tokio_postgres::types::Json;

use super::source::{Rejected, Source, Validators};
use super::{Catalogue, CcSettings, legal_tools, rest, store};
use crate::infra::Fault;
use crate::infra::metrics::metrics;
use crate::infra::postgres::{Database, Sql, kept_alive};
use crate::text::{printable, shorten};

/// How soon a failed refresh is due again, unless `cc.refresh_every` is sooner.
const RETRY_AFTER_FAILURE: Duration = Duration::from_secs(5 * 60);
/// The time limit of one refresh. Reading a REST service takes hundreds of requests.
const DEADLINE: Duration = Duration::from_secs(5 * 60);

metrics! {
    REFRESHES: IntCounterVec = "cc_refreshes_total" ["outcome"]
        "Refreshes of the catalogue, by outcome.";
}

pub fn init_metrics() {
    for outcome in ["replaced", "unchanged", "failed"] {
        REFRESHES.with_label_values(&[outcome]);
    }
}

#[derive(Debug, Clone, Copy, PartialEq)]
pub enum When {
    Now,
    IfDue,
}

#[derive(Debug, PartialEq, strum::IntoStaticStr)]
#[strum(serialize_all = "snake_case")]
pub enum Refreshed {
    Replaced,
    Unchanged,
    /// The last good catalogue stays in use.
    Failed(String),
    /// The source has asked, with `Retry-After`, for no requests until this time.
    Held(Timestamp),
    NotDue,
    NoSource,
}

pub async fn is_due(sql: &impl Sql, settings: &CcSettings) -> Result<bool, Fault> {
    let Some(source) = &settings.source else {
        return Ok(false);
    };
    let status = store::status(sql, settings).await?;
    let wait = match status.error {
        Some(_) => RETRY_AFTER_FAILURE.min(settings.refresh_every.0),
        None if status.source != source.as_str() => Duration::ZERO,
        None => settings.refresh_every.0,
    };
    let wait = SignedDuration::try_from(wait).unwrap_or(SignedDuration::MAX);
    Ok(status.hold_until.is_none()
        && status
            .attempted_at
            .is_none_or(|at| Timestamp::now().duration_since(at) >= wait))
}

pub async fn refresh(
    database: &Database,
    client: &reqwest::Client,
    settings: &CcSettings,
    when: When,
) -> Result<Refreshed, Fault> {
    let Some(url) = &settings.source else {
        return Ok(Refreshed::NoSource);
    };
    let mut connection = database.client().await?;
    let transaction = connection.transaction().await?;
    // A second worker waits for this lock, and then finds that no refresh is due.
    let row = transaction
        .one(
            "SELECT source, etag, last_modified FROM cc_catalogue FOR UPDATE",
            &[],
        )
        .await?;
    if let Some(until) = store::status(&transaction, settings).await?.hold_until {
        return Ok(Refreshed::Held(until));
    }
    if when == When::IfDue && !is_due(&transaction, settings).await? {
        return Ok(Refreshed::NotDue);
    }
    let same_source = row.try_get::<_, Option<&str>>("source")? == Some(url.as_str());
    let known = if same_source {
        Validators {
            etag: row.try_get("etag")?,
            last_modified: row.try_get("last_modified")?,
        }
    } else {
        Validators::default()
    };

    let fetching = tokio::time::timeout(DEADLINE, fetch(Source { client, url }, &known));
    let fetched = kept_alive(&transaction, fetching).await;
    let now = Timestamp::now();
    let refreshed = match fetched
        .unwrap_or_else(|_| Err(anyhow::anyhow!("the refresh took longer than {DEADLINE:?}")))
    {
        Ok(replacement) => {
            transaction
                .run(
                    "UPDATE cc_catalogue SET attempted_at = $1, refreshed_at = $1, error = NULL",
                    &[&now],
                )
                .await?;
            match replacement {
                None => Refreshed::Unchanged,
                Some((
                    catalogue,
                    Validators {
                        etag,
                        last_modified,
                    },
                )) => {
                    let replace = "
                        UPDATE cc_catalogue SET generation = generation + 1, catalogue = $1,
                            source = $2, etag = $3, last_modified = $4";
                    transaction
                        .run(
                            replace,
                            &[&Json(&catalogue), &url.as_str(), &etag, &last_modified],
                        )
                        .await?;
                    Refreshed::Replaced
                }
            }
        }
        Err(error) => {
            let hold_until = error
                .downcast_ref::<Rejected>()
                .and_then(|rejected| rejected.retry_after);
            let error = printable(&shorten(&crate::infra::describe(error.as_ref()), 500));
            tracing::warn!(
                error,
                "the CC catalogue was not refreshed; the last good one stays in use"
            );
            transaction
                .run(
                    "UPDATE cc_catalogue SET attempted_at = $1, error = $2, hold_until = $3",
                    &[&now, &error, &hold_until],
                )
                .await?;
            Refreshed::Failed(error)
        }
    };
    transaction.commit().await?;
    REFRESHES
        .with_label_values(&[<&str>::from(&refreshed)])
        .inc();
    Ok(refreshed)
}

/// The source's catalogue, or `None` if it is still the one that `known` came with.
async fn fetch(
    source: Source<'_>,
    known: &Validators,
) -> anyhow::Result<Option<(Catalogue, Validators)>> {
    Ok(match source.fetch(known).await? {
        // A service's root says nothing about whether its other routes have changed.
        Some((root, _)) if root.trim_start().starts_with('<') => {
            Some((rest::crawl(&source, &root).await?, Validators::default()))
        }
        Some((list, validators)) => Some((legal_tools::parse(&list)?, validators)),
        None => None,
    })
}
