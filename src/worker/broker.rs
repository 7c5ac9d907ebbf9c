//! Publishing to RabbitMQ, and the connections to it.
//!
//! The broker blocks a connection that publishes while it is short of memory or disk. Consuming
//! has its own connection, so that acknowledgements still get through. Declaring and counting have
//! a third, so that a slow answer to those does not cost the consumers theirs. Each queue that
//! is read in batches has one more, which is not read while that has many bytes in hand.

use std::collections::BTreeMap;
use std::sync::Arc;
use std::time::{Duration, Instant};

use lapin::options::{BasicPublishOptions, ConfirmSelectOptions};
use lapin::{Channel, Confirmation};
use secrecy::{ExposeSecret, SecretString};
use serde::Deserialize;
use tokio::sync::Mutex;
use uuid::Uuid;

use super::link::{Link, Slot};
use super::nodes::Nodes;
use super::properties::{Properties, header, short};
use super::{Lane, Origin, Queue, Topology, WorkerSettings};
use crate::infra::setting::BadSetting;
use crate::infra::tls::TlsSettings;
use crate::infra::{Dependency, Fault};

/// Declaring again this often brings back a binding or an exchange that someone deleted.
const REDECLARE_AFTER: Duration = Duration::from_secs(60);

#[derive(Debug, Clone, Deserialize)]
#[serde(deny_unknown_fields)]
pub struct AmqpSettings {
    url: SecretString,
    prefix: String,
}

/// A message to publish.
#[derive(Debug)]
pub struct Outgoing {
    pub(super) exchange: String,
    pub(super) routing_key: String,
    pub(super) body: Vec<u8>,
    pub(super) properties: Properties,
    /// Whether it goes to a queue that is not ours. If that is missing or full, the work goes on.
    pub(super) is_for_a_publisher: bool,
}

impl Outgoing {
    pub(super) fn new(exchange: String, key: &str, body: Vec<u8>, properties: Properties) -> Self {
        Self {
            exchange,
            routing_key: key.into(),
            body,
            properties,
            is_for_a_publisher: false,
        }
    }

    pub fn size(&self) -> usize {
        self.body.len()
    }
}

impl Topology {
    pub fn event(&self, lane: Lane, kind: &str, id: &str, body: Vec<u8>) -> Outgoing {
        Outgoing::new(self.events(), &lane.key(kind), body, Properties::json(id))
    }

    pub fn result(&self, kind: &str, id: &str, body: Vec<u8>, origin: &Origin) -> Outgoing {
        let properties = Properties::json(id).with(header::TRACEPARENT, &origin.traceparent);
        Outgoing::new(self.results(), kind, body, properties)
    }

    pub fn notice(&self, kind: &str, id: &str, body: Vec<u8>) -> Outgoing {
        Outgoing {
            is_for_a_publisher: true,
            ..Outgoing::new(self.notices(), kind, body, Properties::json(id))
        }
    }

    pub fn command(&self, lane: Lane, job: &str, body: Vec<u8>, origin: &Origin) -> Outgoing {
        Outgoing::new(self.jobs(), &lane.key(job), body, origin.passed_on())
    }
}

pub struct Broker {
    topology: Topology,
    nodes: Arc<Nodes>,
    pub(super) consuming: Arc<Slot>,
    /// The connections for batches, by the routing keys of their queues.
    batching: parking_lot::Mutex<BTreeMap<String, Arc<Slot>>>,
    pub(super) declaring: Slot,
    publishing: Slot,
    declared: Mutex<Option<Instant>>,
    /// The installation, once it is known, and whether the queues were found to be its own.
    owner: parking_lot::Mutex<Option<(Uuid, bool)>>,
}

impl Broker {
    /// Connects only when first used.
    pub fn new(
        amqp: &AmqpSettings,
        tls: &TlsSettings,
        worker: &WorkerSettings,
        queues: &[Queue],
    ) -> Result<Self, BadSetting> {
        let nodes = Arc::new(Nodes::new(amqp.url.expose_secret(), tls.private_pem()?)?);
        let plain = |b: u8| b.is_ascii_alphanumeric() || b".-_".contains(&b);
        if !(1..=100).contains(&amqp.prefix.len()) || !amqp.prefix.bytes().all(plain) {
            return Err(BadSetting::new(
                "amqp.prefix",
                "use 1 to 100 letters, digits, dots, dashes and underscores",
            ));
        }
        let delays = worker.retry_delays.iter().map(|delay| delay.0).collect();
        let topology = Topology {
            prefix: amqp.prefix.clone(),
            queues: queues.to_vec(),
            delays,
        };
        Ok(Self {
            topology,
            consuming: Slot::new("consuming", &nodes, None).into(),
            batching: Default::default(),
            declaring: Slot::new("declaring", &nodes, None),
            publishing: Slot::new("publishing", &nodes, None),
            declared: Mutex::default(),
            owner: Default::default(),
            nodes,
        })
    }

    /// The connection on which a job gets its batches in one lane.
    pub(super) fn batching(&self, job: &str, lane: Lane) -> Arc<Slot> {
        let name = match lane {
            Lane::Usual => "consuming batches",
            Lane::Bulk => "consuming bulk batches",
        };
        let new = || Slot::new(name, &self.nodes, Some(Default::default())).into();
        let mut all = self.batching.lock();
        all.entry(lane.key(job)).or_insert_with(new).clone()
    }

    pub fn topology(&self) -> &Topology {
        &self.topology
    }

    pub fn owner(&self) -> Option<Uuid> {
        self.owner.lock().map(|(id, _)| id)
    }

    /// From now on, declaring and publishing fail if the queues are another installation's.
    pub fn belong_to(&self, id: Uuid) {
        let mut owner = self.owner.lock();
        owner.take_if(|(former, _)| *former != id);
        owner.get_or_insert((id, false));
    }

    /// Gives the queues to this installation, whichever had them.
    pub async fn mark_anew(&self, id: Uuid) -> Result<(), Fault> {
        self.topology
            .delete_mark(&*self.declaring.link().await?)
            .await?;
        *self.owner.lock() = Some((id, false));
        self.declare().await
    }

    fn is_unchecked(&self) -> bool {
        matches!(*self.owner.lock(), Some((_, false)))
    }

    /// Declares the topology, unless that was done a moment ago.
    pub async fn declare(&self) -> Result<(), Fault> {
        let mut declared = self.declared.lock().await;
        if self.is_unchecked() || declared.is_none_or(|at| at.elapsed() > REDECLARE_AFTER) {
            let link = self.declaring.link().await?;
            if let Some(id) = self.owner() {
                self.topology.declare_mark(&link, id).await?;
                let mut owner = self.owner.lock();
                *owner = owner.map(|(own, _)| (own, own == id));
            }
            self.topology.declare(&link).await?;
            *declared = Some(Instant::now());
        }
        Ok(())
    }

    /// Makes the next [`Self::declare`] do its work.
    pub(super) async fn forget_topology(&self) {
        *self.declared.lock().await = None;
    }

    /// Returns once every message is in a queue, on disk.
    pub async fn publish(&self, messages: &[Outgoing]) -> Result<(), Fault> {
        if messages.is_empty() {
            return Ok(());
        }
        if self.is_unchecked() {
            self.declare().await?;
        }
        let link = self.publisher().await?;
        // One caller to a channel: lapin cannot say which message a return belongs to.
        let idle = link
            .idle_channels
            .lock()
            .await
            .pop()
            .filter(|channel| channel.status().connected());
        let sent = async {
            let channel = match idle {
                Some(channel) => channel,
                None => {
                    let channel = link.channel().await?;
                    link.ask(channel.confirm_select(ConfirmSelectOptions::default()))
                        .await?;
                    channel
                }
            };
            send(&link, &channel, messages).await.map(|()| channel)
        };
        match sent.await {
            Ok(channel) => link.idle_channels.lock().await.push(channel),
            Err(fault) => {
                self.forget_topology().await;
                link.give_up();
                return refuse_if_blocked(&link).and(Err(fault));
            }
        }
        Ok(())
    }

    async fn publisher(&self) -> Result<Arc<Link>, Fault> {
        let link = self.publishing.link().await?;
        refuse_if_blocked(&link).map(|()| link)
    }

    pub async fn connect(&self) -> Result<(), Fault> {
        self.consuming.link().await?.channel().await.map(drop)
    }

    pub async fn probe(&self) -> Result<(), Fault> {
        self.connect().await?;
        self.declare().await?;
        self.publisher().await.map(drop)
    }

    /// A node that has lost the majority of its cluster still answers the probe. It cannot confirm
    /// a message, so this sends one, to a queue that nobody reads.
    pub async fn probe_quorum(&self) -> Result<(), Fault> {
        let queue = self
            .topology
            .declare_scratch(&*self.declaring.link().await?)
            .await?;
        let message = [Outgoing::new(
            queue.clone(),
            &queue,
            "{}".into(),
            Properties::json("doctor"),
        )];
        // Under an alarm, the broker may take a connection's first message and block it only then.
        for _ in 0..2 {
            self.publish(&message).await?;
        }
        self.publisher().await.map(drop)
    }

    pub async fn close(&self) {
        let batching = Vec::from_iter(self.batching.lock().values().cloned());
        tokio::join!(
            self.publishing.close(),
            self.declaring.close(),
            futures_util::future::join_all(batching.iter().map(|slot| slot.close())),
            self.consuming.close()
        );
    }
}

fn refuse_if_blocked(link: &Link) -> Result<(), Fault> {
    if link.connection.status().blocked() {
        let problem = "it blocks publishers; clear its memory or disk alarm";
        return Err(Dependency::BROKER.unavailable(problem));
    }
    Ok(())
}

async fn send(link: &Link, channel: &Channel, messages: &[Outgoing]) -> Result<(), Fault> {
    let mut confirms = Vec::with_capacity(messages.len());
    for message in messages {
        let (exchange, key) = (short(&message.exchange), short(&message.routing_key));
        let properties = message.properties.0.clone();
        let options = BasicPublishOptions {
            mandatory: !message.is_for_a_publisher,
            immediate: false,
        };
        let sent = channel.basic_publish(exchange, key, options, &message.body, properties);
        confirms.push(link.ask(sent).await?);
    }
    for (confirm, message) in confirms.into_iter().zip(messages) {
        match link.ask(confirm).await? {
            Confirmation::Ack(None) => {}
            _ if message.is_for_a_publisher => {
                super::metrics::count_rejected_outcome();
                tracing::warn!(
                    key = message.routing_key,
                    "a publisher's queue has refused an outcome or a notice; it may be full"
                );
            }
            Confirmation::Ack(Some(_)) => {
                return Err(Dependency::BROKER.unavailable("a queue or binding is missing"));
            }
            _ => {
                return Err(Dependency::BROKER
                    .unavailable("it refused a message; a queue may be full or without quorum"));
            }
        }
    }
    Ok(())
}
