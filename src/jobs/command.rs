//! The messages that jobs send each other. They carry an id, and whoever gets one loads the
//! current state. They wait in queues and dead letters, so their form never changes.

use serde::{Deserialize, Serialize};

use super::render::Render;
use crate::dataset::DatasetId;
use crate::text::{Invalid, decode, json};
use crate::worker::{FollowUp, Job, Message, Origin, Outgoing, Topology};

#[derive(Debug, Default, Serialize, Deserialize)]
pub struct Command {
    /// `rightsd.` and the job's name, for an operator who reads it as a dead letter.
    #[serde(rename = "type")]
    pub kind: String,
    #[serde(skip_serializing_if = "Option::is_none")]
    pub subject: Option<DatasetId>,
    /// Where a pass over many datasets goes on.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub after: Option<String>,
}

impl Command {
    pub fn about(dataset: &DatasetId) -> Self {
        Self { subject: Some(dataset.clone()), ..Self::default() }
    }

    pub fn to<J: Job>(self) -> FollowUp {
        FollowUp::Command { job: J::QUEUE.job, body: self.body::<J>() }
    }

    fn body<J: Job>(self) -> Vec<u8> {
        serde_json::json!(Self { kind: format!("rightsd.{}", J::QUEUE.job), ..self }).to_string().into()
    }

    /// Whether a message is a command and not an event.
    pub fn is_one(message: &Message) -> bool {
        !message.fresh && message.origin.event_type.as_deref().is_some_and(|kind| kind.starts_with("rightsd."))
    }

    pub fn read(message: &Message) -> Result<Self, Invalid> {
        json::parse(&decode(&message.body)?, "")
    }

    pub fn dataset(message: &Message) -> Result<DatasetId, Invalid> {
        Self::read(message)?.subject.ok_or_else(|| Invalid::new("subject", "give the dataset's id"))
    }
}

/// Asks for a dataset's agreement to be brought up to date.
pub fn render_command(topology: &Topology, dataset: &DatasetId, origin: &Origin) -> Outgoing {
    topology.command(Render::QUEUE.job, Command::about(dataset).body::<Render>(), origin)
}
