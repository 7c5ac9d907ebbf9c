//! The names of the jobs, the events that reach each, and the commands that they send each other.
//!
//! This file imports no job, so any job can address any other. The names and the form of commands
//! are stored in queues and dead letters, and never change.

use serde::{Deserialize, Serialize};

use crate::dataset::DatasetId;
use crate::event::EventType;
use crate::text::keyword::keywords;
use crate::text::{Invalid, decode, json};
use crate::worker::{FollowUp, Message, Origin, Outgoing, Queue, Topology, dead};

/// One row for each job: its name, the file that has it, the role that runs it, and the events
/// that are routed to it. This is a macro so that `mod.rs` can start the jobs from the same rows.
macro_rules! job_table {
    ($reader:ident) => {
        $reader! {
            Record     "record"     record     Record  [DatasetIngested DatasetChanged DatasetDeleted]
            Authz      "authz"      authz      Authz   [ObjectChanged ObjectDeleted GroupChanged GroupDeleted]
            Payload    "payload"    payload    Payload []
            Render     "render"     render     Render  []
            Acceptance "acceptance" acceptance Render  [AgreementAccepted]
            Easy       "easy"       easy       Easy    []
            Depositor  "depositor"  depositor  Easy    []
            Audience   "audience"   audience   Easy    []
            Forms      "forms"      forms      Forms   [FormUpdated]
            FormCheck  "form-check" form_check Forms   []
            Cc         "cc"         cc         Cc      [CcRefreshRequested]
        }
    };
}
pub(super) use job_table;

macro_rules! name_jobs {
    ($($job:ident $name:literal $file:ident $role:ident [$($event:ident)*])+) => {
        keywords! {
            JobName as "job" { $($job = $name,)+ }
        }

        impl JobName {
            pub const fn queue(self) -> Queue {
                let routing_keys: &[&str] = match self {
                    $(Self::$job => const { &[$(EventType::$event.as_str()),*] },)+
                };
                Queue { job: self.as_str(), routing_keys }
            }
        }
    };
}
job_table!(name_jobs);

impl JobName {
    /// Whether a letter of this job holds a publisher's event, which an operator can correct, and
    /// not a command.
    pub fn takes_events(job: &str) -> bool {
        let takes = |job: Self| {
            matches!(job, Self::Payload | Self::Easy) || !job.queue().routing_keys.is_empty()
        };
        job == dead::NO_JOB || job.parse().is_ok_and(takes)
    }
}

/// Deletes a group that nobody has.
pub(super) const CANARY: &str = r#"{
    "specversion": "1.0", "id": "canary", "source": "/rightsd/canary", "type": "group.deleted",
    "data": { "id": "ca9a2700-7d1c-4b0e-9f43-5e6d0c1b8a52", "version": 1 }
}"#;

/// A share of the work that a process can take on.
#[derive(Debug, Clone, Copy, PartialEq, Eq, PartialOrd, Ord, clap::ValueEnum)]
pub enum Role {
    /// Store dataset records, with their permissions
    Record,
    /// Project objects and groups
    Authz,
    /// Load events that come by `dataref`
    Payload,
    /// Make agreements, and record their acceptance
    Render,
    /// Read from Fedora and LDAP
    Easy,
    /// Store forms, and check datasets against them
    Forms,
    /// Refresh the Creative Commons catalogue
    Cc,
    /// Follow DSpace's database, if dspace.database_url is set
    Dspace,
    /// Move dead letters into Postgres
    DeadLetters,
    /// Nothing but the listeners, which every process has
    Api,
}

/// A request from one job to another. It carries only an id, and the receiver loads the current
/// state, so a late or repeated command does no harm.
#[derive(Debug)]
pub enum Command<'a> {
    Render(&'a DatasetId),
    /// An operator's render, with the digest of the template set that their command has.
    Regenerate(&'a DatasetId, &'a str),
    LookUpDepositor(&'a DatasetId),
    LookUpAudiences(&'a DatasetId),
    Check(&'a DatasetId),
    /// Check every dataset that names a form, from the start or after the given one.
    CheckAll {
        after: Option<&'a DatasetId>,
    },
    RefreshCatalogueIfDue,
}

impl Command<'_> {
    /// For a command that no job sends, such as an operator's.
    pub fn message(self, topology: &Topology, origin: &Origin) -> Outgoing {
        let (job, body) = self.encode();
        topology.command(job.as_str(), body, origin)
    }

    fn encode(self) -> (JobName, Vec<u8>) {
        let (job, subject, after) = match self {
            Self::Render(id) | Self::Regenerate(id, _) => (JobName::Render, Some(id), None),
            Self::LookUpDepositor(id) => (JobName::Depositor, Some(id), None),
            Self::LookUpAudiences(id) => (JobName::Audience, Some(id), None),
            Self::Check(id) => (JobName::FormCheck, Some(id), None),
            Self::CheckAll { after } => (JobName::FormCheck, None, after),
            Self::RefreshCatalogueIfDue => (JobName::Cc, None, None),
        };
        let body = CommandBody {
            kind: format!("{COMMAND_PREFIX}{job}"),
            subject: subject.cloned(),
            after: after.map(ToString::to_string),
            regenerate: match self {
                Self::Regenerate(_, templates) => Some(templates.into()),
                _ => None,
            },
        };
        (job, serde_json::json!(body).to_string().into())
    }
}

impl From<Command<'_>> for FollowUp {
    fn from(command: Command<'_>) -> Self {
        let (job, body) = command.encode();
        Self::Command {
            job: job.as_str(),
            body,
        }
    }
}

const COMMAND_PREFIX: &str = "rightsd.";

/// A command as it travels.
#[derive(Debug, Serialize, Deserialize)]
pub struct CommandBody {
    /// `rightsd.` and the job's name, for an operator who reads it as a dead letter.
    #[serde(rename = "type")]
    kind: String,
    #[serde(skip_serializing_if = "Option::is_none")]
    pub subject: Option<DatasetId>,
    #[serde(skip_serializing_if = "Option::is_none")]
    pub after: Option<String>,
    #[serde(skip_serializing_if = "Option::is_none")]
    pub regenerate: Option<String>,
}

impl CommandBody {
    /// Whether a message is a command and not an event.
    pub fn is_in(message: &Message) -> bool {
        let kind = message.origin.event_type.as_deref();
        !message.fresh && kind.is_some_and(|kind| kind.starts_with(COMMAND_PREFIX))
    }

    pub fn read(message: &Message) -> Result<Self, Invalid> {
        json::parse(&decode(&message.body)?, "")
    }

    pub fn dataset(self) -> Result<DatasetId, Invalid> {
        self.subject
            .ok_or_else(|| Invalid::new("subject", "give the dataset's id"))
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn commands_keep_the_form_in_which_they_wait_in_queues() {
        let id = "d:1".parse().unwrap();
        for (command, body) in [
            (
                Command::Render(&id),
                r#"{"subject":"d:1","type":"rightsd.render"}"#,
            ),
            (
                Command::CheckAll { after: Some(&id) },
                r#"{"after":"d:1","type":"rightsd.form-check"}"#,
            ),
            (Command::RefreshCatalogueIfDue, r#"{"type":"rightsd.cc"}"#),
        ] {
            assert_eq!(String::from_utf8(command.encode().1).unwrap(), body);
        }
    }

    #[test]
    fn every_type_of_event_reaches_exactly_one_job() {
        for kind in EventType::ALL {
            let takes = |job: &&JobName| job.queue().routing_keys.contains(&kind.as_str());
            assert_eq!(JobName::ALL.iter().filter(takes).count(), 1, "{kind}");
        }
    }
}
