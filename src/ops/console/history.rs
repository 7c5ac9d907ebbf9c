//! The timeline of an object, a person or a group, with a drawing of when a file was public.

use axum::extract::State;
use axum::http::header::{CONTENT_DISPOSITION, CONTENT_TYPE};
use axum::response::{IntoResponse, Response};
use jiff::Timestamp;
use serde_json::{Value, json};

use super::{Operator, Reply};
use crate::admin;
use crate::admin::history::Timeline;
use crate::authz::history::{Entry, EntryKind, Topic};
use crate::ops::asked::AskedHistory;
use crate::ops::given::Given;
use crate::ops::{Refusal, Shared};

const ENTRIES_ON_A_PAGE: usize = 100;

/// A period is drawn at least this wide, in percent, so that a leak of a minute shows in a year.
const NARROWEST: f64 = 0.4;

pub async fn show(operator: Operator, State(ops): Shared, given: Given) -> Response {
    let result = async {
        let paging = given.paging("page", ENTRIES_ON_A_PAGE)?;
        let asked: AskedHistory = given.parse()?;
        let timeline = asked.timeline(&ops.environment).await?;
        let newest_first = Vec::from_iter(timeline.entries.iter().rev());
        let row = |entry: &&Entry| json!({ "it": entry, "cause": entry.cause.to_string() });
        Ok::<_, Refusal>(json!({
            "name": timeline.name,
            "begins": timeline.begins,
            "object": match timeline.topic {
                Topic::Object(id) => Some(id),
                Topic::Principal(_) => None,
            },
            "drawing": drawing(&timeline),
            "entries": paging.of(&newest_first, row),
            "query": given.without("page").query(),
        }))
    };
    operator
        .form_page("history", "History", &given, json!({}), result.await)
        .await
}

/// The periods as shares of the time from the first entry until now. It is null unless the
/// timeline is a file's.
fn drawing(
    Timeline {
        entries,
        is_of_file,
        ..
    }: &Timeline,
) -> Option<Value> {
    let first = entries.first().filter(|_| *is_of_file)?.at;
    let now = Timestamp::now().max(entries.last()?.at);
    let whole = now.duration_since(first).as_secs_f64().max(1e-6);
    let share = |at: Timestamp| 100.0 * at.duration_since(first).as_secs_f64() / whole;
    let periods = |kind| {
        let of_kind = entries.iter().filter(|entry| entry.kind == kind);
        Value::from_iter(of_kind.map(|entry| {
            let left = share(entry.at).min(100.0 - NARROWEST);
            let width = (share(entry.until.unwrap_or(now)) - left).max(NARROWEST);
            json!({
                "left": format!("{left:.2}%"),
                "width": format!("{width:.2}%"),
                "from": entry.at,
                "until": entry.until,
            })
        }))
    };
    Some(json!({
        "from": first,
        "public": periods(EntryKind::Public),
        "gaps": periods(EntryKind::Gap),
    }))
}

pub async fn spreadsheet(_: Operator, State(ops): Shared, given: Given) -> Reply {
    let (asked, environment) = (given.parse::<AskedHistory>()?, &ops.environment);
    let timeline = asked.timeline(environment).await?;
    let mut sheet = Vec::new();
    let written = timeline
        .with_names(environment)
        .await?
        .write_spreadsheet(&mut sheet);
    written.map_err(admin::Error::from)?;
    let headers = [
        (CONTENT_TYPE, "text/csv; charset=utf-8"),
        (CONTENT_DISPOSITION, "attachment; filename=\"history.csv\""),
    ];
    Ok((headers, sheet).into_response())
}
