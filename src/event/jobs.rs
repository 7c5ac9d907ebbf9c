//! The names of the jobs, the events that reach each, and the commands that they send each other.
//!
//! The names and the form of commands are stored in queues and dead letters, and never change.

use std::collections::BTreeMap;

use serde::{Deserialize, Serialize};

use super::EventType::*;
use crate::dataset::{DatasetId, TextName};
use crate::text::Invalid;
use crate::text::keyword::keywords;

keywords! {
    JobName as "job" {
        Record = "record",
        Authz = "authz",
        Payload = "payload",
        Render = "render",
        Acceptance = "acceptance",
        Easy = "easy",
        Depositor = "depositor",
        Audience = "audience",
        Forms = "forms",
        FormCheck = "form-check",
        Cc = "cc",
    }
}

impl JobName {
    /// The jobs whose commands lead from a changed record to its agreement.
    pub const TOWARDS_AGREEMENT: [&str; 3] = [
        Self::Render.as_str(),
        Self::Depositor.as_str(),
        Self::Audience.as_str(),
    ];
    /// The types of the events that publishers' messages bring to this job.
    pub const fn routing_keys(self) -> &'static [&'static str] {
        macro_rules! keys {
            ($($event:ident),*) => { const { &[$($event.as_str()),*] } };
        }
        match self {
            Self::Record => keys![DatasetIngested, DatasetChanged, DatasetDeleted],
            Self::Authz => keys![ObjectChanged, ObjectDeleted, GroupChanged, GroupDeleted],
            Self::Acceptance => keys![AgreementAccepted],
            Self::Forms => keys![FormUpdated],
            Self::Cc => keys![CcRefreshRequested],
            _ => &[],
        }
    }
}

/// The body of a canary. It deletes a group that nobody has.
pub const CANARY: &str = r#"{
    "specversion": "1.0", "id": "canary", "source": "/rightsd/canary", "type": "group.deleted",
    "data": { "id": "ca9a2700-7d1c-4b0e-9f43-5e6d0c1b8a52", "version": 1 }
}"#;

/// What an operator asks of a regeneration.
#[derive(Debug, Clone, Default, Serialize, Deserialize)]
pub struct Regenerate {
    /// The text to move the dataset to.
    pub text: Option<TextName>,
    /// The revision of each text that the operator has. For any other, the worker takes its own.
    pub revisions: BTreeMap<TextName, String>,
}

/// A request from one job to another. It carries only an id, and the receiver loads the current
/// state, so a late or repeated command does no harm.
#[derive(Debug)]
pub enum Command<'a> {
    Render(&'a DatasetId),
    Regenerate(&'a DatasetId, &'a Regenerate),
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
    /// Whether it belongs in the bulk lane, whichever lane has caused it.
    pub fn is_bulk(&self) -> bool {
        matches!(self, Self::Regenerate(..) | Self::CheckAll { .. })
    }

    pub fn encode(self) -> (JobName, Vec<u8>) {
        let (job, subject, after) = match self {
            Self::Render(id) | Self::Regenerate(id, _) => (JobName::Render, Some(id), None),
            Self::LookUpDepositor(id) => (JobName::Depositor, Some(id), None),
            Self::LookUpAudiences(id) => (JobName::Audience, Some(id), None),
            Self::Check(id) => (JobName::FormCheck, Some(id), None),
            Self::CheckAll { after } => (JobName::FormCheck, None, after),
            Self::RefreshCatalogueIfDue => (JobName::Cc, None, None),
        };
        let body = CommandBody {
            kind: format!("{}{job}", CommandBody::TYPE_PREFIX),
            subject: subject.cloned(),
            after: after.map(ToString::to_string),
            regenerate: None,
            to: match self {
                Self::Regenerate(_, asked) => Some(asked.clone()),
                _ => None,
            },
        };
        (job, serde_json::json!(body).to_string().into())
    }
}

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
    /// How format 2 asked for a regeneration: with the digest of a template set.
    #[serde(skip_serializing_if = "Option::is_none")]
    regenerate: Option<String>,
    #[serde(skip_serializing_if = "Option::is_none")]
    to: Option<Regenerate>,
}

impl CommandBody {
    pub const TYPE_PREFIX: &str = "rightsd.";

    /// Takes out what an operator has asked, if this command is theirs.
    pub fn regeneration(&mut self) -> Option<Regenerate> {
        self.to
            .take()
            .or(self.regenerate.take().map(|_| Regenerate::default()))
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
        for kind in crate::event::EventType::ALL {
            let takes = |job: &&JobName| job.routing_keys().contains(&kind.as_str());
            assert_eq!(JobName::ALL.iter().filter(takes).count(), 1, "{kind}");
        }
    }
}
