//! Made-up events.

use serde_json::{Value, json};
use sha2::{Digest, Sha256};
use uuid::Uuid;

/// The same UUID for the same name.
pub fn id(name: &str) -> String {
    Uuid::new_v5(&Uuid::NAMESPACE_OID, name.as_bytes()).to_string()
}

pub fn event(kind: &str, data: Value) -> Value {
    json!({ "specversion": "1.0", "id": Uuid::new_v4(), "source": "/tests", "type": kind, "data": data })
}

/// `base`, with the keys of `changes` in place of its own.
pub fn with(mut base: Value, changes: Value) -> Value {
    base.as_object_mut()
        .unwrap()
        .extend(changes.as_object().unwrap().clone());
    base
}

/// An open dataset with one file.
pub fn record(dataset: &str, version: u64, changes: Value) -> Value {
    let usual = json!({
        "id": dataset,
        "version": version,
        "metadata": { "dc.title": format!("Title {version}") },
        "depositor": { "name": "Dora Depositor", "email": "dora@example.org", "eperson": id("depositor") },
        "access": { "category": "OPEN_ACCESS" },
        "files": [{ "path": "data.csv" }],
    });
    with(usual, changes)
}

pub fn ingested(dataset: &str, version: u64, changes: Value) -> Value {
    event("dataset.ingested", record(dataset, version, changes))
}

pub fn titled(dataset: &str, title: &str) -> Value {
    ingested(dataset, 1, json!({ "metadata": { "dc.title": title } }))
}

pub fn fetch(dataset: &str, version: u64) -> Value {
    event(
        "dataset.ingested",
        json!({ "id": dataset, "version": version, "fetch": "easy" }),
    )
}

pub fn changed(dataset: &str, version: u64, keys: Value) -> Value {
    event(
        "dataset.metadata-changed",
        with(json!({ "id": dataset, "version": version }), keys),
    )
}

/// `kind` is `dataset`, `object` or `group`.
pub fn deleted(kind: &str, id: &str, version: u64) -> Value {
    event(
        &format!("{kind}.deleted"),
        json!({ "id": id, "version": version }),
    )
}

pub fn object(name: &str, version: u64, kind: &str, rest: Value) -> Value {
    event(
        "object.changed",
        with(
            json!({ "id": id(name), "version": version, "type": format!("core.{kind}") }),
            rest,
        ),
    )
}

pub fn group(name: &str, version: u64, members: &[&str], subgroups: &[&str]) -> Value {
    let ids = |names: &[&str]| names.iter().map(|name| id(name)).collect::<Vec<_>>();
    event(
        "group.changed",
        json!({ "id": id(name), "version": version, "name": name, "members": ids(members), "subgroups": ids(subgroups) }),
    )
}

/// The default UUID of a dataset's item.
pub fn item_of(dataset: &str) -> String {
    Uuid::new_v5(
        &Uuid::NAMESPACE_URL,
        format!("rightsd:dataset:{dataset}").as_bytes(),
    )
    .to_string()
}

/// The default UUID of `bundle:ORIGINAL`, or of `file:` and a path.
pub fn part_of(item: &str, part: &str) -> String {
    Uuid::new_v5(&item.parse().unwrap(), part.as_bytes()).to_string()
}

pub fn file_of(dataset: &str, path: &str) -> String {
    part_of(&item_of(dataset), &format!("file:{path}"))
}

/// An event whose data is `payload`, stored at `url`.
pub fn by_reference(kind: &str, url: &str, payload: &str) -> Value {
    let mut event = event(kind, Value::Null);
    event.as_object_mut().unwrap().remove("data");
    with(
        event,
        json!({ "dataref": url, "datasha256": hex::encode(Sha256::digest(payload)), "subject": url }),
    )
}

pub fn accepted(dataset: &str, number: i32, rest: Value) -> Value {
    let usual = json!({ "dataset": dataset, "number": number, "by": "Dora Depositor", "at": "2026-03-02T09:30:00Z" });
    event("agreement.accepted", with(usual, rest))
}
