//! The search for datasets, one dataset, and the differences between its versions.

use std::collections::HashSet;

use axum::Form;
use axum::extract::State;
use axum::response::{Redirect, Response};
use serde_json::{Value, json};

use super::{Operator, Reply};
use crate::admin::agreements::regenerate;
use crate::admin::datasets::{self, Dataset, Named, Versions};
use crate::admin::staleness::Stale;
use crate::agreement::register::Version;
use crate::authz::{Feature, Parts, ResourceId, ResourceType, Viewer};
use crate::dataset::{Category, Key};
use crate::environment::Environment;
use crate::event::ObjectType;
use crate::ops::given::Given;
use crate::ops::{Refusal, Shared};
use crate::text::shorten;

const FILES_ON_A_PAGE: usize = 50;
const ROWS_ON_A_PAGE: usize = 100;
const MAX_VALUE: usize = 5000;

pub async fn search(operator: Operator, State(ops): Shared, given: Given) -> Response {
    let result = async {
        let found = datasets::search(&ops.environment, given.parse()?).await?;
        let elsewhere = match given
            .get("text")
            .filter(|_| found.datasets.is_empty() && given.get("after").is_none())
        {
            Some(text) => {
                super::finding::found(&ops.environment, &Given::default().with("q", text)).await?
            }
            None => Value::Null,
        };
        Ok(json!({
            "elsewhere": elsewhere,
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
        "words": given.get("text"),
        "hasFurther": further.iter().any(|name| given.get(name).is_some()),
        "categories": Category::ALL,
    });
    operator
        .form_page("datasets", "Datasets", &given, form, result.await)
        .await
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
    let versions = Vec::from_iter(dataset.agreements.iter().rev());
    let version = |it: &&Version| json!({ "version": it, "previous": it.announced.number - 1 });
    let comparable = versions.iter().filter(|it| !it.erased && !it.imported);
    let mut content = json!({
        "keys": Key::ALL.iter().filter_map(key).collect::<Value>(),
        "available": keys.get(Key::Access.as_str()).map(|access| &access.value["available"]),
        "versions": given.paging("versionsPage", ROWS_ON_A_PAGE)?.of(&versions, version),
        "wasPassedOver": dataset.was_passed_over(),
        "isAskedFor": given.get("asked").is_some(),
        "numbers": Value::from_iter(comparable.map(|it| it.announced.number)),
        // The follower's records make no objects, and have their item's UUID as their id.
        "item": parts.as_ref().map(|parts| parts.item).or(dataset.id.as_str().parse().ok()),
    });
    if let Some(parts) = &parts {
        content["stale"] = json!(Stale::read(&ops.environment).await?);
        content["parts"] = files(&ops.environment, parts, &given).await?;
    }
    let title = dataset
        .facts
        .title
        .as_deref()
        .unwrap_or(dataset.id.as_str());
    content["dataset"] = json!(dataset);
    Ok(operator
        .page("dataset", &shorten(title, 200), content)
        .await)
}

/// One page of a dataset's files, each with whether the public may download it at this moment.
async fn files(environment: &Environment, parts: &Parts, given: &Given) -> Result<Value, Refusal> {
    let paging = given.paging("page", FILES_ON_A_PAGE)?;
    let positions = paging.positions();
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
        "count": parts.files.len(),
        "files": rows.collect::<Value>(),
        "pager": paging.links(parts.files.len()),
    }))
}

/// Asks the workers for a dataset's first agreement.
pub async fn regenerate(
    operator: Operator,
    State(ops): Shared,
    Form(form): Form<Given>,
) -> Reply<Redirect> {
    operator.check(&form)?;
    let Named { id, .. } = form.parse()?;
    regenerate::first(&ops.environment, &id).await?;
    let query = Given::default().with("id", id).with("asked", "yes").query();
    Ok(Redirect::to(&format!("/console/dataset{query}")))
}

pub async fn agreement(_: Operator, State(ops): Shared, given: Given) -> Reply {
    Ok(crate::ops::download(&ops, given.parse()?).await?)
}

pub async fn diff(operator: Operator, State(ops): Shared, given: Given) -> Reply {
    let versions: Versions = given.parse()?;
    let diff = datasets::diff(&ops.environment, &versions).await?;
    let changed = diff
        .files
        .changed
        .iter()
        .map(|it| (&it.before.path, Some(&it.before), Some(&it.after)));
    let added = diff.files.added.iter().map(|it| (&it.path, None, Some(it)));
    let removed = diff
        .files
        .removed
        .iter()
        .map(|it| (&it.path, Some(it), None));
    let mut files = Vec::from_iter(changed.chain(added).chain(removed));
    files.sort();
    let row = |(path, before, after): &(_, _, _)| json!({ "path": path, "before": before, "after": after });
    let title = format!("From version {} to {}", versions.from, versions.to);
    let content = json!({
        "dataset": versions.id,
        "versions": versions,
        "diff": { "values": diff.values, "passages": diff.passages, "passagesUnknownIn": diff.passages_unknown_in },
        "isEmpty": diff.is_empty(),
        "files": given.paging("page", ROWS_ON_A_PAGE)?.of(&files, row),
    });
    Ok(operator.page("diff", &title, content).await)
}

pub async fn all_findings(operator: Operator, State(ops): Shared, given: Given) -> Reply {
    let paging = given.paging("page", ROWS_ON_A_PAGE)?;
    let (count, findings) =
        datasets::page_of_findings(&ops.environment, paging.positions()).await?;
    let content =
        json!({ "findings": findings, "count": count, "pager": paging.links(count as usize) });
    Ok(operator.page("findings", "Form findings", content).await)
}
