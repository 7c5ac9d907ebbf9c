//! Sends the commands again that a lost queue has taken with it, or an older worker has left.

use std::sync::Arc;
use std::time::Duration;

use crate::agreement::register::{deferred, due};
use crate::dataset::DatasetId;
use crate::environment::Environment;
use crate::event::jobs::{Command, JobName};
use crate::infra::supervisor::Supervisor;
use crate::infra::{Dependency, Fault};
use crate::worker::backlog::Queues;
use crate::worker::{Lane, Origin, activity};

const LOOK_EVERY: Duration = Duration::from_secs(2);

pub fn keep_resending(environment: Arc<Environment>, supervisor: &Supervisor) {
    const NEEDS: &[Dependency] = &[Dependency::POSTGRES, Dependency::BROKER];
    supervisor.repeat("resend", NEEDS, LOOK_EVERY, environment, resend);
}

/// A command is lost if its dataset is due while no job has it and its lane is empty.
async fn resend(environment: Arc<Environment>) -> Result<(), Fault> {
    let Environment {
        database, broker, ..
    } = &*environment;
    let send = async |datasets: Vec<DatasetId>, lane| {
        let origin = Origin::new().in_lane(lane);
        let command = |id| Command::Render(id).message(broker.topology(), &origin);
        broker
            .publish(&Vec::from_iter(datasets.iter().map(command)))
            .await
    };
    let mut client = database.client().await?;
    let transaction = client.transaction().await?;
    send(deferred::take_left(&transaction).await?, Lane::Usual).await?;
    transaction.commit().await?;
    drop(client);

    if !due::has_overdue(database).await? {
        return Ok(());
    }
    let (queues, jobs) = (Queues::read(broker).await?, JobName::TOWARDS_AGREEMENT);
    let towards = || queues.jobs.iter().filter(|queue| jobs.contains(&queue.job));
    let empty_lanes = match towards().any(|queue| queue.bulk > 0) {
        _ if towards().any(|queue| queue.queued > 0) => return Ok(()),
        true => &[Lane::Usual][..],
        false => &Lane::ALL,
    };
    // A command that has just left its queue shows with its worker's next heartbeat.
    tokio::time::sleep(LOOK_EVERY / 2).await;
    let in_hand = activity::subjects_in_hand(database, &jobs).await?;
    for &lane in empty_lanes {
        let lost = due::take_overdue(database, lane, &in_hand).await?;
        if !lost.is_empty() {
            tracing::warn!(
                datasets = lost.len(),
                "commands to render were lost, and are sent again"
            );
        }
        send(lost, lane).await?;
    }
    Ok(())
}
