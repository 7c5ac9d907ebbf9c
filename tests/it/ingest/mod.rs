//! What an ingest system needs besides its events being applied.

mod accepting;
mod demo;
mod downloads;
mod lanes;
mod outcomes;
mod packing;
mod superseding;

use serde_json::{Value, json};

const FORMS: &str = include_str!("../../../examples/submission-forms.xml");

fn closing() -> Value {
    json!({ "access": { "category": "NO_ACCESS" } })
}

/// A revocation that is refused.
fn slip() -> Value {
    json!({ "access": { "category": "NO_ACESS" } })
}
