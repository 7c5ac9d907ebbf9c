//! The console: pages and forms that are rendered by the server.
//!
//! It has no script and loads nothing from elsewhere, because its pages show whatever anyone has
//! published. Each handler fills a template from `pages/`. A form that acts on letters is
//! accepted only with the token of the session that it was shown in.

mod audit;
mod batches;
mod datasets;
mod finding;
mod history;
mod letter;
mod letters;
mod now;
mod operator;
mod page;
mod permissions;
mod sign_in;
mod templates;

use std::sync::Arc;

use axum::http::header::CONTENT_TYPE;
use axum::response::{Redirect, Response};
use axum::routing::{get, post};
use axum::{Router, middleware};

use self::operator::Operator;
use self::page::Failed;
use super::{Ops, Refusal};
use crate::worker::dead::batch::BatchAction::{Discard, Reopen, Replay};

type Reply<T = Response> = Result<T, Failed>;

pub fn routes(ops: &Arc<Ops>) -> Router<Arc<Ops>> {
    let style = async || ([(CONTENT_TYPE, "text/css")], include_str!("style.css"));
    let propose =
        |action| post(move |operator, ops, form| batches::propose(operator, ops, form, action));
    let unknown = async || Failed::from(Refusal::not_found("There is no such page."));
    let to_now = async || Redirect::to("/console");
    Router::new()
        .route("/console", get(now::overview))
        .route("/console/", get(to_now))
        .route("/console/style.css", get(style))
        .route("/console/sign-in", post(sign_in::sign_in).get(to_now))
        .route("/console/sign-out", post(sign_in::sign_out).get(to_now))
        .route("/console/letters", get(letters::list))
        .route(
            "/console/letters/{id}",
            get(letter::show).post(letter::send),
        )
        .route("/console/replay", propose(Replay))
        .route("/console/discard", propose(Discard))
        .route("/console/reopen", propose(Reopen))
        .route(
            "/console/batches/{id}",
            get(batches::show).post(batches::steer),
        )
        .route("/console/datasets", get(datasets::search))
        .route(
            "/console/dataset",
            get(datasets::show).post(datasets::regenerate),
        )
        .route("/console/agreement", get(datasets::agreement))
        .route("/console/diff", get(datasets::diff))
        .route("/console/findings", get(datasets::all_findings))
        .route("/console/permissions", get(permissions::ask))
        .route("/console/history", get(history::show))
        .route("/console/history.csv", get(history::spreadsheet))
        .route("/console/search", get(finding::search))
        .route("/console/item", get(finding::item))
        .route("/console/principal", get(finding::principal))
        .route("/console/audit", get(audit::list).post(audit::accept))
        .route("/console/dspace", get(now::dspace))
        .route("/console/{*unknown}", get(unknown))
        .layer(middleware::from_fn_with_state(
            ops.clone(),
            page::refusal_as_page,
        ))
}
