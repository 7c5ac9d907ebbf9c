//! Lets the application act on a dead letter at the moments that matter to it.

use futures_util::future::BoxFuture;

use crate::infra::Fault;
use crate::text::sha256;
use crate::worker::{ErrorClass, Message};

/// A message that is about to become a dead letter.
#[derive(Clone, Copy)]
pub struct Refused<'a> {
    pub message: &'a Message,
    /// The digest that its letter will have.
    pub letter: &'a str,
    /// The job that failed on it.
    pub job: &'a str,
    pub class: ErrorClass,
}

/// The worker calls these methods before it acknowledges the message. If one fails, the message is
/// delivered again.
pub trait Observer: Send + Sync {
    fn refused<'a>(&'a self, refused: Refused<'a>) -> BoxFuture<'a, Result<(), Fault>>;

    /// Whether the message repeats data that has been erased. It then gets no letter.
    fn is_erased<'a>(&'a self, refused: Refused<'a>) -> BoxFuture<'a, Result<bool, Fault>>;

    /// The letter with this digest is in Postgres. Returns whether it holds something closed.
    fn stored<'a>(&'a self, letter: &'a str) -> BoxFuture<'a, Result<bool, Fault>>;

    /// A replay of the letter with this digest has succeeded.
    fn resolved<'a>(&'a self, letter: &'a str) -> BoxFuture<'a, Result<(), Fault>>;
}

/// The same bytes failing in the same job are one letter, however often they come. A replay stays
/// the letter that it came from, even if it was corrected.
pub(in crate::worker) fn digest(job: &str, message: &Message) -> String {
    message.replayed_letter().unwrap_or_else(|| {
        let routing_key = super::storable(&message.routing_key);
        sha256(format!(
            "{job}\n{routing_key}\n{}",
            sha256(message.as_kept().0)
        ))
    })
}
