//! Requests to DSpace's own REST API, on a client's behalf.

use std::net::{IpAddr, Ipv4Addr};
use std::time::Duration;

use reqwest::StatusCode;
use reqwest::header::{HeaderMap, HeaderName, HeaderValue, VIA};
use serde_json::Value;
use url::{Position, Url};

use crate::infra::setting::{BadSetting, WebUrl};
use crate::infra::tls::TlsSettings;
use crate::infra::{Dependency, DependencyKind, Fault, Severity, describe, http};

pub const DSPACE: Dependency = Dependency::new("dspace", DependencyKind::Source);

/// An address that is kept for documentation, and so is on nobody's campus. Without an address,
/// DSpace would take rightsd's own.
pub const NOWHERE: IpAddr = IpAddr::V4(Ipv4Addr::new(192, 0, 2, 1));

/// Marks a request that has been through rightsd, so that it cannot go round and round.
const OUR_MARK: &str = "1.1 rightsd";

/// Leaves time for an answer within the API's own deadline.
const TIMEOUT: Duration = Duration::from_secs(8);
const MAX_REPLY: usize = 32 << 20;

/// The headers that are passed on to DSpace. They say who asks, and how they want the answer.
const PASSED_ON: [&str; 8] = [
    "authorization",
    "x-on-behalf-of",
    "accept",
    "accept-language",
    "cookie",
    "user-agent",
    "x-correlation-id",
    "x-referrer",
];

/// The one on whose behalf DSpace is asked.
#[derive(Clone)]
pub struct Client {
    pub headers: HeaderMap,
    pub address: IpAddr,
}

impl Client {
    pub fn new(request: &HeaderMap, address: IpAddr) -> Self {
        let is_passed_on = |(name, _): &(&HeaderName, _)| PASSED_ON.contains(&name.as_str());
        let headers = request.iter().filter(is_passed_on);
        let headers = headers
            .map(|(name, value)| (name.clone(), value.clone()))
            .collect();
        Self { headers, address }
    }

    /// Whether it logs in by a way that DSpace knows and rightsd does not.
    pub fn has_other_credentials(&self, query: &str) -> bool {
        let values = |name| {
            self.headers
                .get_all(name)
                .iter()
                .filter_map(|value| value.to_str().ok())
        };
        match values("authorization").find(|value| !value.is_empty()) {
            Some(value) => !value.to_ascii_lowercase().starts_with("bearer "),
            None => {
                values("cookie").any(|cookies| cookies.contains("Authorization-cookie="))
                    || query.contains("authentication-token=")
            }
        }
    }

    /// With no token, or one that cannot stand in a header, the client is anonymous.
    pub fn with_token(token: Option<&str>, address: IpAddr) -> Self {
        let value = token.and_then(|token| HeaderValue::try_from(format!("Bearer {token}")).ok());
        let headers = value.map(|value| (reqwest::header::AUTHORIZATION, value));
        Self {
            headers: headers.into_iter().collect(),
            address,
        }
    }
}

pub fn has_been_through_rightsd(request: &HeaderMap) -> bool {
    let mut hops = request
        .get_all(VIA)
        .iter()
        .filter_map(|hops| hops.to_str().ok());
    hops.any(|hops| hops.contains(OUR_MARK))
}

/// An answer of DSpace's own: no redirect, and no failure of the server.
pub struct Reply {
    pub status: StatusCode,
    pub headers: HeaderMap,
    pub body: Vec<u8>,
}

impl Reply {
    /// Fails as [`Severity::Permanent`] for a refusal, and as `NotFound` for a 404.
    pub fn json(&self) -> Result<Value, Fault> {
        let severity = match self.status {
            StatusCode::OK => {
                let not_json = |_| DSPACE.unavailable("its reply is not JSON; check the address");
                return serde_json::from_slice(&self.body).map_err(not_json);
            }
            StatusCode::NOT_FOUND => Severity::NotFound,
            _ => Severity::Permanent,
        };
        Err(DSPACE.fault(severity, format!("HTTP {}", self.status)))
    }
}

#[derive(Clone)]
pub struct Rest {
    pub url: WebUrl,
    http: reqwest::Client,
    /// The headers that make DSpace write its links with the site's public address.
    public_address: HeaderMap,
}

impl Rest {
    pub fn new(
        url: &WebUrl,
        public: Option<&WebUrl>,
        tls: &TlsSettings,
    ) -> Result<Self, BadSetting> {
        let forwarded = public.into_iter().flat_map(|public| {
            let host = &public[Position::BeforeHost..Position::AfterPort];
            [
                ("x-forwarded-proto", public.scheme()),
                ("x-forwarded-host", host),
            ]
        });
        let header =
            |(name, value): (_, &str)| Some((HeaderName::from_static(name), value.parse().ok()?));
        Ok(Self {
            url: url.clone(),
            http: http::client_without_redirects(tls, TIMEOUT)?,
            public_address: forwarded.filter_map(header).collect(),
        })
    }

    /// `path` starts with `/api`, and may have a query.
    pub async fn get(&self, path: &str, client: &Client) -> Result<Reply, Fault> {
        let url = Url::parse(&format!("{}{path}", self.url.without_last_slash()))
            .map_err(|error| DSPACE.fault(Severity::Permanent, error))?;
        self.send(url, Some(client)).await
    }

    /// Asks DSpace for no client, so that it goes by rightsd's own address.
    pub async fn get_as_ourselves(&self, path: &[&str]) -> Result<Reply, Fault> {
        self.send(self.url.with_segments(path.iter().copied()), None)
            .await
    }

    async fn send(&self, url: Url, client: Option<&Client>) -> Result<Reply, Fault> {
        let mut request = self
            .http
            .get(url)
            .header(VIA, OUR_MARK)
            .headers(self.public_address.clone());
        if let Some(Client { headers, address }) = client {
            request = request
                .headers(headers.clone())
                .header("x-forwarded-for", address.to_string());
        }
        let unreachable =
            |error: reqwest::Error| DSPACE.unavailable(describe(&error.without_url()));
        let response = request.send().await.map_err(unreachable)?;
        let (status, headers) = (response.status(), response.headers().clone());
        if status == StatusCode::LOOP_DETECTED {
            return Err(DSPACE.unavailable("its address leads back to rightsd; give DSpace's own"));
        }
        if status.is_server_error() || status.is_redirection() {
            return Err(DSPACE.unavailable(format!("HTTP {status}")));
        }
        let body = http::body(response, MAX_REPLY)
            .await
            .map_err(|error| DSPACE.unavailable(error))?;
        Ok(Reply {
            status,
            headers,
            body,
        })
    }

    /// The entries of every page of a list. `path` has a query, without `page` and `size`.
    pub async fn list(
        &self,
        path: &str,
        relation: &str,
        client: &Client,
    ) -> Result<Vec<Value>, Fault> {
        const MAX_PAGES: u64 = 100;
        let mut entries = Vec::new();
        for number in 0..MAX_PAGES {
            let separator = if path.ends_with('?') { "" } else { "&" };
            let later = if number == 0 {
                String::new()
            } else {
                format!("&page={number}")
            };
            let reply = self
                .get(&format!("{path}{separator}size=1000{later}"), client)
                .await?;
            if reply.status == StatusCode::NO_CONTENT {
                return Ok(entries);
            }
            let mut page = reply.json()?;
            let pages = page["page"]["totalPages"].as_u64().unwrap_or(0);
            let found = page.pointer_mut(&format!("/_embedded/{relation}"));
            entries.append(
                found
                    .and_then(Value::as_array_mut)
                    .unwrap_or(&mut Vec::new()),
            );
            if number + 1 >= pages {
                return Ok(entries);
            }
        }
        Err(DSPACE.unavailable(format!("a list has more than {MAX_PAGES} pages")))
    }
}
