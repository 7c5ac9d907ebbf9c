//! The two connections to RabbitMQ, each opened again whenever it is found closed.
//!
//! The broker blocks a connection that publishes while it is short of memory or disk. Consuming
//! has its own connection, so that acknowledgements still get through.

use std::sync::Arc;
use std::time::{Duration, Instant};

use lapin::options::{BasicPublishOptions, ConfirmSelectOptions};
use lapin::uri::AMQPUri;
use lapin::{Channel, Confirmation, Connection};
use secrecy::{ExposeSecret, SecretString};
use serde::Deserialize;
use tokio::sync::Mutex;
use tokio_util::sync::CancellationToken;

use super::message::{Properties, header, short};
use super::{Origin, Queue, Topology, WorkerSettings, transport};
use crate::infra::health::check;
use crate::infra::setting::BadSetting;
use crate::infra::tls::TlsSettings;
use crate::infra::{Dependency, Fault, describe};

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
}

impl Topology {
    pub fn event(&self, kind: &str, id: &str, body: Vec<u8>) -> Outgoing {
        Outgoing {
            exchange: self.events(),
            routing_key: kind.into(),
            body,
            properties: Properties::json(id),
        }
    }

    pub fn result(&self, kind: &str, id: &str, body: Vec<u8>, origin: &Origin) -> Outgoing {
        let properties = Properties::json(id).with(header::TRACEPARENT, &origin.traceparent);
        Outgoing {
            exchange: self.results(),
            routing_key: kind.into(),
            body,
            properties,
        }
    }

    pub fn command(&self, job: &str, body: Vec<u8>, origin: &Origin) -> Outgoing {
        Outgoing {
            exchange: self.jobs(),
            routing_key: job.into(),
            body,
            properties: origin.passed_on(),
        }
    }
}

pub struct Broker {
    uri: AMQPUri,
    private_authorities: Option<String>,
    topology: Topology,
    consuming: Mutex<Option<Arc<Link>>>,
    publishing: Mutex<Option<Arc<Link>>>,
    declared: Mutex<Option<Instant>>,
}

struct Link {
    connection: Connection,
    /// Cancelled when the connection is given up, which lapin may not notice for minutes.
    lost: CancellationToken,
    idle_channels: Mutex<Vec<Channel>>,
}

impl Broker {
    /// Connects only when first used.
    pub fn new(
        amqp: &AmqpSettings,
        tls: &TlsSettings,
        worker: &WorkerSettings,
        queues: &[Queue],
    ) -> Result<Self, BadSetting> {
        let mut uri: AMQPUri = amqp.url.expose_secret().trim().parse().map_err(|_| {
            BadSetting::new(
                "amqp.url",
                "write it as amqp://user:password@host:5672/vhost, or with amqps://",
            )
        })?;
        // To lapin a last slash names the empty virtual host; every other client takes the default.
        if uri.vhost.is_empty() {
            uri.vhost = "/".into();
        }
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
        let (consuming, publishing, declared) = Default::default();
        Ok(Self {
            uri,
            private_authorities: tls.private_pem()?,
            topology,
            consuming,
            publishing,
            declared,
        })
    }

    pub fn topology(&self) -> &Topology {
        &self.topology
    }

    async fn link(
        &self,
        slot: &Mutex<Option<Arc<Link>>>,
        purpose: &str,
    ) -> Result<Arc<Link>, Fault> {
        let mut slot = slot.lock().await;
        if let Some(link) = slot
            .as_ref()
            .filter(|link| link.connection.status().connected() && !link.lost.is_cancelled())
        {
            return Ok(link.clone());
        }
        let name = format!("rightsd {purpose}");
        let connection = answered(transport::connect(
            self.uri.clone(),
            &name,
            self.private_authorities.clone(),
        ))
        .await?;
        Ok(slot
            .insert(Arc::new(Link {
                connection,
                lost: CancellationToken::new(),
                idle_channels: Mutex::default(),
            }))
            .clone())
    }

    /// A channel to consume or inspect queues on, and a signal for the loss of its connection.
    pub(super) async fn channel(&self) -> Result<(Channel, CancellationToken), Fault> {
        let link = self.link(&self.consuming, "consuming").await?;
        let channel = answered(link.connection.create_channel())
            .await
            .inspect_err(|_| link.lost.cancel())?;
        Ok((channel, link.lost.clone()))
    }

    /// Declares the topology, unless that was done a moment ago.
    pub async fn declare(&self) -> Result<(), Fault> {
        let mut declared = self.declared.lock().await;
        if declared.is_none_or(|at| at.elapsed() > REDECLARE_AFTER) {
            let (channel, _) = self.channel().await?;
            answered(self.topology.declare(&channel)).await?;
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
        let link = self.publisher().await?;
        // One caller to a channel: lapin cannot say which message a return belongs to.
        let idle = link
            .idle_channels
            .lock()
            .await
            .pop()
            .filter(|channel| channel.status().connected());
        let sent = check(Dependency::BROKER, async {
            let channel = match idle {
                Some(channel) => channel,
                None => {
                    let channel = link.connection.create_channel().await?;
                    channel
                        .confirm_select(ConfirmSelectOptions::default())
                        .await?;
                    channel
                }
            };
            send(&channel, messages).await.map(|()| channel)
        });
        match sent.await {
            Ok(channel) => link.idle_channels.lock().await.push(channel),
            Err(fault) => {
                self.forget_topology().await;
                self.publisher().await?;
                link.lost.cancel();
                return Err(fault);
            }
        }
        Ok(())
    }

    async fn publisher(&self) -> Result<Arc<Link>, Fault> {
        let link = self.link(&self.publishing, "publishing").await?;
        if link.connection.status().blocked() {
            return Err(Dependency::BROKER
                .unavailable("it blocks publishers; clear its memory or disk alarm"));
        }
        Ok(link)
    }

    pub async fn probe(&self) -> Result<(), Fault> {
        self.channel().await?;
        self.declare().await?;
        self.publisher().await.map(drop)
    }

    /// Closes both connections properly, so that the broker logs no lost connection.
    pub async fn close(&self) {
        for slot in [&self.publishing, &self.consuming] {
            let goodbye = async {
                slot.lock()
                    .await
                    .take()?
                    .connection
                    .close(200, "OK".into())
                    .await
                    .ok()
            };
            let _ = tokio::time::timeout(Duration::from_secs(1), goodbye).await;
        }
    }
}

async fn send(channel: &Channel, messages: &[Outgoing]) -> Result<(), Fault> {
    let mandatory = BasicPublishOptions {
        mandatory: true,
        immediate: false,
    };
    let mut confirms = Vec::with_capacity(messages.len());
    for Outgoing {
        exchange,
        routing_key,
        body,
        properties,
    } in messages
    {
        confirms.push(
            channel
                .basic_publish(
                    short(exchange),
                    short(routing_key),
                    mandatory,
                    body,
                    properties.0.clone(),
                )
                .await?,
        );
    }
    for confirm in confirms {
        match confirm.await? {
            Confirmation::Ack(None) => {}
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

/// Waits for the broker's answer, but not for ever.
pub(super) async fn answered<T>(
    request: impl Future<Output = lapin::Result<T>>,
) -> Result<T, Fault> {
    check(Dependency::BROKER, async { Ok(request.await?) }).await
}

impl From<lapin::Error> for Fault {
    fn from(error: lapin::Error) -> Self {
        Dependency::BROKER.unavailable(describe(&error))
    }
}
