//! The jobs, one to a file.
//!
//! A job takes a message, does its work, and returns a result with the commands that should
//! follow. It never acknowledges; the worker does that. Any job may run twice for one message,
//! and on two workers at once.
//!
//! To add a job, name it in `event/jobs.rs`, write its file, and give it a row in [`Jobs::start`].

mod acceptance;
mod audience;
mod authz;
mod cc;
mod depositor;
mod easy;
mod form_check;
mod forms;
mod payload;
mod record;
mod render;

use std::sync::Arc;

pub use render::renders_at_once;

use crate::agreement::Generator;
use crate::environment::Environment;
use crate::infra::supervisor::Supervisor;
use crate::worker::Worker;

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

/// What jobs are started with. Slow jobs have pools of their own, so that they never take the
/// connections that a revocation needs.
pub struct Jobs {
    pub main: Arc<Environment>,
    pub slow: Arc<Environment>,
    pub render: Arc<Environment>,
    /// Present if the process has the role that renders.
    pub generator: Option<Arc<Generator>>,
    pub supervisor: Supervisor,
}

impl Jobs {
    /// Starts consuming for every job of a role.
    pub fn start(&self, role: Role, worker: &mut Worker) {
        crate::intake::init_metrics();
        let slow = || self.slow.clone();
        match role {
            Role::Record => record::start(worker, self),
            Role::Authz => authz::start(worker, self),
            Role::Payload => worker.consume(payload::ApplyPayload(slow())),
            Role::Render => {
                render::start(worker, self);
                worker.consume(acceptance::RecordAcceptance(slow()));
            }
            Role::Easy => {
                worker.consume(easy::FetchRecord(slow()));
                worker.consume(depositor::LookUpDepositor(slow()));
                worker.consume(audience::LookUpAudiences(slow()));
            }
            Role::Forms => {
                worker.consume(forms::StoreForms(slow()));
                worker.consume(form_check::CheckDatasets(slow()));
            }
            Role::Cc => cc::start(worker, self),
            Role::DeadLetters => worker.collect_dead_letters(),
            Role::Dspace | Role::Api => {}
        }
    }
}
