//! A depositor's details as they are printed.

use percent_encoding::{AsciiSet, NON_ALPHANUMERIC, utf8_percent_encode};
use serde::{Deserialize, Serialize};

use crate::dataset::Depositor;
use crate::text::{join_present, non_blank};

#[derive(Debug, Serialize, Deserialize)]
#[serde(rename_all = "camelCase")]
pub(super) struct PrintedDepositor {
    name: Option<String>,
    organization: Option<String>,
    address: Option<String>,
    postal_code: Option<String>,
    city: Option<String>,
    country: Option<String>,
    telephone: Option<String>,
    email: Option<String>,
    mailto: Option<String>,
}

/// `Name <address>`, by which the register knows a depositor.
pub fn identity(name: Option<&str>, email: Option<&str>) -> String {
    let address = email.and_then(non_blank).map(|email| format!("<{email}>"));
    join_present([name, address.as_deref()], " ")
}

/// The name and the address of an [`identity`].
pub fn identity_parts(identity: &str) -> (&str, Option<&str>) {
    let parts = identity
        .strip_suffix('>')
        .and_then(|rest| rest.rsplit_once('<'));
    parts.map_or((identity, None), |(name, address)| {
        (name.trim(), Some(address))
    })
}

impl PrintedDepositor {
    pub fn new(depositor: &Depositor) -> Self {
        const ESCAPED: &AsciiSet = &NON_ALPHANUMERIC
            .remove(b'@')
            .remove(b'.')
            .remove(b'-')
            .remove(b'_');
        let present =
            |field: &Option<String>| field.as_deref().and_then(non_blank).map(str::to_owned);
        let email = present(&depositor.email);
        let address = email.as_ref().filter(|email| email.contains('@'));
        Self {
            name: depositor.display_name(),
            organization: present(&depositor.organization),
            address: present(&depositor.address),
            postal_code: present(&depositor.postal_code),
            city: present(&depositor.city),
            country: present(&depositor.country),
            telephone: present(&depositor.telephone),
            mailto: address
                .map(|address| format!("mailto:{}", utf8_percent_encode(address, ESCAPED))),
            email,
        }
    }

    /// `Name <address>`
    pub fn identity(&self) -> String {
        identity(self.name.as_deref(), self.email.as_deref())
    }

    /// Each detail, with what a comparison of two versions calls it.
    pub fn details(&self) -> [(&'static str, Option<&str>); 8] {
        [
            ("name", &self.name),
            ("organization", &self.organization),
            ("address", &self.address),
            ("postal code", &self.postal_code),
            ("city", &self.city),
            ("country", &self.country),
            ("telephone", &self.telephone),
            ("e-mail", &self.email),
        ]
        .map(|(name, value)| (name, value.as_deref()))
    }
}
