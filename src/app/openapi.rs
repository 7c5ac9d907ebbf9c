//! The OpenAPI document of both listeners.

use utoipa::openapi::{Info, OpenApi, Server};

use crate::infra::openapi::operations;
use crate::{api, ops};

pub fn openapi() -> OpenApi {
    let (mut document, mut for_operators) = (api::openapi(), ops::openapi());
    for item in for_operators.paths.paths.values_mut() {
        item.servers = Some(vec![Server::new("http://127.0.0.1:9464")]);
    }
    document.merge(for_operators);
    document.servers = Some(vec![Server::new("http://127.0.0.1:8080")]);
    document.info = Info::new("rightsd", "1");
    document.info.description =
        Some("The read API on api.listen, and the operators' routes on ops.listen.".into());
    // These would be the handlers' names, which are neither unique nor meant to last.
    operations(&mut document).for_each(|operation| operation.operation_id = None);
    document
}
