//! The jobs' names and commands, as the worker takes them.

use crate::event::jobs::{Command, CommandBody, JobName};
use crate::text::{Invalid, decode, json};
use crate::worker::{FollowUp, Lane, Message, Origin, Outgoing, Queue, Topology, dead};

impl JobName {
    pub const fn queue(self) -> Queue {
        Queue {
            job: self.as_str(),
            routing_keys: self.routing_keys(),
            revokes: matches!(
                self,
                Self::Record | Self::Authz | Self::Payload | Self::Easy
            ),
        }
    }

    /// Whether a letter of this job holds a publisher's event, which an operator can correct, and
    /// not a command.
    pub fn takes_events(job: &str) -> bool {
        let takes =
            |job: Self| matches!(job, Self::Payload | Self::Easy) || !job.routing_keys().is_empty();
        job == dead::NO_JOB || job.parse().is_ok_and(takes)
    }
}

impl Command<'_> {
    /// The message for a command that no job sends, such as an operator's.
    pub fn message(self, topology: &Topology, origin: &Origin) -> Outgoing {
        let lane = Lane::bulk_if(self.is_bulk() || origin.lane.is_bulk());
        let (job, body) = self.encode();
        topology.command(lane, job.as_str(), body, origin)
    }
}

impl From<Command<'_>> for FollowUp {
    fn from(command: Command<'_>) -> Self {
        let is_bulk = command.is_bulk();
        let (job, body) = command.encode();
        Self::Command {
            job: job.as_str(),
            body,
            is_bulk,
        }
    }
}

impl CommandBody {
    /// Whether a message is a command and not an event.
    pub fn is_in(message: &Message) -> bool {
        let kind = message.origin.event_type.as_deref();
        !message.fresh && kind.is_some_and(|kind| kind.starts_with(Self::TYPE_PREFIX))
    }

    pub fn read(message: &Message) -> Result<Self, Invalid> {
        json::parse(&decode(&message.body)?, "")
    }
}
