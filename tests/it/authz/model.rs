//! The state that a set of events implies, worked out by sorting them. It shares no code with the
//! projection.

use std::collections::{BTreeMap, BTreeSet};

use serde_json::{Value, json};

use crate::support::events::{item_of, part_of};

pub fn text<'a>(value: &'a Value, key: &str) -> &'a str {
    value[key].as_str().unwrap_or_default()
}

pub fn list<'a>(value: &'a Value, key: &str) -> &'a [Value] {
    value[key].as_array().map_or(&[], Vec::as_slice)
}

fn item_in(dataset: &str, record: &Value) -> String {
    record["uuid"]
        .as_str()
        .map_or_else(|| item_of(dataset), str::to_owned)
}

fn bundle_of(item: &str) -> String {
    part_of(item, "bundle:ORIGINAL")
}

fn file_in(item: &str, file: &Value) -> String {
    let default = || part_of(item, &format!("file:{}", text(file, "path")));
    file["uuid"].as_str().map_or_else(default, str::to_owned)
}

#[derive(Default)]
pub struct Model {
    /// Null is a deleted one.
    pub objects: BTreeMap<String, Value>,
    pub groups: BTreeMap<String, Value>,
    /// The complete records.
    pub datasets: BTreeMap<String, Value>,
    /// Each object with each dataset whose claim on it is not ignored.
    pub claimants: BTreeSet<(String, String)>,
}

/// All that a dataset's events have ever named.
#[derive(Default)]
struct Named {
    items: BTreeSet<String>,
    events: Vec<Naming>,
    by_its_id_alone: bool,
}

/// The item and the files that one event names, and whether it replaces those in force.
struct Naming {
    item: String,
    files: Vec<Value>,
    replaces_item: bool,
    replaces_files: bool,
}

impl Named {
    /// Whether some order of the events would have made `id` a file of the dataset.
    fn could_have_file(&self, id: &str) -> bool {
        let events = || self.events.iter().enumerate();
        events().any(|(m, of_item)| {
            events()
                .filter(|(n, of_files)| {
                    m == *n || !of_item.replaces_files || !of_files.replaces_item
                })
                .flat_map(|(_, of_files)| &of_files.files)
                .any(|file| file_in(&of_item.item, file) == id)
        })
    }
}

struct Claim {
    dataset: String,
    item: String,
    kind: &'static str,
    parent: Value,
    readers: Vec<Value>,
    depositor: Value,
}

type Claims = BTreeMap<String, Vec<Claim>>;

impl Model {
    pub fn new(events: &[Value]) -> Self {
        let mut events: Vec<_> = events.iter().collect();
        events.sort_by_key(|event| event["data"]["version"].as_u64());
        let (mut model, mut deleted, mut named) = (
            Self::default(),
            BTreeSet::new(),
            BTreeMap::<_, Named>::new(),
        );
        for event in events {
            let (data, key) = (event["data"].clone(), text(&event["data"], "id").to_owned());
            if text(event, "type").starts_with("dataset") {
                let named = named.entry(key.clone()).or_default();
                if data.get("files").or(data.get("uuid")).is_some() {
                    let is_whole = text(event, "type") == "dataset.ingested";
                    named.items.insert(item_in(&key, &data));
                    named.events.push(Naming {
                        item: item_in(&key, &data),
                        files: list(&data, "files").to_vec(),
                        replaces_item: is_whole || data.get("uuid").is_some(),
                        replaces_files: is_whole || data.get("files").is_some(),
                    });
                } else {
                    named.by_its_id_alone = true;
                }
            }
            match text(event, "type") {
                "object.changed" => drop(model.objects.insert(key, data)),
                "object.deleted" => drop(model.objects.insert(key, Value::Null)),
                "group.changed" => drop(model.groups.insert(key, data)),
                "group.deleted" => drop(model.groups.insert(key, Value::Null)),
                "dataset.ingested" => {
                    drop((deleted.remove(&key), model.datasets.insert(key, data)))
                }
                "dataset.deleted" => drop((model.datasets.remove(&key), deleted.insert(key))),
                _ => {
                    let record = model.datasets.entry(key).or_insert(json!({}));
                    record
                        .as_object_mut()
                        .unwrap()
                        .extend(data.as_object().unwrap().clone());
                }
            }
        }
        let complete = |record: &Value| {
            ["metadata", "depositor", "access", "files"]
                .iter()
                .all(|key| !record[key].is_null())
        };
        model
            .datasets
            .retain(|key, record| !deleted.contains(key) && complete(record));

        let mut claims = Claims::new();
        for (dataset, record) in &model.datasets {
            add_claims(&mut claims, dataset, record);
        }
        let all = claims
            .iter()
            .flat_map(|(id, all)| all.iter().map(move |claim| (id, claim)));
        model.claimants = all
            .filter(|(id, claim)| model.is_in(id, &claim.item, &claims) != Some(false))
            .map(|(id, claim)| (id.clone(), claim.dataset.clone()))
            .collect();
        let ids: BTreeSet<_> = model.objects.keys().chain(claims.keys()).cloned().collect();
        model.objects = ids
            .into_iter()
            .map(|id| (id.clone(), model.merged(&id, &claims, &named)))
            .collect();
        model
    }

    /// The UUIDs of a dataset's files.
    pub fn files_of(&self, dataset: &str) -> Vec<String> {
        let Some(record) = self.datasets.get(dataset) else {
            return Vec::new();
        };
        let item = item_in(dataset, record);
        list(record, "files")
            .iter()
            .map(|file| file_in(&item, file))
            .collect()
    }

    /// Whether a published object is a part of `item`. `None` if that cannot be told.
    fn is_in(&self, id: &str, item: &str, claims: &Claims) -> Option<bool> {
        let own = self.objects.get(id).unwrap_or(&Value::Null);
        let parent = text(own, "parent");
        match text(own, "type") {
            "core.item" => return Some(id == item),
            "core.bitstream" if !["", item, &bundle_of(item)].contains(&parent) => {}
            "core.bundle" => return Some(id == bundle_of(item) || ["", item].contains(&parent)),
            _ => return Some(true),
        }
        if let Some(bundle) = claims.get(parent) {
            return Some(bundle[0].item == item);
        }
        let holder = self.objects.get(parent)?;
        Some(holder["type"].as_str()? == "core.bundle" && holder["parent"].as_str()? == item)
    }

    /// An object as its own events and the datasets make it together.
    fn merged(&self, id: &str, all_claims: &Claims, named: &BTreeMap<String, Named>) -> Value {
        let mut object = self.objects.get(id).cloned().unwrap_or(json!({}));
        if object.is_null() {
            return object;
        }
        let fits = |item: &str| self.is_in(id, item, all_claims);
        let claims: Vec<_> = all_claims
            .get(id)
            .into_iter()
            .flatten()
            .filter(|claim| fits(&claim.item) != Some(false))
            .collect();
        let was_a_part = named.iter().any(|(dataset, named)| {
            let is_whole = |item: &str| id == item || id == bundle_of(item);
            (named.items.iter().any(|item| is_whole(item))
                || named.could_have_file(id)
                || (named.by_its_id_alone && is_whole(&item_of(dataset))))
                && claims.iter().all(|claim| claim.dataset != *dataset)
                && (named.items.is_empty()
                    || named.items.iter().any(|item| fits(item) != Some(false)))
        });
        let is_certain = claims.iter().all(|claim| fits(&claim.item).is_some());
        match claims[..] {
            [] if !was_a_part => return object,
            [claim] if !was_a_part && !is_certain => {
                object["alsoNeeds"] = json!({ "policies": claim.readers });
                return object;
            }
            _ => {}
        }
        let mut policies = list(&object, "policies").to_vec();
        policies.retain(|policy| policy["action"] != "READ");
        object["claimed"] = (!claims.is_empty()).into();
        if let Some(claim) = claims.first().filter(|_| is_certain) {
            let state = self
                .objects
                .get(&claim.item)
                .map_or("", |item| text(item, "state"));
            if claims.len() == 1 && ["", "archived"].contains(&state) {
                policies.extend(claim.readers.clone());
                object["depositor"] = claim.depositor.clone();
            }
            (object["type"], object["name"]) = (claim.kind.into(), "ORIGINAL".into());
            if claims.iter().any(|rival| rival.parent != claim.parent) {
                object["parent"] = Value::Null;
            } else if !claim.parent.is_null() {
                object["parent"] = claim.parent.clone();
            }
        }
        object["policies"] = policies.into();
        object
    }

    /// Null unless it exists. What stands in a deleted bundle or item does not.
    pub fn get(&self, id: &str) -> &Value {
        let raw = |id: &str| self.objects.get(id);
        let holder = |object: &Value| {
            raw(text(object, "parent"))
                .filter(|_| ["core.bundle", "core.bitstream"].contains(&text(object, "type")))
        };
        let chain: Vec<_> = std::iter::successors(raw(id), |object| holder(object))
            .take(3)
            .collect();
        chain
            .first()
            .filter(|_| chain.iter().all(|object| !object.is_null()))
            .unwrap_or(&&Value::Null)
    }
}

fn add_claims(claims: &mut Claims, dataset: &str, record: &Value) {
    let (item, access) = (item_in(dataset, record), &record["access"]);
    let read = |who: &str, whom: &Value, start: &Value| json!({ "action": "READ", who: whom, "start": start });
    let everyone = vec![read("group", &json!("Anonymous"), &Value::Null)];
    let mut parts = vec![
        (
            item.clone(),
            "core.item",
            record["collection"].clone(),
            everyone.clone(),
        ),
        (bundle_of(&item), "core.bundle", json!(item), everyone),
    ];
    for file in list(record, "files") {
        let all = |who, whom: &[Value]| {
            whom.iter()
                .map(|whom| read(who, whom, &access["available"]))
                .collect()
        };
        let readers = match file["access"].as_str().unwrap_or(text(access, "category")) {
            "ANONYMOUS" | "OPEN_ACCESS" => all("group", &[json!("Anonymous")]),
            "KNOWN" | "OPEN_ACCESS_FOR_REGISTERED_USERS" => all("group", &[json!("Registered")]),
            "RESTRICTED_GROUP" | "GROUP_ACCESS" => all("group", list(access, "groups")),
            "RESTRICTED_REQUEST" | "REQUEST_PERMISSION" => all("eperson", list(access, "granted")),
            _ => vec![],
        };
        parts.push((
            file_in(&item, file),
            "core.bitstream",
            json!(bundle_of(&item)),
            readers,
        ));
    }
    for (id, kind, parent, mut readers) in parts {
        let depositor = record["depositor"]["eperson"].clone();
        readers.retain(|_| record["published"] != false);
        readers.push(read("eperson", &depositor, &Value::Null));
        let (dataset, item) = (dataset.to_owned(), item.clone());
        claims.entry(id).or_default().push(Claim {
            dataset,
            item,
            kind,
            parent,
            readers,
            depositor,
        });
    }
}
