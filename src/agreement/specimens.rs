//! Made-up datasets, for trying a text before it meets a real one.

use serde_json::{Value, json};

use super::passages::Amendment;
use super::{Inputs, Stamp};
use crate::dataset::{Category, LanguageTag, License, Record, Rights};

pub struct Specimen {
    /// The category and the case, as a file's name.
    pub name: String,
    pub inputs: Inputs,
    pub stamp: Stamp,
}

/// Every category in every case: with each kind of licence, embargo, acceptance and version.
pub fn every_branch(language: &LanguageTag) -> Vec<Specimen> {
    let at = |url: &str, name: Option<&str>| {
        Some(License {
            url: url.into(),
            name: name.map(Into::into),
            spdx: None,
        })
    };
    let by = at(
        "https://creativecommons.org/licenses/by/4.0/",
        Some("Creative Commons Attribution 4.0 International"),
    );
    let mark = at(
        "https://creativecommons.org/publicdomain/mark/1.0/",
        Some("Public Domain Mark 1.0 Universal"),
    );
    let statement = at(
        "http://rightsstatements.org/vocab/InC/1.0/",
        Some("In Copyright"),
    );
    let checksum = json!({ "algorithm": "MD5", "value": "0".repeat(32) });
    let readers =
        json!([{ "to": "group", "name": "Staff", "from": "2020-01-01", "until": "9000-01-01" }]);
    let bare =
        json!({ "metadata": {}, "doi": null, "submitted": null, "depositor": {}, "files": [] });
    let cases = [
        ("first-version", None, json!({})),
        ("later-version", None, json!({})),
        ("preview", None, json!({})),
        ("licence", by.clone(), json!({})),
        (
            "licence-by-address",
            at("urn:example:licence", None),
            bare.clone(),
        ),
        ("cc0", Some(License::cc0()), json!({})),
        ("public-domain-mark", mark, json!({})),
        ("rights-statement", statement, json!({})),
        ("no-licence", Some(License::none()), json!({})),
        ("rights-not-understood", None, json!({})),
        ("licence-and-rights-not-understood", by, json!({})),
        (
            "embargo",
            None,
            json!({ "access": { "available": "9000-01-01" } }),
        ),
        (
            "endless-embargo",
            None,
            json!({ "access": { "available": crate::text::Moment::Never } }),
        ),
        (
            "co-depositors",
            None,
            json!({ "coDepositors": [person("Robin"), { "name": "Kim Example" }] }),
        ),
        (
            "depositor-unknown",
            None,
            json!({ "depositor": { "unknown": true }, "doi": "pending" }),
        ),
        (
            "acceptance-unknown",
            None,
            json!({ "accepted": { "unknown": true } }),
        ),
        (
            "deposit-licence-accepted",
            None,
            json!({ "accepted": { "day": "2020-01-01", "checksum": checksum }, "handle": "123456789/1" }),
        ),
        (
            "deposit-licence-of-an-earlier-version",
            None,
            json!({ "accepted": { "text": "The words of the deposit licence.", "forEarlierVersion": true }, "predecessor": "123456789/1.1" }),
        ),
        (
            "readers",
            None,
            json!({ "permissions": false, "files": [{ "path": "a.csv", "checksum": checksum, "readers": readers }] }),
        ),
        ("bare", None, bare),
    ];
    // The open category comes first, since most deposits have it.
    let mut categories = Category::ALL.to_vec();
    categories.sort_by_key(|&category| category != Category::Open);
    let mut specimens = Vec::new();
    for category in categories {
        for (case, license, changes) in &cases {
            let mut record = usual(language, "A specimen dataset", 1);
            for (key, value) in changes.as_object().into_iter().flatten() {
                record[key] = value.clone();
            }
            record["access"]["category"] = json!(category);
            let unclear = case
                .ends_with("not-understood")
                .then(|| ("dc.rights".into(), "Free for teaching".into()));
            let rights = Rights {
                license: license.clone(),
                not_understood: Vec::from_iter(unclear),
            };
            let name = format!(
                "{}-{case}",
                category.as_str().to_lowercase().replace('_', "-")
            );
            let number =
                (*case != "preview").then_some(if *case == "later-version" { 2 } else { 1 });
            specimens.push(specimen(
                name,
                record,
                rights,
                Stamp::unregistered(number.is_none(), number),
            ));
        }
    }
    specimens
}

pub fn in_many_scripts(language: &LanguageTag, files: usize) -> Specimen {
    let record = usual(language, "Aa Ωω שלום سلام 数据 😀", files);
    specimen(
        "scripts".into(),
        record,
        Rights::default(),
        Stamp::unregistered(true, Some(2)),
    )
}

fn person(given: &str) -> Value {
    json!({
        "name": format!("{given} Example"), "organization": "Example University",
        "address": "1 Example Street", "postalCode": "1234", "city": "Example City",
        "country": "Example Country", "telephone": "+00 000", "email": "specimen@example.org",
    })
}

fn usual(language: &LanguageTag, title: &str, files: usize) -> Value {
    json!({
        "language": language,
        "metadata": { "dc.title": title, "dc.creator": ["Example, Sam"], "dc.type": "Dataset" },
        "doi": "10.5072/specimen",
        "submitted": "2020-01-01",
        "depositor": person("Sam"),
        "access": { "category": Category::Open },
        "files": vec![json!({ "path": title }); files],
    })
}

fn specimen(name: String, record: Value, rights: Rights, mut stamp: Stamp) -> Specimen {
    if let Some(replaced) = &mut stamp.replaces {
        replaced.changed.push(super::fingerprint::TEMPLATE.into());
        replaced.amendments = Some(vec![Amendment {
            heading: Some("…".into()),
            before: None,
            after: Some("…".into()),
        }]);
    }
    let dataset = serde_json::from_value::<Record>(record)
        .ok()
        .zip("specimen".parse().ok());
    let dataset = dataset.and_then(|(record, id)| record.complete(id).ok());
    let inputs = dataset
        .and_then(|dataset| Inputs::new(dataset, Default::default(), rights, stamp.created).ok());
    Specimen {
        name,
        inputs: inputs.expect("specimens are valid"),
        stamp,
    }
}
