use axum::Json;
use axum::extract::{Path, Query, State};
use serde::{Deserialize, Serialize};
use utoipa::ToSchema;
use utoipa_axum::routes;

use super::{Reply, Routes};
use crate::environment::Environment;
use crate::ops::access::Bearer;
use crate::ops::given::Given;
use crate::ops::holds::{self, WithHolds};
use crate::ops::letters::{self, LetterPage, PAGE_SIZE, ReplayOne, Replayed};
use crate::ops::{Refusal, Shared};
use crate::worker::dead::{self, Causes, Filter, Letter, Summary};

pub fn routes() -> Routes {
    Routes::default()
        .routes(routes!(all_letters))
        .routes(routes!(letter_page))
        .routes(routes!(causes))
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
    let Environment {
        database, authz, ..
    } = &*ops.environment;
    let letters = dead::list(database, &filter.open_by_default(), None).await?;
    Ok(Json(AllLetters(
        holds::of_letters(database, &authz.get(), letters).await?,
    )))
}

/// Fifty of the matching dead letters
#[utoipa::path(get, path = "/ops/dead-letters/page",
    params(Filter, ("page" = Option<u32>, Query, minimum = 1)),
    responses((status = OK, body = LetterPage)))]
async fn letter_page(_: Bearer, State(ops): Shared, given: Given) -> Reply<LetterPage> {
    let filter = given.parse::<Filter>()?.open_by_default();
    letters::page(&ops.environment, &filter, given.positions(PAGE_SIZE)?)
        .await
        .map(Json)
}

/// The matching dead letters, counted by cause
#[utoipa::path(get, path = "/ops/dead-letters/causes", params(Filter),
    responses((status = OK, body = Causes)))]
async fn causes(_: Bearer, State(ops): Shared, given: Given) -> Reply<Causes> {
    let filter = given.parse::<Filter>()?.open_by_default();
    Ok(Json(
        dead::causes(&ops.environment.database, &filter).await?,
    ))
}

/// One letter in full
#[utoipa::path(get, path = "/ops/dead-letters/{id}", params(("id" = i64, Path)),
    responses((status = OK, body = WithHolds<Letter>)))]
async fn letter(_: Bearer, State(ops): Shared, Path(id): Path<i64>) -> Reply<WithHolds<Letter>> {
    letters::one(&ops.environment, id).await.map(Json)
}

#[derive(Deserialize, ToSchema)]
#[serde(deny_unknown_fields)]
struct Correction {
    /// An event, as text.
    payload: String,
}

#[derive(Serialize, ToSchema)]
struct Checked {
    valid: bool,
    field: Option<String>,
    problem: Option<String>,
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
    let invalid = letters::check(&ops, &letter, &given.payload).await.err();
    let (field, problem) = invalid
        .map(|invalid| (invalid.field, invalid.problem))
        .unzip();
    Ok(Json(Checked {
        valid: field.is_none(),
        field,
        problem,
    }))
}

/// Replay one letter, as it is or corrected
#[utoipa::path(post, path = "/ops/dead-letters/{id}/replay", params(("id" = i64, Path)),
    request_body = ReplayOne, responses((status = OK, body = WithHolds<Letter>)))]
async fn replay_letter(
    Bearer { actor }: Bearer,
    State(ops): Shared,
    Path(id): Path<i64>,
    Json(how): Json<ReplayOne>,
) -> Reply<WithHolds<Letter>> {
    let letter = letters::one(&ops.environment, id).await?.letter.summary;
    letters::replay_one(&ops, letter, &how, &actor).await?;
    letters::one(&ops.environment, id).await.map(Json)
}

#[derive(Default, Deserialize, ToSchema)]
#[serde(default, rename_all = "camelCase", deny_unknown_fields)]
struct Selection {
    filter: Filter,
    all: bool,
    reason: String,
    reset_version: bool,
}

/// A filter that was left out by mistake must not mean every letter.
pub fn deliberate(filter: Filter, all: bool) -> Result<Filter, Refusal> {
    match all || filter != Filter::default() {
        true => Ok(filter),
        false => Err(Refusal::bad_request("Give a `filter`, or `all`.")),
    }
}

/// Replay letters at once
#[utoipa::path(post, path = "/ops/dead-letters/replay", request_body = Selection,
    responses((status = OK, body = Replayed)))]
async fn replay_letters(
    Bearer { actor }: Bearer,
    State(ops): Shared,
    Json(chosen): Json<Selection>,
) -> Reply<Replayed> {
    let filter = deliberate(chosen.filter, chosen.all)?.open_by_default();
    letters::replay(ops, &filter, actor, chosen.reset_version)
        .await
        .map(Json)
}

#[derive(Serialize, ToSchema)]
struct Discarded {
    discarded: usize,
}

/// Discard letters at once, with a reason
#[utoipa::path(post, path = "/ops/dead-letters/discard", request_body = Selection,
    responses((status = OK, body = Discarded)))]
async fn discard_letters(
    Bearer { actor }: Bearer,
    State(ops): Shared,
    Json(chosen): Json<Selection>,
) -> Reply<Discarded> {
    let filter = deliberate(chosen.filter, chosen.all)?.open_by_default();
    let discarded = letters::discard(&ops.environment, &filter, &actor, &chosen.reason).await?;
    Ok(Json(Discarded { discarded }))
}
