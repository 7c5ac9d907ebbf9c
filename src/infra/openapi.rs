//! What all operations of an OpenAPI document have in common, so that no handler repeats it.

use utoipa::ToSchema;
use utoipa::openapi::path::Operation;
use utoipa::openapi::security::{Http, HttpAuthScheme, SecurityRequirement, SecurityScheme};
use utoipa::openapi::{Content, OpenApi, Ref, ResponseBuilder};

pub fn operations(document: &mut OpenApi) -> impl Iterator<Item = &mut Operation> {
    let items = document.paths.paths.values_mut();
    items.flat_map(|item| item.get.iter_mut().chain(&mut item.post))
}

pub fn take_bearer_token(document: &mut OpenApi, name: &str, is_required: bool) {
    let scheme = SecurityScheme::Http(Http::new(HttpAuthScheme::Bearer));
    document
        .components
        .get_or_insert_default()
        .add_security_scheme(name, scheme);
    let mut choices = vec![SecurityRequirement::new(name, [""; 0])];
    choices.extend((!is_required).then(SecurityRequirement::default));
    operations(document).for_each(|operation| operation.security = Some(choices.clone()));
}

/// Adds these error statuses to every operation that lacks them, each with `Body` as its JSON body.
pub fn refuse_with<Body: ToSchema>(document: &mut OpenApi, statuses: &[(u16, &str)]) {
    let components = document.components.get_or_insert_default();
    components
        .schemas
        .insert(Body::name().into(), Body::schema());
    for (status, meaning) in statuses {
        let (name, body) = (
            format!("{}{status}", Body::name()),
            Ref::from_schema_name(Body::name()),
        );
        let response = ResponseBuilder::new()
            .description(*meaning)
            .content("application/json", Content::new(Some(body)));
        let components = document.components.get_or_insert_default();
        components
            .responses
            .insert(name.clone(), response.build().into());
        for operation in operations(document) {
            let responses = &mut operation.responses.responses;
            responses
                .entry(status.to_string())
                .or_insert(Ref::from_response_name(&name).into());
        }
    }
}
