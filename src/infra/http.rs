//! An HTTP client with limits on time and size.

use std::time::Duration;

use reqwest::redirect::Policy;
use reqwest::{Client, ClientBuilder, Response};

use super::describe;
use super::setting::BadSetting;
use super::tls::TlsSettings;

pub fn client(tls: &TlsSettings, timeout: Duration) -> Result<Client, BadSetting> {
    build(Client::builder(), tls, timeout)
}

/// Builds a client that follows no redirect, for requests with someone else's credentials.
pub fn client_without_redirects(
    tls: &TlsSettings,
    timeout: Duration,
) -> Result<Client, BadSetting> {
    build(Client::builder().redirect(Policy::none()), tls, timeout)
}

fn build(
    builder: ClientBuilder,
    tls: &TlsSettings,
    timeout: Duration,
) -> Result<Client, BadSetting> {
    builder
        .tls_backend_preconfigured(tls.client_config(None)?)
        .user_agent(concat!("rightsd/", env!("CARGO_PKG_VERSION")))
        .connect_timeout(timeout.min(Duration::from_secs(5)))
        .timeout(timeout)
        .build()
        .map_err(|error| BadSetting::new("tls", describe(&error)))
}

#[derive(Debug, thiserror::Error)]
pub enum BodyError {
    #[error("the reply is larger than {0} bytes")]
    TooLarge(usize),
    #[error("the reply was cut off: {}", describe(.0))]
    Cut(reqwest::Error),
}

/// Reads a whole body, giving up as soon as it passes `limit` bytes.
pub async fn body(mut response: Response, limit: usize) -> Result<Vec<u8>, BodyError> {
    let mut body = Vec::new();
    while let Some(chunk) = response
        .chunk()
        .await
        .map_err(|error| BodyError::Cut(error.without_url()))?
    {
        if body.len() + chunk.len() > limit {
            return Err(BodyError::TooLarge(limit));
        }
        body.extend_from_slice(&chunk);
    }
    Ok(body)
}
