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
    /// This is absent if DSpace is only asked about callers, at `auth.dspace_url`.
    pub rest: Option<Rest>,
    /// The address under which rightsd's API says that it answers.
    pub base_url: Option<WebUrl>,
}
