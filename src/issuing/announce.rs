//! Publishes what follows from a dataset's new versions.

use serde_json::json;

use crate::agreement::register::{Version, acceptance, index};
use crate::dataset::DatasetId;
use crate::environment::Environment;
use crate::event::AgreementGenerated;
use crate::event::jobs::JobName;
use crate::infra::Fault;
use crate::infra::postgres::{Client, kept_alive};
use crate::worker::Origin;

pub async fn announce(
    environment: &Environment,
    client: &mut Client,
    id: &DatasetId,
    origin: &Origin,
) -> Result<(), Fault> {
    let (transaction, topology) = (client.transaction().await?, environment.broker.topology());
    let pending = Version::lock_unannounced(&transaction, &environment.storage, id).await?;
    let Some(last) = pending.last() else {
        return Ok(());
    };
    let announcement = |version: &Version| {
        let event = json!({
            "specversion": "1.0",
            "id": version.event_id,
            "source": "/rightsd",
            "type": AgreementGenerated::TYPE,
            "subject": id,
            "time": version.created_at,
            "traceparent": origin.traceparent,
            "data": version.announced,
        });
        topology.result(
            AgreementGenerated::TYPE,
            &version.event_id.to_string(),
            event.to_string().into(),
            origin,
        )
    };
    let mut messages: Vec<_> = pending.iter().map(announcement).collect();
    // An acceptance that came early, and cannot be true, now becomes a dead letter in its job.
    for event in acceptance::take_contradicted(&transaction, id).await? {
        messages.push(topology.command(origin.lane, JobName::Acceptance.as_str(), event, origin));
    }
    kept_alive(&transaction, environment.broker.publish(&messages)).await?;
    index::mark_announced(&transaction, id, last.announced.number).await?;
    Ok(transaction.commit().await?)
}
