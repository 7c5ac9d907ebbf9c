//! Servers that stand in for others.

use std::sync::{Arc, Mutex};

use axum::Router;
use axum::extract::Request;
use axum::http::HeaderMap;
use axum::response::Response;

use super::{RUNTIME, block_on, free_port};

/// A request that a [`StandIn`] got.
#[derive(Debug, Clone)]
pub struct Asked {
    pub method: String,
    /// With its query.
    pub path: String,
    pub headers: HeaderMap,
    pub body: String,
    pub bytes: Vec<u8>,
}

impl Asked {
    pub fn header(&self, name: &str) -> Option<&str> {
        self.headers.get(name)?.to_str().ok()
    }

    pub fn form_field(&self, wanted: &str) -> String {
        url::form_urlencoded::parse(self.body.as_bytes())
            .find(|(name, _)| name == wanted)
            .unwrap_or_default()
            .1
            .into()
    }
}

type Answer = Arc<dyn Fn(&Asked) -> Response + Send + Sync>;

/// A loopback server that answers as a test tells it to, and remembers what it was asked.
pub struct StandIn {
    pub url: String,
    state: Arc<Mutex<(Answer, Vec<Asked>)>>,
    server: tokio::task::JoinHandle<std::io::Result<()>>,
}

impl StandIn {
    pub fn new(answer: impl Fn(&Asked) -> Response + Send + Sync + 'static) -> Self {
        let state = Arc::new(Mutex::new((Arc::new(answer) as Answer, Vec::new())));
        let shared = state.clone();
        let router = Router::new().fallback(async move |request: Request| {
            let (parts, body) = request.into_parts();
            let bytes = axum::body::to_bytes(body, usize::MAX).await.unwrap();
            let asked = Asked {
                method: parts.method.to_string(),
                path: parts.uri.to_string(),
                headers: parts.headers,
                body: String::from_utf8_lossy(&bytes).into(),
                bytes: bytes.into(),
            };
            shared.lock().unwrap().1.push(asked.clone());
            let answer = shared.lock().unwrap().0.clone();
            tokio::task::spawn_blocking(move || answer(&asked))
                .await
                .unwrap()
        });
        let listener = block_on(tokio::net::TcpListener::bind(("127.0.0.1", free_port()))).unwrap();
        let url = format!("http://{}", listener.local_addr().unwrap());
        Self {
            url,
            state,
            server: RUNTIME.spawn(axum::serve(listener, router).into_future()),
        }
    }

    pub fn answer(&self, answer: impl Fn(&Asked) -> Response + Send + Sync + 'static) {
        self.state.lock().unwrap().0 = Arc::new(answer);
    }

    pub fn asked(&self) -> Vec<Asked> {
        self.state.lock().unwrap().1.clone()
    }
}

impl Drop for StandIn {
    fn drop(&mut self) {
        self.server.abort();
    }
}
