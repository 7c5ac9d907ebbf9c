//! Events that an operator sends, checked before they reach the broker.

use super::validate;
use crate::environment::Environment;
use crate::event::{Envelope, EventType};
use crate::infra::Fault;
use crate::text::Invalid;
use crate::worker::dataref;

/// A complete and valid event.
pub struct Prepared {
    pub kind: EventType,
    pub text: String,
}

impl Prepared {
    pub fn new(
        text: &str,
        Environment {
            limits,
            cc,
            licenses,
            ..
        }: &Environment,
    ) -> Result<Self, Invalid> {
        let text = Envelope::completed(text)?;
        Ok(Self {
            kind: validate(&text, *limits, cc, licenses)?,
            text,
        })
    }

    /// The event's text. If that is too large for the broker, its data moves into the inbox.
    pub async fn fit_for_broker(
        self,
        Environment {
            storage, limits, ..
        }: &Environment,
    ) -> Result<String, Fault> {
        dataref::fit(
            storage,
            limits.message_bytes.get(),
            limits.dataref_bytes.get(),
            self.text,
        )
        .await
    }
}
