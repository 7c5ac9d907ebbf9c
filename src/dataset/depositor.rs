use schemars::JsonSchema;
use serde::{Deserialize, Serialize};
use uuid::Uuid;

use crate::text::loose::{Text, optional, optional_text};
use crate::text::{join_present, non_blank};

/// The party to the agreement. What is left out is printed as not recorded.
#[derive(Debug, Clone, Default, PartialEq, Serialize, Deserialize, JsonSchema)]
#[serde(
    deny_unknown_fields,
    rename_all = "camelCase",
    expecting = "an object with the depositor's details"
)]
#[non_exhaustive]
pub struct Depositor {
    /// The whole name. Without it the name is composed of the next four.
    pub name: Option<String>,
    /// The given name.
    pub given_name: Option<String>,
    /// Initials, used when there is no given name.
    pub initials: Option<String>,
    /// What stands before the surname, such as "van der".
    pub prefix: Option<String>,
    /// The surname.
    pub surname: Option<String>,
    /// The organisation.
    pub organization: Option<String>,
    /// Street and number.
    pub address: Option<String>,
    /// The postal code.
    #[serde(default, deserialize_with = "optional_text")]
    #[schemars(with = "Option<Text>")]
    pub postal_code: Option<String>,
    /// The city.
    pub city: Option<String>,
    /// The country.
    pub country: Option<String>,
    /// The telephone number.
    #[serde(default, deserialize_with = "optional_text")]
    #[schemars(with = "Option<Text>")]
    pub telephone: Option<String>,
    /// The e-mail address.
    pub email: Option<String>,
    /// The depositor's account, which may always read the files.
    #[serde(default, deserialize_with = "optional")]
    pub(crate) eperson: Option<Uuid>,
    /// An LDAP user id. Unless a name is given too, the details are looked up.
    #[serde(default, deserialize_with = "optional_text")]
    #[schemars(with = "Option<Text>")]
    pub(crate) uid: Option<String>,
    /// The repository no longer knows who deposited.
    #[serde(
        default,
        deserialize_with = "optional",
        skip_serializing_if = "Option::is_none"
    )]
    pub(crate) unknown: Option<bool>,
}

impl Depositor {
    pub(crate) fn display_name(&self) -> Option<String> {
        fn present(part: &Option<String>) -> Option<&str> {
            part.as_deref().and_then(non_blank)
        }
        let first = present(&self.given_name).or(present(&self.initials));
        let composed = join_present([first, present(&self.prefix), present(&self.surname)], " ");
        present(&self.name)
            .or(non_blank(&composed))
            .map(str::to_owned)
    }

    pub(crate) fn is_unknown(&self) -> bool {
        self.unknown == Some(true)
    }

    /// What is wrong with these details, if anything is.
    pub(crate) fn problem(&self) -> Option<&'static str> {
        if self.is_unknown() {
            let is_named = self.display_name().is_some() || self.uid_to_look_up().is_some();
            return is_named.then_some("it is `unknown` and also named; give one or the other");
        }
        let is_empty = *self
            == Self {
                unknown: self.unknown,
                ..Self::default()
            };
        is_empty
            .then_some("it is empty; give a `name`, a `surname` or a `uid`, or `\"unknown\": true`")
    }

    /// The user id to look up, if the record does not itself say who this is.
    pub(crate) fn uid_to_look_up(&self) -> Option<&str> {
        self.uid
            .as_deref()
            .filter(|uid| non_blank(uid).is_some() && self.display_name().is_none())
    }

    /// These details, with the gaps filled from a directory entry.
    pub(crate) fn filled_from(self, entry: Self) -> Self {
        Self {
            organization: self.organization.or(entry.organization),
            address: self.address.or(entry.address),
            postal_code: self.postal_code.or(entry.postal_code),
            city: self.city.or(entry.city),
            country: self.country.or(entry.country),
            telephone: self.telephone.or(entry.telephone),
            email: self.email.or(entry.email),
            eperson: self.eperson,
            uid: self.uid,
            ..entry
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn the_name_is_composed_of_the_parts_that_are_there() {
        for (json, name) in [
            (
                r#"{"givenName":"Anna","initials":"A.","prefix":"van","surname":"Dam"}"#,
                Some("Anna van Dam"),
            ),
            (
                r#"{"givenName":" ","initials":"A.","surname":"Dam"}"#,
                Some("A. Dam"),
            ),
            (r#"{"name":"Dr Dam","surname":"Other"}"#, Some("Dr Dam")),
            (r#"{"city":"Delft"}"#, None),
        ] {
            let depositor: Depositor = serde_json::from_str(json).unwrap();
            assert_eq!(depositor.display_name().as_deref(), name);
        }
    }
}
