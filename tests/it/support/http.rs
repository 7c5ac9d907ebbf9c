//! An HTTP client, and servers that stand in for others.

use std::sync::{Arc, LazyLock, Mutex};

use axum::Router;
use axum::extract::Request;
use axum::http::HeaderMap;
use axum::response::Response;
use serde_json::Value;

use super::events::id;
use super::{RUNTIME, Worker, World, block_on, column, free_port};

pub static CLIENT: LazyLock<reqwest::Client> = LazyLock::new(|| {
    reqwest::Client::builder()
        .no_proxy()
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
        request.header(name, value)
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

impl Worker {
    /// The ids of what `user` (a name, or `anon`) is granted, asking about themselves.
    #[track_caller]
    pub fn authorizations(&self, user: &str, query: &str) -> Vec<String> {
        let eperson = (user != "anon").then(|| id(user));
        let about = eperson
            .as_ref()
            .map(|eperson| format!("&eperson={eperson}"))
            .unwrap_or_default();
        let token = eperson.as_deref().map(World::token);
        let page = self
            .get(
                &format!("/api/authz/authorizations/search/objects?size=1000&{query}{about}"),
                token.as_deref(),
            )
            .ok();
        assert!(page["page"]["totalPages"].as_u64() <= Some(1));
        serde_json::from_value(column(&page["_embedded"]["authorizations"], "id")).unwrap()
    }

    #[track_caller]
    pub fn grants(&self, user: &str, feature: &str, kind: &str, object: &str) -> bool {
        !self
            .authorizations(
                user,
                &format!("type=core.{kind}&uuid={object}&feature={feature}"),
            )
            .is_empty()
    }

    #[track_caller]
    pub fn may_download(&self, user: &str, file: &str) -> bool {
        self.grants(user, "canDownload", "bitstream", file)
    }
}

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
