//! What rightsd asks DSpace's REST API: who a caller is, and whether it answers as rightsd does.

mod comparison;
mod sessions;

pub use comparison::{Comparison, feature_and_object};
pub use sessions::{Sessions, UNTRUSTED};

use crate::dspace::rest::Rest;
use crate::infra::setting::WebUrl;

/// The clients of a DSpace whose address is set.
pub struct DspaceApi {
    pub sessions: Sessions,
    /// The client for DSpace's answers. It is `None` if only `auth.dspace_url` is set.
    pub rest: Option<Rest>,
    /// The address under which rightsd's API says that it answers.
    pub base_url: Option<WebUrl>,
}
