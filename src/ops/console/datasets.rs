//! The search for datasets, one dataset, and the differences between its versions.

use std::collections::HashSet;

use axum::extract::State;
use axum::response::Response;
use serde_json::{Value, json};

use super::page::{form_page, page, pager};
use super::{Operator, Reply};
use crate::admin::datasets::{self, Dataset, Named, Versions};
use crate::authz::{Feature, Parts, ResourceId, ResourceType, Viewer};
use crate::dataset::{Category, Key};
use crate::environment::Environment;
use crate::event::ObjectType;
use crate::ops::given::Given;
use crate::ops::{Refusal, Shared};
use crate::text::shorten;

const FILES_ON_A_PAGE: usize = 50;
const MAX_LISTED: usize = 200;
const MAX_VALUE: usize = 5000;

pub async fn search(operator: Operator, State(ops): Shared, given: Given) -> Response {
    let result = async {
        let found = datasets::search(&ops.environment, given.parse()?).await?;
        Ok(json!({
            "found": found,
            "first": given.get("after").map(|_| given.without("after").query()),
            "next": found.next.as_ref().map(|next| given.with("after", next).query()),
        }))
    };
    let further = [
        "license",
        "category",
        "since",
        "until",
        "submittedFrom",
        "submittedThrough",
        "notAccepted",
    ];
    let form = json!({
        "given": given,
        "hasFurther": further.iter().any(|name| given.get(name).is_some()),
        "categories": Category::ALL,
    });
    form_page("datasets", "Datasets", &operator, form, result.await)
}

pub async fn show(operator: Operator, State(ops): Shared, given: Given) -> Reply {
    let mut dataset = Dataset::read(&ops.environment, given.parse::<Named>()?.id).await?;
    let (mut keys, parts) = (std::mem::take(&mut dataset.keys), dataset.uuids.take());
    // With a table of the files there is no need for them as text.
    if parts.is_some() {
        keys.remove(Key::Files.as_str());
    }
    let key = |key: &Key| {
        let stored = keys
            .get(key.as_str())
            .filter(|stored| !stored.value.is_null())?;
        let value = stored
            .value
            .as_str()
            .map_or(format!("{:#}", stored.value), Into::into);
        Some(json!({ "name": key, "version": stored.version, "value": shorten(&value, MAX_VALUE) }))
    };
    let versions = dataset.agreements.iter().rev().take(MAX_LISTED);
    let versions = versions
        .map(|version| json!({ "version": version, "previous": version.announced.number - 1 }));
    let mut content = json!({
        "keys": Key::ALL.iter().filter_map(key).collect::<Value>(),
        "available": keys.get(Key::Access.as_str()).map(|access| &access.value["available"]),
        "versions": versions.collect::<Value>(),
        "earlierVersions": dataset.agreements.len().saturating_sub(MAX_LISTED),
    });
    if let Some(parts) = &parts {
        content["parts"] = files(&ops.environment, parts, &given).await?;
    }
    let title = dataset
        .facts
        .title
        .as_deref()
        .unwrap_or(dataset.id.as_str());
    content["dataset"] = json!(dataset);
    Ok(page(
        "dataset",
        &shorten(title, 200),
        Some(&operator),
        content,
    ))
}

/// One page of a dataset's files, each with whether the public may download it at this moment.
async fn files(environment: &Environment, parts: &Parts, given: &Given) -> Result<Value, Refusal> {
    let positions = given.positions(FILES_ON_A_PAGE)?;
    let files = || parts.files.iter().take(positions.end).skip(positions.start);
    let ids = Vec::from_iter(files().map(|file| ResourceId::Uuid(file.uuid)));
    let (anonymous, features) = (
        Viewer::default(),
        Vec::from_iter(Feature::find("canDownload")),
    );
    let inquiry = environment.inquiry(
        &anonymous,
        ResourceType::Object(ObjectType::Bitstream),
        &ids,
        &features,
    );
    let granted = inquiry.answer(&environment.database, false).await?.granted;
    let public: HashSet<_> = granted.iter().filter_map(|(id, _)| id.uuid()).collect();
    let rows = files().map(|file| json!({ "file": file, "isPublic": public.contains(&file.uuid) }));
    Ok(json!({
        "item": parts.item,
        "count": parts.files.len(),
        "files": rows.collect::<Value>(),
        "pager": pager(given, parts.files.len(), FILES_ON_A_PAGE)?,
    }))
}

pub async fn agreement(_: Operator, State(ops): Shared, given: Given) -> Reply {
    Ok(crate::ops::download(&ops, given.parse()?).await?)
}

pub async fn diff(operator: Operator, State(ops): Shared, given: Given) -> Reply {
    let versions: Versions = given.parse()?;
    let mut diff = datasets::diff(&ops.environment, &versions).await?;
    let files = &mut diff.files;
    let count = files.added.len() + files.removed.len() + files.changed.len();
    let is_cut = [files.added.len(), files.removed.len(), files.changed.len()]
        .iter()
        .any(|&count| count > MAX_LISTED);
    files.added.truncate(MAX_LISTED);
    files.removed.truncate(MAX_LISTED);
    files.changed.truncate(MAX_LISTED);
    let title = format!("From version {} to {}", versions.from, versions.to);
    let content = json!({
        "versions": versions,
        "diff": diff,
        "isEmpty": diff.is_empty(),
        "files": count,
        "isCut": is_cut,
    });
    Ok(page("diff", &title, Some(&operator), content))
}

pub async fn all_findings(operator: Operator, State(ops): Shared) -> Reply {
    let findings = datasets::findings(&ops.environment, None, Some(MAX_LISTED as i64)).await?;
    let content = json!({ "findings": findings, "limit": MAX_LISTED });
    Ok(page("findings", "Form findings", Some(&operator), content))
}
