//! Bearer tokens that are signed with the shared secret or with a published key.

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
use super::claims::{self, Flaw};
use crate::authz::Viewer;
use crate::infra::http;
use crate::infra::setting::{BadSetting, Period, WebUrl};
use crate::infra::tls::TlsSettings;
use crate::issuing::LinkKey;

const KEYS_LIFETIME: Duration = Duration::from_secs(600);
/// A token with an unknown key id causes a new download, but not more often than this.
const KEYS_PAUSE: Duration = Duration::from_secs(2);
const MAX_REPLY: usize = 1 << 20;

#[derive(Debug, Clone, Deserialize)]
#[serde(deny_unknown_fields)]
pub struct AuthSettings {
    secret: Option<SecretString>,
    jwks_url: Option<WebUrl>,
    issuer: Option<String>,
    audience: Option<String>,
    eperson_claim: Option<String>,
    clock_skew: Period,
    pub dspace_url: Option<WebUrl>,
    pub dspace_cache: Period,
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

    pub fn link_key(&self) -> Option<LinkKey> {
        self.secret().map(LinkKey::new)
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
        let mut claims = json!({
            self.eperson_claim.as_deref().unwrap_or("eid"): eperson,
            "sg": special_groups,
            "exp": expiry,
            "iss": self.issuer,
            "aud": self.audience,
        });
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

pub struct Verifier {
    settings: AuthSettings,
    client: Client,
    keys: Mutex<Option<(Instant, Arc<[Jwk]>)>>,
    /// When the last download of the keys ended, and whether it succeeded.
    last_download: Mutex<Option<(Instant, bool)>>,
}

impl Verifier {
    pub fn new(settings: &AuthSettings, tls: &TlsSettings) -> Result<Self, BadSetting> {
        let client = http::client(tls, Duration::from_secs(4))?;
        Ok(Self {
            settings: settings.clone(),
            client,
            keys: Mutex::default(),
            last_download: Mutex::default(),
        })
    }

    /// Verifies a token. The outer error means it could not be checked, the inner that it is bad.
    pub(super) async fn viewer(&self, token: &str) -> Result<Result<Viewer, Flaw>, ApiError> {
        let Ok(header) = jsonwebtoken::decode_header(token) else {
            return Ok(Err(Flaw::Malformed));
        };
        let keys: Vec<_> = match header.alg {
            Algorithm::HS256 => {
                let key = |secret| DecodingKey::from_secret(secret).ok();
                self.settings.secret().and_then(key).into_iter().collect()
            }
            Algorithm::HS384 | Algorithm::HS512 => Vec::new(),
            _ => {
                let keys = self.published_keys(header.kid.as_deref()).await?;
                let named = keys
                    .iter()
                    .filter(|key| header.kid.is_none() || key.common.key_id == header.kid);
                named
                    .filter_map(|key| DecodingKey::from_jwk(key).ok())
                    .collect()
            }
        };
        let mut verified = Err(Flaw::NoKey);
        for key in &keys {
            verified = self.verify(token, header.alg, key);
            // Any other flaw is found only with the right key.
            if !matches!(verified, Err(Flaw::Signature | Flaw::Malformed)) {
                break;
            }
        }
        Ok(verified)
    }

    fn verify(&self, token: &str, algorithm: Algorithm, key: &DecodingKey) -> Result<Viewer, Flaw> {
        let mut rules = Validation::new(algorithm);
        // The issuer's clock may be ahead of ours. A token never lasts longer than it says.
        let skew = self.settings.clock_skew.0.as_secs();
        (rules.leeway, rules.reject_tokens_expiring_in_less_than) = (skew, skew);
        (rules.validate_nbf, rules.validate_aud) = (true, self.settings.audience.is_some());
        if let Some(issuer) = &self.settings.issuer {
            rules.set_issuer(&[issuer]);
            rules.required_spec_claims.insert("iss".into());
        }
        if let Some(audience) = &self.settings.audience {
            rules.set_audience(&[audience]);
            rules.required_spec_claims.insert("aud".into());
        }
        let claims = jsonwebtoken::decode(token, key, &rules)?.claims;
        Ok(claims::viewer(
            &claims,
            self.settings.eperson_claim.as_deref(),
        ))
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

    /// Downloads the key set, and skips any key that cannot be parsed.
    async fn download_keys(&self, url: &WebUrl) -> Result<Arc<[Jwk]>> {
        let set = self.json(self.client.get(url.as_str())).await?;
        Ok(set["keys"]
            .as_array()
            .context("it is not a key set")?
            .iter()
            .filter_map(|key| Jwk::deserialize(key).ok())
            .collect())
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

/// Whether the token's `exp` has passed. Its signature is not checked.
pub(super) fn has_expired(token: &str) -> bool {
    let claims = jsonwebtoken::dangerous::insecure_decode::<Value>(token).ok();
    let expiry = claims.and_then(|token| token.claims["exp"].as_i64());
    expiry.is_some_and(|expiry| expiry < jiff::Timestamp::now().as_second())
}
