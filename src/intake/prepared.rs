//! Events that an operator sends, checked before they reach the broker.

use super::validate;
use crate::environment::Environment;
use crate::event::{Envelope, EventType};
use crate::infra::Fault;
use crate::text::Invalid;
use crate::text::loose::Text;
use crate::text::salvage::Fields;
use crate::worker::{Reply, dataref};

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

    pub fn attribute(&self, name: &str) -> Option<String> {
        let given = Fields::parse(&self.text).get(name);
        given.value().map(|Text(text)| text)
    }

    /// Where its outcome goes, if it asks for one.
    pub fn reply(&self) -> Option<Reply> {
        Reply::new(self.attribute("replyto")?, self.attribute("id"), None)
    }

    /// Makes `key` its `replyto`. Returns `None` if it has that attribute already.
    pub fn ask_for_reply(&mut self, key: &str) -> Option<Reply> {
        if Fields::parse(&self.text)
            .keys()
            .any(|name| name == "replyto")
        {
            return None;
        }
        self.text = self
            .text
            .replacen('{', &format!(r#"{{"replyto":"{key}","#), 1);
        self.reply()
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
