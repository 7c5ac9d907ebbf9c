//! The form for `explain` and `who`.

use axum::extract::State;
use axum::response::Response;
use serde_json::{Value, json};

use super::Operator;
use crate::admin::items::Files;
use crate::authz::who::Member;
use crate::authz::{FEATURES, Step};
use crate::environment::Environment;
use crate::ops::asked::Asked;
use crate::ops::given::{Given, Paging};
use crate::ops::{Refusal, Shared};

pub const FILES_ON_A_PAGE: usize = 50;
pub const MEMBERS_ON_A_PAGE: usize = 20;
const WAYS_ON_A_PAGE: usize = 50;

pub async fn ask(operator: Operator, State(ops): Shared, given: Given) -> Response {
    let result = match given.get("ask") {
        Some("who") => who(&ops.environment, &given).await,
        Some(_) => explain(&ops.environment, &given).await,
        None => Ok(Value::Null),
    };
    let mut features: Vec<_> = FEATURES.iter().map(|feature| feature.id).collect();
    features.sort_unstable();
    let feature = given.get("feature").unwrap_or(Asked::USUAL_FEATURE);
    let form = json!({ "features": features, "feature": feature });
    operator
        .form_page("permissions", "Permissions", &given, form, result)
        .await
}

/// What the template `files` takes.
pub fn files(Files { count, answers }: &Files, paging: &Paging<'_>) -> Value {
    json!({ "count": count, "rows": answers, "pager": paging.links(*count) })
}

/// The member and the groups above it, as the template `path` takes them.
pub fn member(member: &Member) -> Value {
    json!(Vec::from_iter(
        [&member.principal].into_iter().chain(&member.through)
    ))
}

async fn explain(environment: &Environment, given: &Given) -> Result<Value, Refusal> {
    let (asked, paging) = (
        given.parse::<Asked>()?,
        given.paging("page", FILES_ON_A_PAGE)?,
    );
    let it = asked.explain(environment, paging.positions()).await?;
    let step = |step: &Step| json!({ "holds": step.is_true, "fact": step.fact_without_chain(), "path": step.chain });
    Ok(json!({
        "object": it.object,
        "item": it.item,
        "eperson": asked.viewer(environment).await?.eperson,
        "isKnown": it.known,
        "granted": it.granted,
        "doubt": it.doubt,
        "verdict": it.verdict,
        "steps": Value::from_iter(it.steps.iter().map(step)),
        "files": it.files.map(|all| files(&all, &paging)),
        "past": it.past,
        "stale": it.stale,
    }))
}

async fn who(environment: &Environment, given: &Given) -> Result<Value, Refusal> {
    let (of_files, of_ways) = (
        given.paging("page", FILES_ON_A_PAGE)?,
        given.paging("waysPage", WAYS_ON_A_PAGE)?,
    );
    let readers = given
        .parse::<Asked>()?
        .who(environment, of_files.positions())
        .await?;
    let (positions, mut ways) = (of_ways.positions(), Vec::new());
    for (way, number) in readers
        .who
        .ways
        .iter()
        .zip(1..)
        .take(positions.end)
        .skip(positions.start)
    {
        ways.push(json!({
            "principal": way.principal,
            "because": way.because,
            "from": way.from,
            "until": way.until,
            "obstacle": way.obstacle,
            "members": given.paging(&format!("way{number}Page"), MEMBERS_ON_A_PAGE)?.of(&way.members, member),
        }));
    }
    Ok(json!({
        "object": readers.who.object,
        "item": readers.item,
        "ways": { "rows": ways, "pager": of_ways.links(readers.who.ways.len()) },
        "files": readers.files.map(|all| files(&all, &of_files)),
        "past": readers.past,
        "stale": readers.stale,
    }))
}
