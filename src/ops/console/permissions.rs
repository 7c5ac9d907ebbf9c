//! The form for `explain` and `who`.

use axum::extract::State;
use axum::response::Response;
use serde_json::{Value, json};

use super::Operator;
use super::page::form_page;
use crate::admin::permissions::name_of;
use crate::authz::who::{Member, Way};
use crate::authz::{FEATURES, Step};
use crate::environment::Environment;
use crate::ops::asked::Asked;
use crate::ops::given::Given;
use crate::ops::{Refusal, Shared};

const MEMBERS_SHOWN: usize = 20;
const WAYS_SHOWN: usize = 100;

pub async fn ask(operator: Operator, State(ops): Shared, given: Given) -> Response {
    let result = match given.get("ask") {
        Some("who") => who(&ops.environment, &given).await,
        Some(_) => explain(&ops.environment, &given).await,
        None => Ok(Value::Null),
    };
    let mut features: Vec<_> = FEATURES.iter().map(|feature| feature.id).collect();
    features.sort_unstable();
    let feature = given.get("feature").unwrap_or(Asked::USUAL_FEATURE);
    let form = json!({ "given": given, "features": features, "feature": feature });
    form_page("permissions", "Permissions", &operator, form, result)
}

async fn explain(environment: &Environment, given: &Given) -> Result<Value, Refusal> {
    let explanation = given.parse::<Asked>()?.explain(environment).await?;
    let link = |link: &String| {
        link.parse().map_or(link.clone(), |principal| {
            name_of(principal, &explanation.names)
        })
    };
    let step = |step: &Step| {
        let path: Value = step.chain.iter().map(link).collect();
        json!({ "holds": step.is_true, "fact": step.fact_without_chain(), "path": path })
    };
    let steps: Value = explanation.steps.iter().map(step).collect();
    Ok(json!({ "object": explanation.object, "granted": explanation.granted, "steps": steps }))
}

async fn who(environment: &Environment, given: &Given) -> Result<Value, Refusal> {
    let (who, without_addresses) = given.parse::<Asked>()?.who(environment).await?;
    let name = |principal| name_of(principal, &who.names);
    let path = |member: &Member| {
        let chain = [&member.principal].into_iter().chain(&member.through);
        chain.copied().map(name).collect::<Value>()
    };
    let way = |way: &Way| {
        json!({
            "name": name(way.principal),
            "because": way.because,
            "from": way.from,
            "until": way.until,
            "obstacle": way.obstacle,
            "paths": way.members.iter().take(MEMBERS_SHOWN).map(path).collect::<Value>(),
            "more": way.members.len().saturating_sub(MEMBERS_SHOWN),
        })
    };
    Ok(json!({
        "object": who.object,
        "type": who.kind,
        "ways": who.ways.iter().take(WAYS_SHOWN).map(way).collect::<Value>(),
        "moreWays": who.ways.len().saturating_sub(WAYS_SHOWN),
        "withoutAddresses": without_addresses.map(|stop| stop.message),
    }))
}
