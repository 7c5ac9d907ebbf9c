//! Remembers who has just written to DSpace, until the follower has seen what they wrote.
//!
//! DSpace's user interface asks about rights straight after a change, and keeps the answer for 15
//! minutes. So the proxy announces each write before it passes it on, and that caller's questions
//! go to DSpace meanwhile.

use std::collections::HashMap;
use std::time::{Duration, Instant};

use axum::extract::State;
use axum::http::StatusCode;
use axum::http::header::AUTHORIZATION;
use parking_lot::Mutex;
use utoipa_axum::routes;

use crate::api::{Routes, Shared};
use crate::dspace::rest::Client;
use crate::text::sha256;

/// A write is announced when it begins, and has ended within this time. That is how long nginx
/// waits for DSpace's reply.
const LONGEST_WRITE: Duration = Duration::from_secs(60);
const MAX_WRITERS: usize = 100_000;

/// When each token was last used to write. `None` stands for every token, once there are too many.
#[derive(Default)]
pub struct Writers(Mutex<HashMap<Option<String>, Instant>>);

fn token_of(client: &Client) -> Option<String> {
    client.headers.get(AUTHORIZATION).map(sha256)
}

impl Writers {
    fn note(&self, client: &Client, longest_lag: Duration) {
        let (Some(token), mut writers) = (token_of(client), self.0.lock()) else {
            return;
        };
        if writers.len() >= MAX_WRITERS {
            writers.retain(|_, at| at.elapsed() < LONGEST_WRITE + longest_lag);
            if writers.len() >= MAX_WRITERS / 2 {
                *writers = [(None, Instant::now())].into();
            }
        }
        writers.insert(Some(token), Instant::now());
    }

    /// Whether the client may have written something that permissions which are `lag` old lack.
    pub fn has_unseen(&self, client: &Client, lag: Duration) -> bool {
        let (token, writers) = (token_of(client), self.0.lock());
        let is_unseen = |key| {
            writers
                .get(key)
                .is_some_and(|at| at.elapsed() < LONGEST_WRITE + lag)
        };
        token.is_some() && (is_unseen(&token) || is_unseen(&None))
    }
}

pub fn routes() -> Routes {
    Routes::default().routes(routes!(announce))
}

/// For a proxy: the caller is about to write to DSpace, which then answers their questions for a while
#[utoipa::path(get, path = "/api/gateway/write", responses((status = NO_CONTENT, description = "It is noted")))]
async fn announce(State(api): Shared, client: Client) -> StatusCode {
    if let Some(gateway) = &api.gateway {
        gateway
            .writers
            .note(&client, gateway.max_lag.unwrap_or_default());
    }
    StatusCode::NO_CONTENT
}
