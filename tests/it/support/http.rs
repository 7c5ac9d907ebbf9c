//! An HTTP client.

use std::sync::LazyLock;

use axum::http::HeaderMap;
use serde_json::Value;

use super::block_on;

pub static CLIENT: LazyLock<reqwest::Client> = LazyLock::new(|| {
    reqwest::Client::builder()
        .no_proxy()
        // The worker closes a connection that is idle for 10 seconds, maybe just as it is used again.
        .pool_idle_timeout(std::time::Duration::from_secs(5))
        .redirect(reqwest::redirect::Policy::none())
        .build()
        .unwrap()
});

pub struct Reply {
    pub status: u16,
    pub headers: HeaderMap,
    pub body: Vec<u8>,
}

impl Reply {
    pub fn text(&self) -> String {
        String::from_utf8_lossy(&self.body).into()
    }

    #[track_caller]
    pub fn json(&self) -> Value {
        serde_json::from_slice(&self.body)
            .unwrap_or_else(|_| panic!("{} is no JSON: {}", self.status, self.text()))
    }

    #[track_caller]
    pub fn ok(&self) -> Value {
        assert_eq!(self.status, 200, "{}", self.text());
        self.json()
    }
}

/// Status 0 stands for no answer.
pub fn request(method: &str, url: &str, headers: &[(&str, &str)], body: &str) -> Reply {
    let request = CLIENT
        .request(method.parse().unwrap(), url)
        .body(body.to_owned());
    let request = headers.iter().fold(request, |request, &(name, value)| {
        request.header(name, value.as_bytes())
    });
    block_on(async {
        match request.send().await {
            Ok(reply) => Reply {
                status: reply.status().into(),
                headers: reply.headers().clone(),
                body: reply.bytes().await.unwrap().into(),
            },
            Err(error) => Reply {
                status: 0,
                headers: HeaderMap::new(),
                body: error.to_string().into(),
            },
        }
    })
}
