//! The job that moves dead letters from their queue into Postgres, and tells their publishers.

use std::sync::Arc;

use jiff::Timestamp;

use super::{NO_JOB, Observer, Refused, digest, storable, stored_properties, words};
use crate::infra::postgres::{Database, Sql};
use crate::infra::{Dependency, compute};
use crate::worker::properties::header;
use crate::worker::{
    ErrorClass, Job, JobResult, Lane, Message, Origin, Outcome, Problem, Queue, Refusal, Success,
};

pub struct Collect {
    pub database: Database,
    pub observer: Arc<dyn Observer>,
}

impl Job for Collect {
    const QUEUE: Queue = Queue {
        job: "dead-letters",
        routing_keys: &[],
        revokes: false,
    };
    const NEEDS: &'static [Dependency] = &[Dependency::POSTGRES];
    const CONCURRENCY: usize = 2;

    async fn run(&self, message: &Message) -> JobResult {
        let Diagnosis { job, problem } = Diagnosis::of(message);
        let Problem {
            class,
            cause,
            reason,
            field,
        } = problem;
        // What has crashed a job or made one panic is not read any further.
        let is_readable = !matches!(class, ErrorClass::Crash | ErrorClass::Panic);
        let (mut origin, body) = (
            message.origin.clone(),
            is_readable.then(|| message.body.clone()),
        );
        let (origin, words) = compute(move || {
            if let Some(body) = &body {
                origin = origin.salvaged(body);
            }
            let words = words::of(
                origin.subject.as_deref(),
                &origin.event_id,
                &body.unwrap_or_default(),
            );
            (origin, words)
        })
        .await;
        let header = |name| message.properties.header(name).map(storable);
        let routing_key = storable(message.whole_routing_key());
        let digest = digest(&job, message);
        let refused = Refused {
            message,
            letter: &digest,
            job: &job,
            class,
        };
        if self.observer.is_erased(refused).await? {
            return self.take_back(&digest, &origin).await;
        }
        // No job has failed on what the broker sends here itself, so nobody has been told yet. And
        // a discard while this failure was on its way here has undone what the observer did.
        let discarded = "
            SELECT FROM dead_letter
            WHERE digest = $1 AND state = 'discarded' AND failure_id IS DISTINCT FROM $2";
        let failure_id = header(header::FAILURE_ID);
        let discarded = self
            .database
            .row(discarded, &[&digest, &failure_id])
            .await?;
        if message.fresh || header(header::FAILURE_JOB).is_none() || discarded.is_some() {
            self.observer.refused(refused).await?;
        }
        let failed_at = header(header::FAILURE_TIME)
            .and_then(|time| time.parse().ok())
            .unwrap_or_else(Timestamp::now);
        let (body, properties) = message.as_kept();
        let properties = match &origin.reply {
            Some(reply) => properties
                .clone()
                .with(header::REPLY, &serde_json::json!(reply).to_string()),
            None => properties.clone(),
        };

        // The broker may deliver one failure twice. The second time it has the stored `failure_id`
        // and is ignored, or it would reopen a letter that has been replayed meanwhile.
        let upsert = "
            INSERT INTO dead_letter AS known (digest, failure_id, job, class, cause, reason,
                attempts, first_failed_at, failed_at, routing_key, event_type, event_id, subject,
                body, properties, words)
            VALUES ($1, $2, $3, $4, $5, $6, $7, $8, $8, $9, $10, $11, $12, $13, $14, $15)
            ON CONFLICT (digest) DO UPDATE
            SET state = 'open', failure_id = $2, job = $3, class = $4, cause = $5, reason = $6,
                attempts = known.attempts + $7, failures = known.failures + 1, failed_at = $8,
                event_id = $11, words = $15
            WHERE NOT known.erased AND ($2 IS NULL OR known.failure_id IS DISTINCT FROM $2)
            RETURNING id";
        let stored = self
            .database
            .value_if_any(
                upsert,
                &[
                    &digest,
                    &failure_id,
                    &storable(&job),
                    &class,
                    &storable(cause),
                    &storable(&reason),
                    &(message.attempts().min(u16::MAX.into()) as i32),
                    &failed_at,
                    &routing_key,
                    origin.event_type.as_ref().unwrap_or(&routing_key),
                    &origin.event_id,
                    &origin.subject,
                    body,
                    &stored_properties::encode(&properties),
                    &words,
                ],
            )
            .await?;
        // An erasure that was committed meanwhile may not have seen this letter.
        if self.observer.is_erased(refused).await? {
            return self.take_back(&digest, &origin).await;
        }
        let held = self.observer.stored(&digest).await?;
        let success = stored.map_or(Success::OBSOLETE, |_: i64| Success::DONE);
        if origin.reply.is_none() {
            return Ok(success);
        }
        // The publisher is told of a failure that comes twice too: the first may have died untold.
        let query = "SELECT id FROM dead_letter WHERE digest = $1";
        let letter = self.database.value(query, &[&digest]).await?;
        let refusal = Refusal {
            field,
            reason,
            class,
            held,
            letter,
        };
        Ok(success.with_outcome(&origin, Outcome::Refused(refusal)))
    }
}

impl Collect {
    /// Removes what a message that repeats erased data has left: its letter's contents and its
    /// hold.
    async fn take_back(&self, digest: &str, origin: &Origin) -> JobResult {
        let query = "SELECT id FROM dead_letter WHERE digest = $1 AND NOT erased";
        let letters: Vec<i64> = self.database.values(query, &[&digest]).await?;
        super::erase(&self.database, &letters, None, "rightsd").await?;
        self.observer.resolved(digest).await?;
        Ok(Success::OBSOLETE.with_outcome(
            origin,
            Outcome::Skipped {
                stored_version: None,
            },
        ))
    }
}

struct Diagnosis {
    job: String,
    problem: Problem,
}

impl Diagnosis {
    fn of(message: &Message) -> Self {
        let header = |name| message.properties.header(name);
        if message.fresh {
            let reason = format!(
                "no job takes the routing key `{}`; publish with the event's type as the key",
                message.whole_routing_key()
            );
            let problem = ErrorClass::Unroutable.problem("no job takes its routing key", reason);
            return Self {
                job: NO_JOB.into(),
                problem: problem.at("type"),
            };
        }
        if let Some(job) = header(header::FAILURE_JOB) {
            let problem = Problem {
                // A newer release may know more classes.
                class: header(header::FAILURE_CLASS)
                    .and_then(|class| class.parse().ok())
                    .unwrap_or(ErrorClass::Invalid),
                cause: header(header::FAILURE_CAUSE).unwrap_or_default(),
                reason: header(header::FAILURE_REASON).unwrap_or_default(),
                field: header(header::FAILURE_FIELD).filter(|field| !field.is_empty()),
            };
            return Self { job, problem };
        }
        // The broker itself took it out of a job's queue.
        let (queue, why) = message.properties.last_death().unwrap_or_default();
        let class = match why == "delivery_limit" {
            true => ErrorClass::Crash,
            false => ErrorClass::Expired,
        };
        let reason = format!(
            "the broker removed it from its queue ({why}); check its `expiration` and the \
             broker's policies"
        );
        Self {
            job: queue
                .rsplit_once(".job.")
                .map_or(NO_JOB, |(_, key)| Lane::split(key).1)
                .into(),
            problem: class.problem("the broker gave it up", reason),
        }
    }
}
