//! The jobs, one to a file. Each returns an outcome and leaves the acknowledging to the worker.

mod audience;
mod authz;
mod cc;
mod command;
mod depositor;
mod easy;
mod form_check;
mod forms;
mod intake;
mod payload;
mod record;
mod render;

use std::sync::Arc;

pub use command::render_command;
pub use intake::{takes_events, validate};

use crate::agreement::Generator;
use crate::infra::postgres::Database;
use crate::services::Services;
use crate::worker::{Job, Queue, Worker, dead};

/// Every process declares all of these, whichever roles it runs.
pub const QUEUES: [Queue; 10] = [
    record::Record::QUEUE,
    authz::Authz::QUEUE,
    payload::Payload::QUEUE,
    render::Render::QUEUE,
    easy::Easy::QUEUE,
    depositor::LookUpDepositor::QUEUE,
    audience::LookUpAudience::QUEUE,
    forms::Forms::QUEUE,
    form_check::FormCheck::QUEUE,
    cc::CcRefresh::QUEUE,
];

/// A share of the work that a process can take on.
#[derive(Debug, Clone, Copy, PartialEq, Eq, PartialOrd, Ord, clap::ValueEnum)]
pub enum Role {
    /// Store dataset records, with their permissions
    Record,
    /// Project objects and groups
    Authz,
    /// Load events that come by `dataref`
    Payload,
    /// Make agreements
    Render,
    /// Read from Fedora and LDAP
    Easy,
    /// Store forms, and check datasets against them
    Forms,
    /// Refresh the Creative Commons catalogue
    Cc,
    /// Move dead letters into Postgres
    DeadLetters,
    /// Nothing but the listeners, which every process has
    Api,
}

/// What a job works with.
#[derive(Clone)]
pub struct Context {
    pub services: Arc<Services>,
    /// Slow jobs have other pools than those that carry revocations.
    pub database: Database,
}

/// The pools and the generator that the roles need beyond [`Services`].
pub struct Environment {
    pub slow: Database,
    pub render: Database,
    /// Present for the role that renders.
    pub generator: Option<Arc<Generator>>,
}

impl Environment {
    pub fn new(services: &Services, generator: Option<Arc<Generator>>) -> Self {
        let renders = render::at_once(&services.settings.renderer);
        Self {
            slow: services.database.separate("slow", 4),
            render: services.database.separate("render", renders),
            generator,
        }
    }
}

pub fn start(role: Role, worker: &mut Worker, services: &Arc<Services>, environment: &Environment) {
    let with = |database: &Database| Context { services: services.clone(), database: database.clone() };
    let (fast, slow) = (with(&services.database), with(&environment.slow));
    intake::init_metrics();
    match role {
        Role::Record => worker.consume(record::Record(fast)),
        Role::Authz => worker.consume(authz::Authz(fast)),
        Role::Payload => worker.consume(payload::Payload(slow)),
        Role::Render => {
            if let Some(generator) = environment.generator.clone() {
                worker.consume(render::Render {
                    context: with(&environment.render),
                    generator,
                    waiting: Default::default(),
                });
            }
        }
        Role::Easy => {
            worker.consume(easy::Easy(slow.clone()));
            worker.consume(depositor::LookUpDepositor(slow.clone()));
            worker.consume(audience::LookUpAudience(slow));
        }
        Role::Forms => {
            worker.consume(forms::Forms(slow.clone()));
            worker.consume(form_check::FormCheck(slow));
        }
        Role::Cc => {
            tokio::spawn(cc::refresh_when_due(slow.clone()));
            worker.consume(cc::CcRefresh(slow));
        }
        Role::DeadLetters => worker.consume(dead::Collect(fast.database)),
        Role::Api => {}
    }
}
