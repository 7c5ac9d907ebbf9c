//! Who is calling, and whom they may ask about.

use std::net::IpAddr;
use std::sync::Arc;

use axum::extract::FromRequestParts;
use axum::http::header::AUTHORIZATION;
use axum::http::request::Parts;
use uuid::Uuid;

use super::claims::Flaw;
use super::{Api, ApiError, Gateway, tokens};
use crate::authz::{self, Viewer};
use crate::dspace::rest::{Client, NOWHERE};
use crate::infra::listener::Ends;

/// Who is calling. A caller without a valid token is anonymous, as in DSpace.
#[derive(Default)]
pub struct Caller {
    pub viewer: Viewer,
    /// The caller's address, if its groups are yet to be fetched from DSpace. Few routes need them.
    pub unasked_address: Option<IpAddr>,
}

/// The request as DSpace would get it.
pub fn client(api: &Api, parts: &Parts) -> Client {
    let ends = parts.extensions.get::<Ends>();
    let address = ends.map_or(NOWHERE, |ends| {
        ends.client(&parts.headers, &api.trusted_proxies)
    });
    Client::new(&parts.headers, address)
}

impl FromRequestParts<Arc<Api>> for Client {
    type Rejection = ApiError;

    async fn from_request_parts(parts: &mut Parts, api: &Arc<Api>) -> Result<Self, ApiError> {
        Ok(client(api, parts))
    }
}

impl FromRequestParts<Arc<Api>> for Caller {
    type Rejection = ApiError;

    async fn from_request_parts(parts: &mut Parts, api: &Arc<Api>) -> Result<Self, ApiError> {
        Self::identify(api, &client(api, parts)).await
    }
}

impl Caller {
    pub async fn identify(api: &Api, client: &Client) -> Result<Self, ApiError> {
        let credentials = client
            .headers
            .get(AUTHORIZATION)
            .and_then(|value| value.to_str().ok()?.split_once(' '));
        let caller = match credentials.filter(|(scheme, _)| scheme.eq_ignore_ascii_case("bearer")) {
            Some((_, token)) => Self::with_token(api, token.trim(), client.address).await?,
            None => Self::at(client.address, Viewer::default()),
        };
        match client.headers.get("x-on-behalf-of") {
            Some(target) => {
                caller
                    .impersonate(api, target.to_str().unwrap_or_default(), client)
                    .await
            }
            None => Ok(caller),
        }
    }

    fn at(address: IpAddr, viewer: Viewer) -> Self {
        Self {
            viewer,
            unasked_address: Some(address),
        }
    }

    /// A user other than the caller, who therefore has no special groups.
    fn someone_else(eperson: Uuid) -> Self {
        Self {
            viewer: Viewer::person(eperson),
            unasked_address: None,
        }
    }

    async fn with_token(api: &Api, token: &str, address: IpAddr) -> Result<Self, ApiError> {
        let flaw = match (api.verifier.viewer(token).await?, &api.sessions) {
            (Ok(viewer), _) => return Ok(Self::at(address, viewer)),
            (Err(_), Some(_)) if tokens::has_expired(token) => Flaw::Expired,
            (Err(Flaw::Malformed | Flaw::NoKey | Flaw::Signature), Some(sessions)) => {
                let viewer = sessions
                    .viewer(Some(token), address)
                    .await
                    .map_err(ApiError::dspace_is_away)?;
                if viewer.eperson.is_none() {
                    Flaw::RefusedByDspace.note();
                }
                return Ok(Self {
                    viewer,
                    unasked_address: None,
                });
            }
            (Err(flaw), _) => flaw,
        };
        flaw.note();
        Ok(Self::at(address, Viewer::default()))
    }

    /// The viewer with the groups of their address.
    pub async fn with_all_groups(&self, api: &Api) -> Result<Viewer, ApiError> {
        if api.gateway.is_some() {
            Gateway::require_trust(api).await?;
        }
        let mut viewer = self.viewer.clone();
        if let (Some(address), Some(sessions)) = (self.unasked_address, &api.sessions) {
            let there = sessions
                .viewer(None, address)
                .await
                .map_err(ApiError::dspace_is_away)?;
            viewer.special_groups.extend(there.special_groups);
        }
        Ok(viewer)
    }

    pub fn require_login(&self) -> Result<Uuid, ApiError> {
        self.viewer.eperson.ok_or_else(ApiError::unauthorized)
    }

    pub async fn is_administrator(&self, api: &Api) -> Result<bool, ApiError> {
        is_administrator(api, &self.viewer).await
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
    pub async fn asking_about(self, api: &Api, eperson: Option<Uuid>) -> Result<Self, ApiError> {
        match eperson {
            _ if eperson == self.viewer.eperson => Ok(self),
            None => Ok(Self::default()),
            Some(other) => self
                .require_administrator(api)
                .await
                .map(|()| Self::someone_else(other)),
        }
    }

    /// Acts on behalf of `target`, who has the special groups that DSpace gives such a request. If
    /// the token is not DSpace's, those are the groups of the caller's address.
    async fn impersonate(self, api: &Api, target: &str, client: &Client) -> Result<Self, ApiError> {
        self.require_administrator(api).await?;
        let target = target
            .trim()
            .parse()
            .ok()
            .filter(|_| api.backend.authz.given.assume_login)
            .map(|target| Self::at(client.address, Viewer::person(target)));
        match target {
            Some(mut target) if !target.is_administrator(api).await? => {
                if let Some(sessions) = api
                    .sessions
                    .as_ref()
                    .filter(|_| self.unasked_address.is_none())
                {
                    let groups = sessions.groups_on_behalf(client).await;
                    target.viewer.special_groups = groups.map_err(ApiError::dspace_is_away)?;
                    target.unasked_address = None;
                }
                Ok(target)
            }
            _ => Err(ApiError::bad_request(
                "X-On-Behalf-Of needs authz.assume_login, and the UUID of someone who is not an \
                 administrator",
            )),
        }
    }
}

async fn is_administrator(api: &Api, viewer: &Viewer) -> Result<bool, ApiError> {
    Ok(authz::is_administrator(&api.backend.database, &api.backend.authz.get(), viewer).await?)
}
