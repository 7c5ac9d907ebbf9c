//! The list of dead letters.

use axum::extract::State;
use axum::response::Response;
use jiff::Timestamp;
use serde_json::{Value, json};

use super::Operator;
use crate::admin::letters::{self, PAGE_SIZE};
use crate::environment::Environment;
use crate::event::jobs::JobName;
use crate::ops::given::Given;
use crate::ops::{Refusal, Shared};
use crate::worker::ErrorClass;
use crate::worker::dead::{self, Discard, Filter};

const DISCARDS_ON_A_PAGE: usize = 10;

pub async fn list(operator: Operator, State(ops): Shared, given: Given) -> Response {
    let jobs = JobName::ALL
        .iter()
        .map(|job| job.as_str())
        .chain([dead::NO_JOB]);
    let further = ["job", "class", "type", "subject", "cause", "since", "until"];
    let form = json!({
        "hasFurther": further.iter().any(|name| given.get(name).is_some()),
        "states": dead::State::ALL,
        "classes": ErrorClass::ALL,
        "jobs": jobs.collect::<Value>(),
    });
    let result = matching(&ops.environment, &given).await;
    operator
        .form_page("letters", "Dead letters", &given, form, result)
        .await
}

async fn matching(environment: &Environment, given: &Given) -> Result<Value, Refusal> {
    // The page's buttons act on no letter that fails after it was shown.
    let (mut filter, now) = (given.parse::<Filter>()?.open_by_default(), Timestamp::now());
    filter.until = Some(filter.until.map_or(now, |until| until.min(now)));
    let paging = given.paging("page", PAGE_SIZE)?;
    let found = letters::page(environment, &filter, paging.positions()).await?;
    let discards = match filter.state {
        Some(dead::State::Discarded) => letters::discards(environment).await?,
        _ => Vec::new(),
    };
    let discards = Vec::from_iter(
        discards
            .iter()
            .filter(|it| filter.discard.is_none_or(|id| id == it.id)),
    );
    let discard =
        |it: &&Discard| json!({ "discard": it, "filter": json!({ "discard": it.id }).to_string() });
    let was_held = found.letters.iter().map(|it| it.letter.was_held);
    Ok(json!({
        "batches": letters::batch::unfinished(environment).await?,
        "discards": given.paging("discardsPage", DISCARDS_ON_A_PAGE)?.of(&discards, discard),
        "wasHeld": Vec::from_iter(was_held),
        "count": found.count,
        "letters": found.letters,
        "state": filter.state,
        "filter": json!(filter).to_string(),
        "pager": paging.links(found.count as usize),
    }))
}
