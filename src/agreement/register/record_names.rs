//! The words that a dataset is found by, and the labels that its record gives.

use serde::Deserialize;
use uuid::Uuid;

use crate::agreement::identity_parts;
use crate::dataset::{DatasetId, Depositor, Doi, Handle};
use crate::names::{Kind, Label};
use crate::text::join_present;
use crate::text::words::fold;

/// A dataset's row of the view `record_names`, with three of its facts.
#[derive(Deserialize)]
pub struct RecordNames {
    title: Option<String>,
    /// `Name <address>`
    depositor: Option<String>,
    eperson: Option<Uuid>,
    handle: Option<Handle>,
    doi: Option<Doi>,
    organization: Option<String>,
    co_depositors: Option<Vec<Depositor>>,
    /// Its titles, creators, publishers and identifiers.
    terms: Option<String>,
}

impl RecordNames {
    fn keys(&self) -> impl Iterator<Item = &str> {
        let handle = self.handle.iter().map(|handle| handle.name.as_str());
        handle.chain(self.doi.iter().map(Doi::name))
    }

    /// Two lines: one about the depositor, and one with all else.
    pub fn words(&self, id: &DatasetId) -> String {
        let parties = self.co_depositors.iter().flatten();
        let parties = parties.flat_map(|party| [party.display_name(), party.email.clone()]);
        let parties = Vec::from_iter(parties.flatten()).join(" ");
        let terms = self.terms.as_deref().unwrap_or_default();
        let title = self
            .title
            .as_deref()
            .filter(|title| !terms.starts_with(title));
        let rest = [Some(id.as_str()), title]
            .into_iter()
            .chain(self.keys().map(Some));
        let rest = join_present(rest.chain([Some(terms), Some(&parties)]), " ");
        let depositor = join_present(
            [self.depositor.as_deref(), self.organization.as_deref()],
            " ",
        );
        format!("{}\n{}", fold(&depositor), fold(&rest))
    }

    /// The dataset's own label, and one for each of its depositors who has an account.
    pub fn labels(&self, id: &DatasetId) -> Vec<Label> {
        let (name, address) = identity_parts(self.depositor.as_deref().unwrap_or_default());
        let person = |account: Option<Uuid>, name: Option<&str>, address: Option<&str>| {
            Label::new(Kind::Person, account?, name, address)
        };
        let own = [
            Label::new(Kind::Dataset, id, self.title.as_deref(), self.keys()),
            person(self.eperson, Some(name), address),
        ];
        let others = self.co_depositors.iter().flatten();
        let others = others.map(|it| {
            person(
                it.eperson,
                it.display_name().as_deref(),
                it.email.as_deref(),
            )
        });
        own.into_iter().chain(others).flatten().collect()
    }
}
