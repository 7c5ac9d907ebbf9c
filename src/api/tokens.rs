//! Bearer tokens: signed with the shared secret, signed with a published key, or DSpace's own.

use std::collections::HashMap;
use std::sync::Arc;
use std::time::{Duration, Instant};

use anyhow::{Context, Result};
use jsonwebtoken::jwk::Jwk;
use jsonwebtoken::{Algorithm, DecodingKey, EncodingKey, Header, Validation};
use reqwest::{Client, RequestBuilder};
use secrecy::{ExposeSecret, SecretString};
use serde::Deserialize;
use serde_json::{Value, json};
use tokio::sync::Mutex;
use uuid::Uuid;

use super::ApiError;
use crate::authz::Viewer;
use crate::infra::http;
use crate::infra::setting::{BadSetting, Period, WebUrl};
use crate::infra::tls::TlsSettings;
use crate::text::sha256;

const KEYS_LIFETIME: Duration = Duration::from_secs(600);
/// A token with an unknown key id causes a new download, but not more often than this.
const KEYS_PAUSE: Duration = Duration::from_secs(2);
const MAX_SESSIONS: usize = 10_000;
const MAX_REPLY: usize = 1 << 20;

#[derive(Debug, Clone, Deserialize)]
#[serde(deny_unknown_fields)]
pub struct AuthSettings {
    secret: Option<SecretString>,
    jwks_url: Option<WebUrl>,
    issuer: Option<String>,
    audience: Option<String>,
    dspace_url: Option<WebUrl>,
    dspace_cache: Period,
}

impl AuthSettings {
    fn secret(&self) -> Option<&[u8]> {
        self.secret
            .as_ref()
            .map(|secret| secret.expose_secret().as_bytes())
    }

    /// HS256 is as strong as its key, and should have one of 32 bytes or more.
    pub fn secret_is_weak(&self) -> bool {
        self.secret().is_some_and(|secret| secret.len() < 32)
    }

    pub fn admits_callers(&self) -> bool {
        self.secret.is_some() || self.jwks_url.is_some() || self.dspace_url.is_some()
    }

    /// A token that the API accepts.
    pub fn sign(
        &self,
        eperson: Uuid,
        special_groups: &[Uuid],
        lifetime: Duration,
    ) -> Result<String> {
        let secret = self
            .secret()
            .ok_or_else(|| BadSetting::new("auth.secret", "set it; tokens are signed with it"))?;
        let expiry = (jiff::Timestamp::now() + lifetime).as_second();
        let mut claims = json!({ "eid": eperson, "sg": special_groups, "exp": expiry, "iss": self.issuer, "aud": self.audience });
        claims
            .as_object_mut()
            .into_iter()
            .for_each(|claims| claims.retain(|_, value| !value.is_null()));
        Ok(jsonwebtoken::encode(
            &Header::new(Algorithm::HS256),
            &claims,
            &EncodingKey::from_secret(secret)?,
        )?)
    }
}

#[derive(Deserialize)]
struct Claims {
    eid: Option<Uuid>,
    sub: Option<String>,
    sg: Option<Vec<Uuid>>,
}

pub struct Verifier {
    settings: AuthSettings,
    client: Client,
    keys: Mutex<Option<(Instant, Arc<[Jwk]>)>>,
    /// When it ended, and whether it succeeded.
    last_download: Mutex<Option<(Instant, bool)>>,
    /// What DSpace said, by the digest of the token.
    sessions: Mutex<HashMap<String, (Instant, Viewer)>>,
}

impl Verifier {
    pub fn new(settings: &AuthSettings, tls: &TlsSettings) -> Result<Self, BadSetting> {
        let client = http::client(tls, Duration::from_secs(4))?;
        Ok(Self {
            settings: settings.clone(),
            client,
            keys: Mutex::default(),
            last_download: Mutex::default(),
            sessions: Mutex::default(),
        })
    }

    /// Anonymous for a bad token. An error when it cannot be told whether the token is good.
    pub(super) async fn viewer(&self, token: &str) -> Result<Viewer, ApiError> {
        let signed = match jsonwebtoken::decode_header(token) {
            Ok(Header {
                alg: Algorithm::HS256,
                ..
            }) => self.settings.secret().and_then(|secret| {
                self.verify(
                    token,
                    Algorithm::HS256,
                    &DecodingKey::from_secret(secret).ok()?,
                )
            }),
            Ok(Header {
                alg: Algorithm::HS384 | Algorithm::HS512,
                ..
            })
            | Err(_) => None,
            Ok(header) => {
                let keys = self.published_keys(header.kid.as_deref()).await?;
                let named = keys
                    .iter()
                    .filter(|key| header.kid.is_none() || key.common.key_id == header.kid);
                named
                    .filter_map(|key| DecodingKey::from_jwk(key).ok())
                    .find_map(|key| self.verify(token, header.alg, &key))
            }
        };
        match (signed, &self.settings.dspace_url) {
            (Some(viewer), _) => Ok(viewer),
            (None, Some(site)) => self.session(site, token).await,
            (None, None) => Ok(Viewer::default()),
        }
    }

    fn verify(&self, token: &str, algorithm: Algorithm, key: &DecodingKey) -> Option<Viewer> {
        let mut rules = Validation::new(algorithm);
        (rules.leeway, rules.validate_nbf, rules.validate_aud) =
            (0, true, self.settings.audience.is_some());
        if let Some(issuer) = &self.settings.issuer {
            rules.set_issuer(&[issuer]);
            rules.required_spec_claims.insert("iss".into());
        }
        if let Some(audience) = &self.settings.audience {
            rules.set_audience(&[audience]);
            rules.required_spec_claims.insert("aud".into());
        }
        let claims: Claims = jsonwebtoken::decode(token, key, &rules).ok()?.claims;
        Some(Viewer {
            eperson: claims.eid.or_else(|| claims.sub?.parse().ok()),
            special_groups: claims.sg.unwrap_or_default(),
        })
    }

    async fn published_keys(&self, wanted: Option<&str>) -> Result<Arc<[Jwk]>, ApiError> {
        let Some(url) = &self.settings.jwks_url else {
            return Ok(Arc::default());
        };
        let current = async || {
            self.keys
                .lock()
                .await
                .clone()
                .filter(|(at, _)| at.elapsed() < KEYS_LIFETIME)
                .map(|(_, keys)| keys)
        };
        let has_wanted = |keys: &Arc<[Jwk]>| {
            wanted.is_none()
                || keys
                    .iter()
                    .any(|key| key.common.key_id.as_deref() == wanted)
        };
        if let Some(keys) = current().await.filter(has_wanted) {
            return Ok(keys);
        }
        // Only tokens with an unknown key wait here, and they share one download.
        let mut last = self.last_download.lock().await;
        if last.is_none_or(|(at, _)| at.elapsed() > KEYS_PAUSE) {
            let downloaded = self.download_keys(url).await;
            *last = Some((Instant::now(), downloaded.is_ok()));
            match downloaded {
                Ok(keys) => *self.keys.lock().await = Some((Instant::now(), keys)),
                Err(error) => {
                    tracing::warn!(error = format!("{error:#}"), "cannot read auth.jwks_url")
                }
            }
        }
        let succeeded = last.is_some_and(|(_, succeeded)| succeeded);
        current()
            .await
            .filter(|_| succeeded)
            .ok_or_else(|| ApiError::unavailable("The token's key cannot be fetched"))
    }

    /// Passes over the kinds of key that are no use here.
    async fn download_keys(&self, url: &WebUrl) -> Result<Arc<[Jwk]>> {
        let set = self.json(self.client.get(url.as_str())).await?;
        Ok(set["keys"]
            .as_array()
            .context("it is not a key set")?
            .iter()
            .filter_map(|key| Jwk::deserialize(key).ok())
            .collect())
    }

    /// DSpace salts its key for each user, so only the site itself can tell whose token it is.
    async fn session(&self, site: &WebUrl, token: &str) -> Result<Viewer, ApiError> {
        let digest = sha256(token);
        let fresh = |at: &Instant| at.elapsed() < self.settings.dspace_cache.0;
        let expiry = jsonwebtoken::dangerous::insecure_decode::<Value>(token)
            .ok()
            .and_then(|token| token.claims["exp"].as_i64());
        if expiry.is_some_and(|expiry| expiry < jiff::Timestamp::now().as_second()) {
            return Ok(Viewer::default());
        }
        if let Some((_, viewer)) = self
            .sessions
            .lock()
            .await
            .get(&digest)
            .filter(|(at, _)| fresh(at))
        {
            return Ok(viewer.clone());
        }
        let viewer = self.ask_site(site, token).await.map_err(|error| {
            tracing::warn!(
                error = format!("{error:#}"),
                "cannot ask auth.dspace_url about a token"
            );
            ApiError::unavailable("DSpace cannot be asked about the token")
        })?;
        let mut sessions = self.sessions.lock().await;
        if sessions.len() >= MAX_SESSIONS {
            sessions.clear();
        }
        sessions.insert(digest, (Instant::now(), viewer.clone()));
        Ok(viewer)
    }

    async fn ask_site(&self, site: &WebUrl, token: &str) -> Result<Viewer> {
        let ask = |route: &[&'static str]| {
            self.client
                .get(site.with_segments(route.iter().copied()))
                .bearer_auth(token)
        };
        let status = self.json(ask(&["api", "authn", "status"])).await?;
        if !status["authenticated"]
            .as_bool()
            .context("the reply is not a DSpace status")?
        {
            return Ok(Viewer::default());
        }
        let linked = status["_links"]["eperson"]["href"]
            .as_str()
            .and_then(|link| link.rsplit('/').next()?.parse().ok());
        let eperson = linked.context("the status names no eperson")?;
        let groups = match self
            .json(ask(&["api", "authn", "status", "specialGroups"]).query(&[("size", "1000")]))
            .await
        {
            // An older DSpace has no such route.
            Err(error)
                if error
                    .downcast_ref::<reqwest::Error>()
                    .and_then(reqwest::Error::status)
                    == Some(reqwest::StatusCode::NOT_FOUND) =>
            {
                Value::Null
            }
            groups => groups?,
        };
        let groups = groups["_embedded"]["specialGroups"]
            .as_array()
            .into_iter()
            .flatten();
        let special_groups = groups
            .filter_map(|group| {
                group["uuid"]
                    .as_str()
                    .or(group["id"].as_str())?
                    .parse()
                    .ok()
            })
            .collect();
        Ok(Viewer {
            eperson: Some(eperson),
            special_groups,
        })
    }

    async fn json(&self, request: RequestBuilder) -> Result<Value> {
        let response = request
            .send()
            .await
            .and_then(reqwest::Response::error_for_status)
            .map_err(reqwest::Error::without_url)?;
        Ok(serde_json::from_slice(
            &http::body(response, MAX_REPLY).await?,
        )?)
    }
}
