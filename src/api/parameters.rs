//! The parameters that several routes share, for the OpenAPI document. Handlers read them through
//! `hal::Query`, because DSpace takes repeated, blank and unknown ones that serde would refuse.
#![expect(dead_code, reason = "these only describe")]

use utoipa::IntoParams;
use uuid::Uuid;

#[derive(IntoParams)]
#[into_params(parameter_in = Query)]
pub struct Paging {
    /// The page's number, counted from 0.
    page: Option<u32>,
    /// The entries on a page: 20 by default, and at most 1,000.
    #[param(minimum = 1)]
    size: Option<u32>,
}

#[derive(IntoParams)]
#[into_params(parameter_in = Query)]
pub struct Embedding {
    /// Any of `eperson`, `feature` and `object`.
    embed: Option<Vec<String>>,
    /// `full` embeds all three.
    projection: Option<String>,
}

#[derive(IntoParams)]
#[into_params(parameter_in = Query)]
pub struct About {
    /// The user to ask about. By default the anonymous user, or in the dialect `dspace` the caller.
    eperson: Option<Uuid>,
    /// The features to ask about. By default all.
    feature: Option<Vec<String>>,
}

#[derive(IntoParams)]
#[into_params(parameter_in = Path)]
pub struct AuthorizationId {
    /// `[eperson_]feature_type_object`
    id: String,
}

#[derive(IntoParams)]
#[into_params(parameter_in = Header)]
pub struct Languages {
    #[param(rename = "Accept-Language")]
    accept_language: Option<String>,
}
