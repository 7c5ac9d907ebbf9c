//! Converts a form between the REST contract's spelling and that of DSpace's own server.

use serde_json::{Map, Value, json};

type Object = Map<String, Value>;

/// Keys that are spelt differently: the contract's name, then DSpace's.
const METADATA_KEYS: [(&str, &str); 1] = [("authority", "controlledVocabulary")];
const RELATIONSHIP_KEYS: [(&str, &str); 2] = [
    ("relationship", "relationshipType"),
    ("search-configuration", "searchConfiguration"),
];

/// A form as DSpace's user interface needs it.
pub fn to_dspace(document: &Value) -> Value {
    let mut document = document.clone();
    for_each_field(&mut document, &mut |field| {
        field.retain(|_, value| !value.is_null());
        for selectable in objects(field.get_mut("selectableMetadata")) {
            selectable.retain(|_, value| !value.is_null());
            rename(selectable, METADATA_KEYS);
            selectable.entry("label").or_insert(Value::Null);
            selectable.entry("closed").or_insert(false.into());
        }
        if field.contains_key("selectableMetadata") {
            field.entry("typeBind").or_insert(json!([]));
            field.entry("languageCodes").or_insert(json!([]));
        }
        if let Some(Value::Object(relationship)) = field.get_mut("selectableRelationship") {
            rename(relationship, RELATIONSHIP_KEYS);
            relationship.insert(
                "nameVariants".into(),
                (relationship.get("nameVariants") == Some(&json!(true)))
                    .to_string()
                    .into(),
            );
            for key in ["filter", "searchConfiguration", "externalSources"] {
                relationship.entry(key).or_insert(Value::Null);
            }
        }
        let mut visibility = field.remove("visibility").unwrap_or_else(|| json!({}));
        if let Some(scope) = field
            .get("scope")
            .and_then(Value::as_str)
            .map(str::to_uppercase)
        {
            // DSpace marks a field as hidden outside its scope by leaving the value out. Its `main`
            // and `other` go by stage, not by scope.
            if visibility["other"] == "hidden" {
                visibility["other"].take();
            }
            visibility = by_stage(&visibility, &scope);
            field.insert("scope".into(), scope.into());
        }
        if !visibility["main"].is_null() || !visibility["other"].is_null() {
            field.insert("visibility".into(), in_upper_case(&visibility));
        }
    });
    document
}

/// Converts DSpace's spelling in a form to the contract's, and leaves the rest as it is.
pub(super) fn from_dspace(document: &mut Value) {
    for_each_field(document, &mut |field| {
        for selectable in objects(field.get_mut("selectableMetadata")) {
            rename(
                selectable,
                METADATA_KEYS.map(|(contract, dspace)| (dspace, contract)),
            );
        }
        if let Some(Value::Object(relationship)) = field.get_mut("selectableRelationship") {
            rename(
                relationship,
                RELATIONSHIP_KEYS.map(|(contract, dspace)| (dspace, contract)),
            );
            if let Some(variants) = relationship
                .get("nameVariants")
                .and_then(|text| text.as_str()?.parse::<bool>().ok())
            {
                relationship.insert("nameVariants".into(), variants.into());
            }
        }
        if let Some(scope @ ("SUBMISSION" | "WORKFLOW")) =
            field.get("scope").and_then(Value::as_str)
        {
            let mut visibility = by_stage(field.get("visibility").unwrap_or(&Value::Null), scope);
            if visibility["other"].is_null() {
                visibility["other"] = "hidden".into();
            }
            field.extend([
                ("scope".into(), scope.to_lowercase().into()),
                ("visibility".into(), visibility),
            ]);
        }
        if let Some(Value::Object(visibility)) = field.get_mut("visibility") {
            visibility.values_mut().for_each(|value| {
                *value = value
                    .as_str()
                    .map_or(value.clone(), |word| word.to_lowercase().into())
            });
        }
    });
}

/// In DSpace `main` is always the submission stage; in the contract it is the field's own scope.
fn by_stage(visibility: &Value, scope: &str) -> Value {
    let (main, other) = if scope == "WORKFLOW" {
        ("other", "main")
    } else {
        ("main", "other")
    };
    json!({ "main": visibility[main], "other": visibility[other] })
}

fn in_upper_case(visibility: &Value) -> Value {
    let upper = |key: &str| visibility[key].as_str().map(str::to_uppercase);
    json!({ "main": upper("main"), "other": upper("other") })
}

fn rename<const N: usize>(object: &mut Object, keys: [(&str, &str); N]) {
    for (from, to) in keys {
        if let Some(value) = object.remove(from) {
            object.insert(to.into(), value);
        }
    }
}

fn objects(list: Option<&mut Value>) -> impl Iterator<Item = &mut Object> {
    list.and_then(Value::as_array_mut)
        .into_iter()
        .flatten()
        .filter_map(Value::as_object_mut)
}

/// Visits the fields of a form, and those of its groups.
fn for_each_field(holder: &mut Value, visit: &mut dyn FnMut(&mut Object)) {
    for row in objects(holder.get_mut("rows")) {
        for field in row
            .get_mut("fields")
            .and_then(Value::as_array_mut)
            .into_iter()
            .flatten()
        {
            for_each_field(field, visit);
            field.as_object_mut().map(&mut *visit);
        }
    }
}
