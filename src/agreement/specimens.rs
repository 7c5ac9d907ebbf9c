//! Made-up datasets, for trying a template set before it meets a real one.

use serde_json::{Value, json};

use super::register::Attached;
use super::{Inputs, Replaced, Stamp};
use crate::dataset::{Category, Language, License, Record, Resolved};

pub type Specimen = (Inputs, Stamp);

/// Every language, category and kind of licence, with all that is optional and with none of it.
pub fn every_branch() -> Vec<Specimen> {
    let unnamed = License {
        url: "urn:example:licence".into(),
        name: None,
        spdx: None,
    };
    let mark = License {
        url: "https://creativecommons.org/publicdomain/mark/1.0/".into(),
        ..unnamed.clone()
    };
    let statement = License {
        url: "http://rightsstatements.org/vocab/InC/1.0/".into(),
        ..unnamed.clone()
    };
    let mut specimens = Vec::new();
    for language in Language::ALL {
        for category in Category::ALL {
            let bare = json!({ "language": language, "metadata": {}, "depositor": {}, "access": { "category": category }, "files": [] });
            let full = full(*language, *category, "Title", 1);
            let mut forever = full.clone();
            forever["access"]["available"] = json!(crate::text::Moment::Never);
            let mut followed = full.clone();
            let checksum = json!({ "algorithm": "MD5", "value": "0".repeat(32) });
            followed["files"] = json!([{ "path": "a", "checksum": checksum, "readers": [] }]);
            followed["accepted"] = json!({ "day": "2020-01-01", "checksum": checksum });
            (followed["permissions"], followed["handle"]) = (false.into(), "123456789/1".into());
            let mut unknown = bare.clone();
            (unknown["depositor"]["unknown"], unknown["doi"]) = (true.into(), "pending".into());
            let mut imported = full.clone();
            imported["accepted"] = json!({ "unknown": true });
            for (record, license, sample) in [
                (&imported, None, false),
                (&followed, Some(statement.clone()), false),
                (&unknown, Some(License::none()), false),
                (&forever, None, false),
                (&bare, None, false),
                (&bare, Some(unnamed.clone()), true),
                (&full, Some(License::cc0()), false),
                (&full, Some(mark.clone()), false),
                (&full, None, true),
            ] {
                specimens.push(specimen(record.clone(), license, sample));
            }
            for (record, number) in [(&full, 1), (&full, 2), (&followed, 2)] {
                specimens.push(numbered(specimen(record.clone(), None, false), number));
            }
        }
    }
    specimens
}

pub fn in_many_scripts(language: Language, files: usize) -> Specimen {
    let record = full(language, Category::Open, "Aa Ωω שלום سلام 数据 😀", files);
    numbered(specimen(record, None, true), 2)
}

fn numbered((inputs, stamp): Specimen, number: i32) -> Specimen {
    let created = stamp.created;
    let particulars = json!({
        "dataset": "specimen", "number": number, "datasetVersion": 1, "changed": ["access", "template"],
        "fingerprint": {}, "createdAt": created, "eventId": uuid::Uuid::nil(),
    });
    let register = serde_json::from_value::<Attached>(particulars).expect("specimens are valid");
    let replaces = (number > 1).then_some(Replaced {
        number: number - 1,
        created,
    });
    (
        inputs,
        Stamp {
            register: Some(register),
            replaces,
            ..stamp
        },
    )
}

fn full(language: Language, category: Category, text: &str, files: usize) -> Value {
    let details = [
        "name",
        "organization",
        "address",
        "postalCode",
        "city",
        "country",
        "telephone",
        "email",
    ];
    json!({
        "language": language,
        "metadata": { "dc.title": text },
        "doi": "10.5072/specimen",
        "submitted": "2020-01-01",
        "depositor": details.into_iter().map(|key| (key, "specimen@example.org")).collect::<Value>(),
        "access": { "category": category, "available": "9000-01-01" },
        "files": vec![json!({ "path": text }); files],
    })
}

fn specimen(record: Value, license: Option<License>, sample: bool) -> Specimen {
    let dataset = serde_json::from_value::<Record>(record)
        .ok()
        .zip("specimen".parse().ok());
    let dataset = dataset
        .and_then(|(record, id)| record.complete(id).ok())
        .expect("specimens are valid");
    let stamp = Stamp::unregistered(sample);
    (
        Inputs::new(
            dataset,
            Resolved {
                license,
                ..Resolved::default()
            },
            stamp.created,
        )
        .expect("specimens are valid"),
        stamp,
    )
}
