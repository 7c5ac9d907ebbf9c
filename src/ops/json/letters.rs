use axum::Json;
use axum::extract::{Path, Query, State};
use serde::{Deserialize, Serialize};
use utoipa::ToSchema;
use utoipa_axum::routes;

use super::{Reply, Routes};
use crate::admin::holds::WithHolds;
use crate::admin::letters::{self, LetterPage, Order, PAGE_SIZE, ReplayOne};
use crate::ops::Shared;
use crate::ops::access::Bearer;
use crate::ops::given::Given;
use crate::worker::dead::batch::BatchAction;
use crate::worker::dead::{Causes, Discard, Filter, Letter, Summary};

/// How long a request waits for its replay. A longer one goes on in the background.
const REPLAY_WAIT: std::time::Duration = std::time::Duration::from_secs(5);

pub fn routes() -> Routes {
    Routes::default()
        .routes(routes!(all_letters))
        .routes(routes!(letter_page))
        .routes(routes!(causes))
        .routes(routes!(discards))
        .routes(routes!(letter))
        .routes(routes!(check_payload))
        .routes(routes!(replay_letter))
        .routes(routes!(replay_letters))
        .routes(routes!(discard_letters))
}

#[derive(Serialize, ToSchema)]
struct AllLetters(Vec<WithHolds<Summary>>);

/// All matching dead letters, oldest first
#[utoipa::path(get, path = "/ops/dead-letters", params(Filter),
    responses((status = OK, body = AllLetters)))]
async fn all_letters(
    _: Bearer,
    State(ops): Shared,
    Query(filter): Query<Filter>,
) -> Reply<AllLetters> {
    let letters = letters::list(&ops.environment, &filter.open_by_default(), None).await?;
    Ok(Json(AllLetters(letters)))
}

/// Fifty of the matching dead letters
#[utoipa::path(get, path = "/ops/dead-letters/page",
    params(Filter, ("page" = Option<u32>, Query, minimum = 1)),
    responses((status = OK, body = LetterPage)))]
async fn letter_page(_: Bearer, State(ops): Shared, given: Given) -> Reply<LetterPage> {
    let filter = given.parse::<Filter>()?.open_by_default();
    let positions = given.paging("page", PAGE_SIZE)?.positions();
    Ok(Json(
        letters::page(&ops.environment, &filter, positions).await?,
    ))
}

/// The matching dead letters, counted by cause
#[utoipa::path(get, path = "/ops/dead-letters/causes", params(Filter),
    responses((status = OK, body = Causes)))]
async fn causes(_: Bearer, State(ops): Shared, given: Given) -> Reply<Causes> {
    let filter = given.parse::<Filter>()?.open_by_default();
    Ok(Json(letters::causes(&ops.environment, &filter).await?))
}

/// The discards that can be undone, the newest first
#[utoipa::path(get, path = "/ops/dead-letters/discards", responses((status = OK, body = Vec<Discard>)))]
async fn discards(_: Bearer, State(ops): Shared) -> Reply<Vec<Discard>> {
    Ok(Json(letters::discards(&ops.environment).await?))
}

/// One letter in full
#[utoipa::path(get, path = "/ops/dead-letters/{id}", params(("id" = i64, Path)),
    responses((status = OK, body = WithHolds<Letter>)))]
async fn letter(_: Bearer, State(ops): Shared, Path(id): Path<i64>) -> Reply<WithHolds<Letter>> {
    Ok(Json(letters::one(&ops.environment, id).await?))
}

#[derive(Deserialize, ToSchema)]
#[serde(deny_unknown_fields)]
struct Correction {
    /// An event, as text.
    payload: String,
    /// Whether its replay is to reset the version.
    #[serde(default, rename = "resetVersion")]
    reset_version: bool,
}

#[derive(Serialize, ToSchema)]
struct Checked {
    valid: bool,
    field: Option<String>,
    problem: Option<String>,
    /// For a valid one: what its replay will do, in words.
    effect: Option<String>,
}

/// Check a corrected payload, and send nothing
#[utoipa::path(post, path = "/ops/dead-letters/{id}/check", params(("id" = i64, Path)),
    request_body = Correction, responses((status = OK, body = Checked)))]
async fn check_payload(
    _: Bearer,
    State(ops): Shared,
    Path(id): Path<i64>,
    Json(given): Json<Correction>,
) -> Reply<Checked> {
    let letter = letters::one(&ops.environment, id).await?.letter.summary;
    let checked = letters::check(
        &ops.environment,
        &letter,
        &given.payload,
        given.reset_version,
    )
    .await?;
    let (effect, invalid) = match checked {
        Ok((_, forecast)) => (Some(forecast.effect), None),
        Err(invalid) => (None, Some(invalid)),
    };
    let (field, problem) = invalid
        .map(|invalid| (invalid.field, invalid.problem))
        .unzip();
    Ok(Json(Checked {
        valid: field.is_none(),
        field,
        problem,
        effect,
    }))
}

/// Replay one letter, as it is or corrected
#[utoipa::path(post, path = "/ops/dead-letters/{id}/replay", params(("id" = i64, Path)),
    request_body = ReplayOne, responses((status = OK, body = WithHolds<Letter>)))]
async fn replay_letter(
    Bearer { actor, .. }: Bearer,
    State(ops): Shared,
    Path(id): Path<i64>,
    Json(how): Json<ReplayOne>,
) -> Reply<WithHolds<Letter>> {
    letters::replay_one(&ops.environment, id, &how, &actor).await?;
    Ok(Json(letters::one(&ops.environment, id).await?))
}

#[derive(Default, Deserialize, ToSchema)]
#[serde(default, rename_all = "camelCase", deny_unknown_fields)]
struct Selection {
    filter: Filter,
    all: bool,
    reason: String,
    reset_version: bool,
}

impl Selection {
    async fn order(
        self,
        ops: &crate::ops::Ops,
        action: BatchAction,
        actor: &str,
    ) -> crate::admin::Result<(Order, letters::Selection)> {
        let seen = letters::Selection::new(&ops.environment, action, self.filter, self.all).await?;
        Ok((
            Order::new(action, actor, &self.reason, self.reset_version)?,
            seen,
        ))
    }
}

#[derive(Serialize, ToSchema)]
struct Replayed {
    matched: usize,
    /// How many letters were replayed. It is null while the replay is still going on.
    replayed: Option<usize>,
}

/// Replay letters at once
#[utoipa::path(post, path = "/ops/dead-letters/replay", request_body = Selection,
    responses((status = OK, body = Replayed)))]
async fn replay_letters(
    Bearer { actor, .. }: Bearer,
    State(ops): Shared,
    Json(chosen): Json<Selection>,
) -> Reply<Replayed> {
    let (order, seen) = chosen.order(&ops, BatchAction::Replay, &actor).await?;
    let matched = seen.letters.len();
    let running = tokio::spawn(async move {
        let sent = order.carry_out(&ops.environment, &seen, &|_, _| {}).await;
        sent.inspect_err(|fault| {
            tracing::warn!(error = %fault, "a replay stopped; the remaining letters stay open");
        })
    });
    let finished = tokio::time::timeout(REPLAY_WAIT, running).await;
    let replayed = finished.ok().and_then(Result::ok).transpose()?;
    Ok(Json(Replayed { matched, replayed }))
}

#[derive(Serialize, ToSchema)]
struct Discarded {
    discarded: usize,
}

/// Discard letters at once, with a reason
#[utoipa::path(post, path = "/ops/dead-letters/discard", request_body = Selection,
    responses((status = OK, body = Discarded)))]
async fn discard_letters(
    Bearer { actor, .. }: Bearer,
    State(ops): Shared,
    Json(chosen): Json<Selection>,
) -> Reply<Discarded> {
    let (order, seen) = chosen.order(&ops, BatchAction::Discard, &actor).await?;
    let discarded = order.carry_out(&ops.environment, &seen, &|_, _| {}).await?;
    Ok(Json(Discarded { discarded }))
}
