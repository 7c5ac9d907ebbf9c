//! One connection to RabbitMQ, opened again whenever it is found closed or was given up.
//!
//! A request that gets no answer cannot be taken back. The broker may still carry it out, and a
//! consumer that nobody reads then keeps its messages for half an hour. So a request that times out
//! closes the socket, which ends all that belongs to the connection.

use std::sync::Arc;
use std::time::Duration;

use lapin::{Channel, Connection};
use tokio::sync::Mutex;
use tokio::time::timeout;
use tokio_util::sync::CancellationToken;

use super::nodes::Nodes;
use super::transport::Allowance;
use crate::infra::{Dependency, Fault, describe};

/// How long to wait for an answer. It is below a probe's deadline, so no probe abandons a request.
const NO_ANSWER: Duration = Duration::from_secs(10);

pub struct Link {
    pub connection: Connection,
    /// Cancelling it closes the socket.
    pub lost: CancellationToken,
    pub idle_channels: Mutex<Vec<Channel>>,
}

impl Link {
    /// Waits for the broker's answer, and gives up the connection if none comes.
    pub async fn ask<T>(
        &self,
        request: impl Future<Output = lapin::Result<T>>,
    ) -> Result<T, Fault> {
        match timeout(NO_ANSWER, self.lost.run_until_cancelled(request)).await {
            Ok(Some(answer)) => Ok(answer?),
            Ok(None) => Err(Dependency::BROKER.unavailable("the connection is lost")),
            Err(_) => {
                self.give_up();
                Err(Dependency::BROKER.unavailable(format!("no answer in {NO_ANSWER:?}")))
            }
        }
    }

    pub async fn channel(&self) -> Result<Channel, Fault> {
        // Any failure gives up the connection, even a refusal because no channel number is free.
        let opened = self.ask(self.connection.create_channel()).await;
        opened.inspect_err(|_| self.give_up())
    }

    /// Closes the connection, unless it is blocked: a new one would only look well until it sent.
    pub fn give_up(&self) {
        if !self.connection.status().blocked() {
            self.lost.cancel();
        }
    }
}

/// Holds the link for one purpose.
pub struct Slot {
    purpose: &'static str,
    nodes: Arc<Nodes>,
    pub allowance: Option<Allowance>,
    /// The link, and which of the nodes it goes to.
    state: Mutex<(Option<Arc<Link>>, usize)>,
}

impl Slot {
    pub fn new(purpose: &'static str, nodes: &Arc<Nodes>, allowance: Option<Allowance>) -> Self {
        Self {
            allowance,
            purpose,
            nodes: nodes.clone(),
            state: Mutex::default(),
        }
    }

    /// Returns the link, and connects if need be. After a loss it tries the next node first, since
    /// the last one may accept connections and still be cut off from its cluster.
    pub async fn link(&self) -> Result<Arc<Link>, Fault> {
        let (slot, node) = &mut *self.state.lock().await;
        if let Some(link) = slot.take() {
            if link.connection.status().connected() && !link.lost.is_cancelled() {
                return Ok(slot.insert(link).clone());
            }
            link.lost.cancel();
            *node += 1;
        }
        let mut tries_left = self.nodes.count();
        loop {
            let lost = CancellationToken::new();
            let unless_connected = lost.clone().drop_guard();
            tries_left -= 1;
            // Counted beforehand, because the caller's deadline may end this attempt.
            *node += 1;
            let allowance = self.allowance.clone();
            match self
                .nodes
                .connect(*node - 1, self.purpose, lost, allowance)
                .await
            {
                Ok(connection) => {
                    *node -= 1;
                    let (lost, idle_channels) = (unless_connected.disarm(), Mutex::default());
                    let link = Link {
                        connection,
                        lost,
                        idle_channels,
                    };
                    return Ok(slot.insert(Arc::new(link)).clone());
                }
                Err(fault) if tries_left == 0 => return Err(fault),
                Err(_) => {}
            }
        }
    }

    /// Says goodbye, so that the broker logs no lost connection.
    pub async fn close(&self) {
        let goodbye = async {
            let link = self.state.lock().await.0.take()?;
            link.connection.close(200, "OK".into()).await.ok()
        };
        let _ = timeout(Duration::from_secs(1), goodbye).await;
    }
}

impl From<lapin::Error> for Fault {
    fn from(error: lapin::Error) -> Self {
        Dependency::BROKER.unavailable(describe(&error))
    }
}
