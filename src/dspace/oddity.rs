//! Rows that DSpace should not have. They are counted and listed, and make no event that would be
//! refused.

use serde::Serialize;
use uuid::Uuid;

use crate::infra::postgres::text_column;
use crate::text::keyword::keywords;
use crate::text::shorten;

keywords! {
    Kind as "kind of odd row" {
        NoObject = "no-object",
        NobodyNamed = "nobody-named",
        UnknownAction = "unknown-action",
        UnknownPolicyType = "unknown-policy-type",
        DateOutOfRange = "date-out-of-range",
        SeveralParents = "several-parents",
        NoState = "no-state",
        NoSite = "no-site",
        BadValue = "bad-value",
        NoAgreement = "no-agreement",
        NoLicenceWords = "no-licence-words",
    }
}

text_column!(Kind);

#[derive(Debug, Clone, Serialize, utoipa::ToSchema)]
pub struct Oddity {
    pub kind: Kind,
    /// The nil UUID if the row names no object.
    pub object: Uuid,
    /// What is odd, and what was made of it.
    pub detail: String,
}

#[derive(Debug, Default)]
pub struct Oddities(pub Vec<Oddity>);

impl Oddities {
    pub fn note(&mut self, kind: Kind, object: Uuid, detail: impl AsRef<str>) {
        self.0.push(Oddity {
            kind,
            object,
            detail: shorten(detail.as_ref(), 300).into(),
        });
    }
}
