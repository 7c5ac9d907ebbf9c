//! What the console shows and does, for scripts. A handler's comment is its summary in OpenAPI.

mod audit;
mod batches;
mod letters;
mod look_ups;

use std::sync::Arc;

use axum::{Json, middleware};
use utoipa_axum::router::OpenApiRouter;

use super::refusal::RefusalBody;
use super::{Ops, Refusal};
use crate::infra::openapi;

type Reply<T> = Result<Json<T>, Refusal>;
type Routes = OpenApiRouter<Arc<Ops>>;

pub fn routes() -> Routes {
    let mut routes = letters::routes()
        .merge(audit::routes())
        .merge(batches::routes())
        .merge(look_ups::routes());
    let document = routes.get_openapi_mut();
    openapi::take_bearer_token(document, "opsToken", true);
    let refusals = [
        (400, "A parameter is missing or wrong"),
        (401, "The token is missing or wrong"),
        (403, "No token is set, or this one is for looking only"),
        (404, "There is no such thing"),
        (409, "It cannot be done as things stand"),
        (415, "The body is not JSON"),
        (422, "The body is not valid"),
        (503, "A dependency did not answer"),
    ];
    openapi::refuse_with::<RefusalBody>(document, &refusals);
    routes.layer(middleware::map_response(Refusal::unless_rejected))
}
