//! A queue of outcomes for a command that publishes events and waits for them.

use std::sync::Arc;

use futures_util::StreamExt;
use lapin::options::{BasicConsumeOptions, QueueDeclareOptions};
use lapin::{Channel, Consumer};
use serde::Deserialize;

use super::Broker;
use super::link::Link;
use super::outcome::{OutcomeData, OutcomeType};
use super::properties::short;
use crate::infra::{Dependency, Fault};

/// The queue goes with its connection.
pub struct OutcomeQueue {
    link: Arc<Link>,
    _channel: Channel,
    consumer: Consumer,
}

#[derive(Deserialize)]
pub struct Received {
    #[serde(skip)]
    pub key: String,
    #[serde(rename = "type")]
    pub kind: OutcomeType,
    pub subject: Option<String>,
    pub data: OutcomeData,
}

impl OutcomeQueue {
    /// Takes the outcomes whose routing keys match one of these patterns.
    pub async fn open(
        broker: &Broker,
        patterns: impl IntoIterator<Item = &str>,
    ) -> Result<Self, Fault> {
        let (link, exchange) = (broker.consuming.link().await?, broker.topology().outcomes());
        let channel = link.channel().await?;
        let queue = short(&format!("{exchange}.{}", uuid::Uuid::new_v4()));
        let own = QueueDeclareOptions::exclusive();
        link.ask(channel.queue_declare(queue.clone(), own, Default::default()))
            .await?;
        for pattern in patterns {
            let (queue, exchange) = (queue.clone(), short(&exchange));
            link.ask(channel.queue_bind(
                queue,
                exchange,
                short(pattern),
                Default::default(),
                Default::default(),
            ))
            .await?;
        }
        let unacknowledged = BasicConsumeOptions {
            no_ack: true,
            ..Default::default()
        };
        let consumer = link
            .ask(channel.basic_consume(queue, "".into(), unacknowledged, Default::default()))
            .await?;
        Ok(Self {
            link,
            _channel: channel,
            consumer,
        })
    }

    pub async fn next(&mut self) -> Result<Received, Fault> {
        loop {
            let next = self
                .link
                .lost
                .run_until_cancelled(self.consumer.next())
                .await;
            let lost = || Dependency::BROKER.unavailable("the connection is lost");
            let delivery = next.flatten().ok_or_else(lost)??;
            if let Ok(received) = serde_json::from_slice(&delivery.data) {
                let key = delivery.routing_key.to_string();
                return Ok(Received { key, ..received });
            }
        }
    }
}
