//! An AMQP client that shares no code with the worker's.

use lapin::options::{BasicGetOptions, QueueDeclareOptions};
use lapin::types::FieldTable;
use lapin::{BasicProperties, Channel, Connection};
use serde_json::Value;

use super::block_on;

pub struct Amqp {
    _connection: Connection,
    pub channel: Channel,
    prefix: String,
}

impl Amqp {
    pub fn connect(url: &str, prefix: &str) -> Self {
        block_on(async {
            let connection = Connection::connect(url, Default::default()).await.unwrap();
            let channel = connection.create_channel().await.unwrap();
            channel.confirm_select(Default::default()).await.unwrap();
            Self {
                _connection: connection,
                channel,
                prefix: prefix.into(),
            }
        })
    }

    pub fn publish<'a>(&self, events: impl IntoIterator<Item = &'a Value>) {
        self.publish_with_prefix("", events);
    }

    pub fn publish_in_bulk<'a>(&self, events: impl IntoIterator<Item = &'a Value>) {
        self.publish_with_prefix("bulk.", events);
    }

    fn publish_with_prefix<'a>(&self, prefix: &str, events: impl IntoIterator<Item = &'a Value>) {
        self.publish_raw(events.into_iter().map(|event| {
            (
                format!("{prefix}{}", event["type"].as_str().unwrap()),
                event.to_string().into(),
                BasicProperties::default(),
            )
        }));
    }

    /// Each with its routing key, bytes and properties. Returns when all are confirmed.
    pub fn publish_raw(
        &self,
        messages: impl IntoIterator<Item = (impl AsRef<str>, Vec<u8>, BasicProperties)>,
    ) {
        block_on(async {
            let mut confirms = std::collections::VecDeque::new();
            for (key, body, properties) in messages {
                let properties = properties.with_delivery_mode(2);
                confirms.push_back(
                    self.channel
                        .basic_publish(
                            self.name("events"),
                            key.as_ref().into(),
                            Default::default(),
                            &body,
                            properties,
                        )
                        .await
                        .unwrap(),
                );
                if confirms.len() > 500 {
                    assert!(confirms.pop_front().unwrap().await.unwrap().is_ack());
                }
            }
            for confirm in confirms {
                assert!(confirm.await.unwrap().is_ack());
            }
        });
    }

    pub fn results(&self) -> Vec<Value> {
        self.take("results")
    }

    /// Makes a queue of this name, as a publisher would for the outcomes under that routing key.
    pub fn listen(&self, key: &str, arguments: FieldTable) {
        self.bind(key, "outcomes", key, arguments);
    }

    /// Makes the queue `all-notices`.
    pub fn listen_for_notices(&self) {
        self.bind("all-notices", "notices", "#", FieldTable::default());
    }

    fn bind(&self, queue: &str, exchange: &str, key: &str, arguments: FieldTable) {
        let (queue, exchange) = (self.name(queue), self.name(exchange));
        let channel = &self.channel;
        block_on(channel.queue_declare(queue.clone(), QueueDeclareOptions::durable(), arguments))
            .unwrap();
        block_on(channel.queue_bind(
            queue,
            exchange,
            key.into(),
            Default::default(),
            Default::default(),
        ))
        .unwrap();
    }

    /// Takes all that waits in a queue.
    pub fn take(&self, queue: &str) -> Vec<Value> {
        let next = || {
            block_on(
                self.channel
                    .basic_get(self.name(queue), BasicGetOptions { no_ack: true }),
            )
            .unwrap()
        };
        std::iter::from_fn(next)
            .map(|message| serde_json::from_slice(&message.data).unwrap())
            .collect()
    }

    pub fn depth(&self, queue: &str) -> u32 {
        block_on(self.channel.queue_declare(
            self.name(queue),
            QueueDeclareOptions::default().passive(),
            Default::default(),
        ))
        .unwrap()
        .message_count()
    }

    pub fn delete_queue(&self, queue: &str) {
        block_on(
            self.channel
                .queue_delete(self.name(queue), Default::default()),
        )
        .unwrap();
    }

    fn name(&self, name: &str) -> lapin::types::ShortString {
        format!("{}.{name}", self.prefix).into()
    }
}
