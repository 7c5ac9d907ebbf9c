//! Exchanges and queues, declared so that they mean the same on RabbitMQ 3.10 and 4.x.
//!
//! A queue cannot be declared again with other arguments, so the arguments here never change.

use std::collections::BTreeSet;
use std::iter::repeat;
use std::time::Duration;

use lapin::options::{ExchangeDeclareOptions, QueueBindOptions, QueueDeclareOptions};
use lapin::types::{AMQPValue, FieldTable};
use lapin::{Channel, ExchangeKind};
use uuid::Uuid;

use super::link::Link;
use super::{Job, Lane, Queue, dead};
use crate::infra::{Dependency, Fault, Severity};

/// 4.x drops a message after 20 deliveries by default, and 3.10 has no word for "no limit".
/// Outages and restarts cause deliveries too, so the worker counts crashes itself.
const DELIVERY_LIMIT: i64 = 1_000_000_000;

/// How long a message waits when other work has locked what it needs.
pub(super) const BUSY_DELAY: Duration = Duration::from_millis(500);

/// How long a result waits for a consumer.
const RESULT_RETENTION: Duration = Duration::from_secs(30 * 24 * 3600);

#[derive(Debug, Clone)]
pub struct Topology {
    pub(super) prefix: String,
    pub(super) queues: Vec<Queue>,
    pub(super) delays: Vec<Duration>,
}

impl Topology {
    /// Where publishers send events.
    pub fn events(&self) -> String {
        format!("{}.events", self.prefix)
    }

    /// An exchange and a queue for what the worker announces.
    pub fn results(&self) -> String {
        format!("{}.results", self.prefix)
    }

    /// Where the outcomes of events go. Each publisher binds a queue of its own.
    pub(super) fn outcomes(&self) -> String {
        format!("{}.outcomes", self.prefix)
    }

    /// Where the audit's notices go. Whoever wants them binds a queue of their own.
    pub(super) fn notices(&self) -> String {
        format!("{}.notices", self.prefix)
    }

    /// Reaches one of a job's queues by the job's name and the lane.
    pub(super) fn jobs(&self) -> String {
        format!("{}.jobs", self.prefix)
    }

    /// An exchange and a queue for dead letters on their way to Postgres.
    pub(super) fn dead(&self) -> String {
        format!("{}.dead", self.prefix)
    }

    /// An exchange and a queue for each delay, since messages expire only at a queue's head.
    pub(super) fn delay(&self, delay: Duration) -> String {
        format!("{}.delay.{}ms", self.prefix, delay.as_millis())
    }

    /// Every delay that has a queue, each once.
    pub(super) fn all_delays(&self) -> BTreeSet<Duration> {
        self.delays.iter().copied().chain([BUSY_DELAY]).collect()
    }

    /// The dead letters of both lanes share one queue.
    pub(super) fn lanes(job: &str) -> &'static [Lane] {
        match job == dead::Collect::QUEUE.job {
            true => &[Lane::Usual],
            false => &Lane::ALL,
        }
    }

    pub(super) fn queue(&self, job: &str, lane: Lane) -> String {
        if job == dead::Collect::QUEUE.job {
            self.dead()
        } else {
            format!("{}.job.{}", self.prefix, lane.key(job))
        }
    }

    pub(super) fn revokes(&self, job: &str) -> bool {
        self.queues
            .iter()
            .any(|queue| queue.job == job && queue.revokes)
    }

    /// Every job's name, that of the collector of dead letters last.
    pub fn job_names(&self) -> impl Iterator<Item = &'static str> {
        self.queues
            .iter()
            .map(|queue| queue.job)
            .chain([dead::Collect::QUEUE.job])
    }

    /// Declares an exchange and a short-lived queue that keeps one message. Returns their name.
    pub(super) async fn declare_scratch(&self, link: &Link) -> Result<String, Fault> {
        let name = format!("{}.doctor", self.prefix);
        let arguments = vec![
            ("x-max-length", AMQPValue::LongLongInt(1)),
            ("x-expires", AMQPValue::LongLongInt(60_000)),
        ];
        let declare = Declarer(link, link.channel().await?);
        declare
            .outlet(&name, ExchangeKind::Fanout, arguments)
            .await?;
        Ok(name)
    }

    /// An exchange that carries nothing. Its argument says whose queues these are.
    fn mark(&self) -> String {
        format!("{}.installation", self.prefix)
    }

    /// Marks the queues, or checks their mark: the broker refuses to declare it with another id.
    pub(super) async fn declare_mark(&self, link: &Link, id: Uuid) -> Result<(), Fault> {
        let (declare, mark) = (Declarer(link, link.channel().await?), self.mark());
        let owner = vec![text("alternate-exchange", &format!("{}.{id}", self.prefix))];
        match declare.exchange(&mark, ExchangeKind::Fanout, owner).await {
            Err(refusal) if refusal.message.contains("inequivalent arg") => {
                let problem = format!(
                    "the queues `{}.*` belong to another installation than postgres.url; change \
                 amqp.url or amqp.prefix. If Postgres was lost or restored, run `rightsd \
                 agreements recover`",
                    self.prefix
                );
                Err(Dependency::BROKER.fault(Severity::Foreign, problem))
            }
            declared => declared,
        }
    }

    pub(super) async fn delete_mark(&self, link: &Link) -> Result<(), Fault> {
        let channel = link.channel().await?;
        link.ask(channel.exchange_delete(self.mark().into(), Default::default()))
            .await
    }

    pub(super) async fn declare(&self, link: &Link) -> Result<(), Fault> {
        let declare = Declarer(link, link.channel().await?);
        declare
            .outlet(&self.dead(), ExchangeKind::Fanout, vec![])
            .await?;
        declare
            .outlet(
                &self.results(),
                ExchangeKind::Topic,
                vec![expiry(RESULT_RETENTION)],
            )
            .await?;

        for name in [self.outcomes(), self.notices()] {
            declare.exchange(&name, ExchangeKind::Topic, vec![]).await?;
        }
        declare
            .exchange(&self.jobs(), ExchangeKind::Direct, vec![])
            .await?;
        let in_both_lanes = || Lane::ALL.map(|lane| self.queues.iter().zip(repeat(lane)));
        for (queue, lane) in in_both_lanes().into_iter().flatten() {
            let name = self.queue(queue.job, lane);
            declare.queue(&name, dead_lettering(&self.dead())).await?;
            declare
                .bind(&name, &self.jobs(), &lane.key(queue.job))
                .await?;
        }
        for delay in self.all_delays() {
            let arguments = [dead_lettering(&self.jobs()), vec![expiry(delay)]].concat();
            declare
                .outlet(&self.delay(delay), ExchangeKind::Fanout, arguments)
                .await?;
        }

        // Publishers can send as soon as this exchange exists, so it comes after all the queues.
        declare
            .exchange(
                &self.events(),
                ExchangeKind::Topic,
                vec![text("alternate-exchange", &self.dead())],
            )
            .await?;
        for (queue, lane) in in_both_lanes().into_iter().flatten() {
            for key in queue.routing_keys {
                declare
                    .bind(&self.queue(queue.job, lane), &self.events(), &lane.key(key))
                    .await?;
            }
        }
        Ok(())
    }
}

type Arguments = Vec<(&'static str, AMQPValue)>;

fn text(name: &'static str, value: &str) -> (&'static str, AMQPValue) {
    (name, AMQPValue::LongString(value.into()))
}

fn expiry(after: Duration) -> (&'static str, AMQPValue) {
    (
        "x-message-ttl",
        AMQPValue::LongLongInt(after.as_millis() as i64),
    )
}

/// The queue arguments for dead-lettering. Without all three, the broker may lose a moved message.
fn dead_lettering(exchange: &str) -> Arguments {
    vec![
        text("x-dead-letter-exchange", exchange),
        text("x-dead-letter-strategy", "at-least-once"),
        text("x-overflow", "reject-publish"),
    ]
}

fn table(arguments: Arguments) -> FieldTable {
    let mut table = FieldTable::default();
    for (name, value) in arguments {
        table.insert(name.into(), value);
    }
    table
}

struct Declarer<'a>(&'a Link, Channel);

impl Declarer<'_> {
    async fn exchange(
        &self,
        name: &str,
        kind: ExchangeKind,
        arguments: Arguments,
    ) -> Result<(), Fault> {
        let durable = ExchangeDeclareOptions {
            durable: true,
            ..Default::default()
        };
        let Self(link, channel) = self;
        link.ask(channel.exchange_declare(name.into(), kind, durable, table(arguments)))
            .await
    }

    async fn queue(&self, name: &str, mut arguments: Arguments) -> Result<(), Fault> {
        arguments.extend([
            text("x-queue-type", "quorum"),
            ("x-delivery-limit", AMQPValue::LongLongInt(DELIVERY_LIMIT)),
        ]);
        let (Self(link, channel), durable) = (self, QueueDeclareOptions::durable());
        link.ask(channel.queue_declare(name.into(), durable, table(arguments)))
            .await
            .map(drop)
    }

    async fn bind(&self, queue: &str, exchange: &str, key: &str) -> Result<(), Fault> {
        let (Self(link, channel), options) = (self, QueueBindOptions::default());
        let bound = channel.queue_bind(
            queue.into(),
            exchange.into(),
            key.into(),
            options,
            table(vec![]),
        );
        link.ask(bound).await
    }

    /// An exchange, and a queue of the same name that takes all that it gets.
    async fn outlet(
        &self,
        name: &str,
        kind: ExchangeKind,
        arguments: Arguments,
    ) -> Result<(), Fault> {
        self.exchange(name, kind, vec![]).await?;
        self.queue(name, arguments).await?;
        self.bind(name, name, "#").await
    }
}
