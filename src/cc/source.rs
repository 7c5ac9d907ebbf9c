//! Requests to `cc.source`.

use anyhow::{Result, ensure};
use jiff::{SignedDuration, Timestamp};
use reqwest::header::{
    ETAG, HeaderName, IF_MODIFIED_SINCE, IF_NONE_MATCH, LAST_MODIFIED, RETRY_AFTER,
};
use reqwest::{Client, RequestBuilder, Response, StatusCode};

use crate::infra::http;
use crate::infra::setting::WebUrl;
use crate::text::xml;

/// The largest reply that is read: eighty times the size of Creative Commons' list.
const MAX_REPLY: usize = 8 << 20;
const LONGEST_HOLD: SignedDuration = SignedDuration::from_hours(24);

pub struct Source<'a> {
    pub client: &'a Client,
    pub url: &'a WebUrl,
}

/// The HTTP validators of the last reply, which let the source answer "not modified".
#[derive(Debug, Clone, Default)]
pub struct Validators {
    pub etag: Option<String>,
    pub last_modified: Option<String>,
}

#[derive(Debug, thiserror::Error)]
#[error("the source answered {status}")]
pub struct Rejected {
    status: StatusCode,
    pub retry_after: Option<Timestamp>,
}

impl Source<'_> {
    /// The text at the source's address, or `None` if it is still the one that `known` came with.
    pub async fn fetch(&self, known: &Validators) -> Result<Option<(String, Validators)>> {
        let mut request = self.client.get(self.url.as_str());
        let conditions = [
            (IF_NONE_MATCH, &known.etag),
            (IF_MODIFIED_SINCE, &known.last_modified),
        ];
        let conditional = conditions.iter().any(|(_, value)| value.is_some());
        for (name, value) in conditions {
            if let Some(value) = value {
                request = request.header(name, value);
            }
        }
        let response = send(request).await?;
        if conditional && response.status() == StatusCode::NOT_MODIFIED {
            return Ok(None);
        }
        let validators = Validators {
            etag: header(&response, ETAG),
            last_modified: header(&response, LAST_MODIFIED),
        };
        let text = text(response).await?;
        let start = text
            .trim_start()
            .chars()
            .take(20)
            .collect::<String>()
            .to_lowercase();
        ensure!(
            !start.starts_with("<!doctype html") && !start.starts_with("<html"),
            "the reply is an HTML page"
        );
        Ok(Some((text, validators)))
    }

    pub async fn get(&self, route: &[&str]) -> Result<String> {
        text(
            send(
                self.client
                    .get(self.url.with_segments(route.iter().copied())),
            )
            .await?,
        )
        .await
    }

    pub async fn post(&self, route: &[&str], form: &[(&str, &str)]) -> Result<String> {
        text(
            send(
                self.client
                    .post(self.url.with_segments(route.iter().copied()))
                    .form(form),
            )
            .await?,
        )
        .await
    }
}

async fn send(request: RequestBuilder) -> Result<Response> {
    Ok(request.send().await.map_err(reqwest::Error::without_url)?)
}

async fn text(response: Response) -> Result<String> {
    let status = response.status();
    if status != StatusCode::OK {
        let retry_after =
            header(&response, RETRY_AFTER).and_then(|value| retry_after(&value, Timestamp::now()));
        return Err(Rejected {
            status,
            retry_after,
        }
        .into());
    }
    let body = http::body(response, MAX_REPLY).await?;
    let text = xml::decode(&body)?;
    ensure!(!text.trim().is_empty(), "the reply is empty");
    Ok(text.into_owned())
}

fn header(response: &Response, name: HeaderName) -> Option<String> {
    Some(response.headers().get(name)?.to_str().ok()?.to_owned())
}

fn retry_after(value: &str, now: Timestamp) -> Option<Timestamp> {
    let wait = match value.trim().parse() {
        Ok(seconds) => SignedDuration::from_secs(seconds),
        Err(_) => jiff::fmt::rfc2822::DateTimeParser::new()
            .parse_timestamp(value)
            .ok()?
            .duration_since(now),
    };
    now.checked_add(wait.clamp(SignedDuration::ZERO, LONGEST_HOLD))
        .ok()
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn retry_after_is_seconds_or_a_date_and_at_most_a_day() {
        let now = "2026-01-01T00:00:00Z".parse().unwrap();
        let after = |value| retry_after(value, now).map(|time| time.to_string());
        assert_eq!(after("120").unwrap(), "2026-01-01T00:02:00Z");
        assert_eq!(
            after("Thu, 01 Jan 2026 01:00:00 GMT").unwrap(),
            "2026-01-01T01:00:00Z"
        );
        assert_eq!(after("9999999999").unwrap(), "2026-01-02T00:00:00Z");
        assert_eq!(after("soon"), None);
    }
}
