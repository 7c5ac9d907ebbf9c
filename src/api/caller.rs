//! Who is calling, and whom they may ask about.

use std::sync::Arc;

use axum::extract::FromRequestParts;
use axum::http::header::AUTHORIZATION;
use axum::http::request::Parts;
use uuid::Uuid;

use super::{Api, ApiError};
use crate::authz::{self, Viewer};

/// A caller without a good token is anonymous, as in DSpace.
pub struct Caller(pub Viewer);

impl FromRequestParts<Arc<Api>> for Caller {
    type Rejection = ApiError;

    async fn from_request_parts(parts: &mut Parts, api: &Arc<Api>) -> Result<Self, ApiError> {
        let credentials = parts
            .headers
            .get(AUTHORIZATION)
            .and_then(|value| value.to_str().ok()?.split_once(' '));
        let caller = Self(
            match credentials.filter(|(scheme, _)| scheme.eq_ignore_ascii_case("bearer")) {
                Some((_, token)) => api.verifier.viewer(token.trim()).await?,
                None => Viewer::default(),
            },
        );
        match parts.headers.get("x-on-behalf-of") {
            Some(target) => {
                caller
                    .impersonate(api, target.to_str().unwrap_or_default())
                    .await
            }
            None => Ok(caller),
        }
    }
}

impl Caller {
    pub fn require_login(&self) -> Result<Uuid, ApiError> {
        self.0.eperson.ok_or_else(ApiError::unauthorized)
    }

    pub async fn is_administrator(&self, api: &Api) -> Result<bool, ApiError> {
        is_administrator(api, &self.0).await
    }

    pub async fn require_administrator(&self, api: &Api) -> Result<(), ApiError> {
        self.require_login()?;
        if self.is_administrator(api).await? {
            Ok(())
        } else {
            Err(ApiError::forbidden())
        }
    }

    /// The viewer that `eperson` is, if this caller may ask about them. Special groups count only
    /// for the caller.
    pub async fn asking_about(self, api: &Api, eperson: Option<Uuid>) -> Result<Viewer, ApiError> {
        match eperson {
            _ if eperson == self.0.eperson => Ok(self.0),
            None => Ok(Viewer::default()),
            Some(other) => self
                .require_administrator(api)
                .await
                .map(|()| Viewer::person(other)),
        }
    }

    async fn impersonate(self, api: &Api, target: &str) -> Result<Self, ApiError> {
        self.require_administrator(api).await?;
        let target = target
            .trim()
            .parse()
            .ok()
            .filter(|_| api.backend.authz.assume_login)
            .map(Viewer::person);
        match target {
            Some(target) if !is_administrator(api, &target).await? => Ok(Self(target)),
            _ => Err(ApiError::bad_request(
                "X-On-Behalf-Of needs authz.assume_login, and the UUID of someone who is not an \
                 administrator",
            )),
        }
    }
}

async fn is_administrator(api: &Api, viewer: &Viewer) -> Result<bool, ApiError> {
    Ok(authz::is_administrator(&api.backend.database, &api.backend.authz, viewer).await?)
}
