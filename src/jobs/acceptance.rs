//! Records that someone has accepted a version of an agreement.

use std::sync::Arc;

use jiff::{SignedDuration, Timestamp};

use crate::agreement::register::acceptance::{Acceptance, Recorded};
use crate::environment::Environment;
use crate::event::Event;
use crate::event::jobs::JobName;
use crate::infra::Dependency;
use crate::intake::{self, Intake};
use crate::text::Invalid;
use crate::worker::{Job, JobResult, Message, Outcome, Queue, Success};

pub struct RecordAcceptance(pub Arc<Environment>);

impl Job for RecordAcceptance {
    const QUEUE: Queue = JobName::Acceptance.queue();
    const NEEDS: &'static [Dependency] = &[
        Dependency::POSTGRES,
        Dependency::BROKER,
        Dependency::STORAGE,
    ];

    async fn run(&self, message: &Message) -> JobResult {
        let event = match intake::load(&self.0, message).await? {
            Event::Accepted(event) => event,
            other => return Intake::Event(other).forward(),
        };
        let acceptance = Acceptance {
            at: event.instant(&self.0.time_zone)?,
            dataset: event.dataset,
            number: event.number.0,
            by: event.by,
            sha256: event.sha256,
        };
        // A bare day, or a time without an offset, may be from a zone that is ahead.
        if acceptance.at.duration_since(Timestamp::now()) > SignedDuration::from_hours(24) {
            let problem = "it is in the future; correct it, or the publisher's clock";
            return Err(Invalid::new("data.at", problem).into());
        }
        self.0.claim_register().await?;
        let mut client = self.0.database.client().await?;
        let success = match acceptance
            .record(&mut client, &self.0.storage, &message.body)
            .await?
        {
            Recorded::New => Success::DONE,
            Recorded::Repeat => Success::OBSOLETE,
            Recorded::Erased => return Ok(Success::OBSOLETE),
            Recorded::BeforeDeposit(day) => {
                let problem = format!(
                    "it is years before the deposit of {day}; correct it, or the record's `submitted`"
                );
                return Err(Invalid::new("data.at", problem).into());
            }
            Recorded::Contradicted(actual) => {
                let problem = format!(
                    "version {} of {} has the SHA-256 {actual}, so another PDF was accepted; \
                     correct the number or the digest",
                    acceptance.number, acceptance.dataset
                );
                return Err(Invalid::new("data.sha256", problem).into());
            }
        };
        let outcome = match acceptance.is_early(&client).await? {
            true => Outcome::Waiting {
                missing: vec!["agreement".into()],
            },
            false => Outcome::Applied,
        };
        Ok(success.with_outcome(&message.origin, outcome))
    }
}
