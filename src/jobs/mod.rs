//! The jobs, one to a file.
//!
//! A job takes a message, does its work, and returns a result with the commands that should
//! follow. It never acknowledges; the worker does that. Any job may run twice for one message,
//! and on two workers at once.
//!
//! `queues.rs` names the jobs and their commands, and `intake.rs` turns a message into an event.
//! To add a job, write its file and give it a row in the table in `queues.rs`.

mod acceptance;
mod audience;
mod authz;
mod cc;
mod contention;
mod depositor;
mod easy;
mod environment;
pub mod erasure;
mod form_check;
mod forms;
mod intake;
mod payload;
mod queues;
mod record;
pub mod refusals;
mod render;
mod storing;

use std::sync::Arc;

pub use environment::{Environment, Pools};
pub use intake::validate;
pub use queues::{Command, JobName, Role};
pub use render::renders_at_once;

use crate::worker::Worker;

/// Starts consuming for every job of a role.
pub fn start(role: Role, worker: &mut Worker, environment: &Arc<Environment>) {
    storing::init_metrics();
    macro_rules! start_jobs {
        ($($job:ident $name:literal $file:ident $role:ident $events:tt)+) => {
            $(if role == Role::$role {
                $file::start(worker, environment.clone());
            })+
        };
    }
    queues::job_table!(start_jobs);
    if role == Role::DeadLetters {
        worker.collect_dead_letters();
    }
}
