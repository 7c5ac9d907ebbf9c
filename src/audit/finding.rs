//! The rules' names, and what a finding says.

use jiff::Timestamp;
use jiff::civil::Date;
use schemars::JsonSchema;
use serde::{Deserialize, Serialize};
use utoipa::ToSchema;
use uuid::Uuid;

use crate::dataset::DatasetId;
use crate::infra::postgres::text_column;
use crate::text::keyword::keywords;
use crate::text::sha256;

keywords! {
    /// The gravest comes first.
    Rule as "rule" {
        DefeatedEmbargo = "defeated-embargo",
        OpenDerivative = "open-derivative",
        OpenInClosedItem = "open-in-closed-item",
        WiderThanAccepted = "wider-than-accepted",
        EmbargoOnlyInMetadata = "embargo-only-in-metadata",
        OpenUploadInLicenceBundle = "open-upload-in-licence-bundle",
        OpenInClosedBundle = "open-in-closed-bundle",
        OpenInClosedCollection = "open-in-closed-collection",
        WiderThanCategory = "wider-than-category",
        NoReaders = "no-readers",
        TwoLicences = "two-licences",
        NoDepositLicence = "no-deposit-licence",
    }
}

keywords! {
    Severity as "severity" {
        /// A file is open that was meant to be closed.
        High = "high",
        /// A file is more open than its surroundings, which may be meant.
        Medium = "medium",
        /// Nothing is open that should not be.
        Low = "low",
    }
}

keywords! {
    State as "state" {
        Open = "open",
        Accepted = "accepted",
        Resolved = "resolved",
    }
}

text_column!(Rule);
text_column!(State);

impl Rule {
    pub fn severity(self) -> Severity {
        match self {
            rule if rule < Self::OpenInClosedBundle => Severity::High,
            rule if rule < Self::NoReaders => Severity::Medium,
            _ => Severity::Low,
        }
    }

    pub fn heading(self) -> &'static str {
        match self {
            Self::DefeatedEmbargo => "An embargo has no effect",
            Self::OpenDerivative => "A copy of a closed file is public",
            Self::OpenInClosedItem => "A file is public in a closed item",
            Self::WiderThanAccepted => "A file is more open than its depositor accepted",
            Self::EmbargoOnlyInMetadata => "An embargo is only in the metadata",
            Self::OpenUploadInLicenceBundle => "An upload among the licences is public",
            Self::OpenInClosedBundle => "A file opens before its bundle",
            Self::OpenInClosedCollection => "A file is public in a closed collection",
            Self::WiderThanCategory => "A file is more open than its dataset's category",
            Self::NoReaders => "Nobody can download a file",
            Self::TwoLicences => "An item names two licences",
            Self::NoDepositLicence => "Nothing shows a deposit licence",
        }
    }

    /// How to mend it: in the dataset's record if that gives the access, and otherwise in DSpace.
    pub(super) fn remedy(self, is_by_record: bool) -> String {
        let in_policies = |what: &str| {
            format!("In DSpace, edit the item and open Status, Authorizations. {what}")
        };
        match (self, is_by_record) {
            (Self::WiderThanAccepted, _) => "Restrict the file again, or have the depositor accept the newest version of the agreement.".into(),
            (Self::WiderThanCategory, _) => "Publish the record without the file's own `access`, or with the category PER_FILE.".into(),
            (Self::EmbargoOnlyInMetadata, true) => "Publish the record with a stricter category, or with the end of its embargo as `access.available`. If the file is meant to be open, correct the metadata.".into(),
            (Self::TwoLicences, true) => "Publish the record without one of them, or with `license`.".into(),
            (Self::NoDepositLicence, true) => "Ask the depositor to accept the agreement; `rightsd agreements link` gives a link for that.".into(),
            (_, true) => "Publish the record with stricter access, if this is not meant.".into(),
            (Self::DefeatedEmbargo, _) => in_policies("Delete the file's policy that is in force, and keep the one with the start date."),
            (Self::OpenDerivative, _) => in_policies("Give the copy the policies of the deposited file, or delete the copy."),
            (Self::OpenInClosedItem, _) => in_policies("Delete the file's policy, or give it the item's start date."),
            (Self::EmbargoOnlyInMetadata, _) => in_policies("Give the file's policy a start date, or delete it. If the file is meant to be open, correct the metadata."),
            (Self::OpenUploadInLicenceBundle, _) => in_policies("Delete the file's policy. Signed agreements often have personal data in them."),
            (Self::OpenInClosedBundle, _) => in_policies("Give the file and its bundle the same policies."),
            (Self::OpenInClosedCollection, _) => in_policies("If this is not meant, give the file the collection's default policies. Tick \"Inherit policies\" when you move an item."),
            (Self::NoReaders, _) => in_policies("Give the file a READ policy, or put someone in its group. A group that is filled by address or login is no fault."),
            (Self::TwoLicences, _) => "In DSpace, edit the item and open Metadata. Remove the licence that the depositor did not choose.".into(),
            (Self::NoDepositLicence, _) => "Look for the depositor's consent in your own records, or ask for it. Items that are imported or harvested have none in DSpace.".into(),
        }
    }
}

/// One thing that a rule has found.
#[derive(Debug, Clone, PartialEq, Serialize, Deserialize, JsonSchema, ToSchema)]
#[serde(rename_all = "camelCase")]
#[schema(as = AuditFinding)]
pub struct Finding {
    /// It follows from the rule and the object, so it is the same in every report.
    pub id: String,
    #[schema(inline)]
    pub rule: Rule,
    #[schema(inline)]
    pub severity: Severity,
    /// The file at fault, or the item for a rule about an item.
    pub object: Uuid,
    pub item: Uuid,
    pub dataset: Option<DatasetId>,
    pub title: Option<String>,
    pub handle: Option<String>,
    pub file: Option<String>,
    pub bundle: Option<String>,
    /// The name of the item's collection.
    pub collection: Option<String>,
    /// Whether anyone can download the file now.
    pub public: bool,
    pub problem: String,
    /// The policies at fault, in words.
    pub policy: Option<String>,
    /// The day on which that policy began or begins, if it has one.
    #[schemars(with = "Option<String>")]
    pub since: Option<Date>,
    /// Since when rightsd's history has had the file as public without a break. It may have been
    /// public for longer, before that history or the first sync began.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    #[schemars(with = "Option<String>")]
    pub public_since: Option<Timestamp>,
    pub remedy: String,
    /// Measures of how bad it is. The finding has got worse if any of them has grown.
    #[serde(skip)]
    pub(super) extent: Vec<i64>,
}

impl Finding {
    /// The gravest come first, and those of one collection and one item together.
    pub(super) fn order(&self) -> impl Ord {
        (
            self.rule,
            &self.collection,
            &self.title,
            self.item,
            &self.file,
            self.object,
        )
    }

    pub(super) fn id_of(rule: Rule, object: Uuid) -> String {
        sha256(format!("{rule} {object}"))[..16].into()
    }
}

/// A finding with what has become of it.
#[derive(Debug, Serialize, ToSchema)]
#[serde(rename_all = "camelCase")]
#[schema(as = ListedFinding)]
pub struct Listed {
    #[serde(flatten)]
    pub finding: Finding,
    #[schema(inline)]
    pub state: State,
    /// When a worker last opened it.
    pub opened_at: Option<Timestamp>,
    pub resolved_at: Option<Timestamp>,
    pub accepted_at: Option<Timestamp>,
    pub accepted_by: Option<String>,
    /// Why it was accepted.
    pub reason: Option<String>,
}

impl From<Finding> for Listed {
    fn from(finding: Finding) -> Self {
        Self {
            finding,
            state: State::Open,
            opened_at: None,
            resolved_at: None,
            accepted_at: None,
            accepted_by: None,
            reason: None,
        }
    }
}
