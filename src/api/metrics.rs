use std::time::Instant;

use axum::extract::{MatchedPath, Request};
use axum::middleware::Next;
use axum::response::Response;
use opentelemetry::trace::SpanKind;

use crate::infra::metrics::metrics;
use crate::infra::traces::Span;

const NO_ROUTE: &str = "other";
const STATUS_CLASSES: [&str; 3] = ["2xx", "4xx", "5xx"];

metrics! {
    DURATION: HistogramVec = "api_request_duration_seconds" ["route"]
        "Time to answer a request to the read API.";
    RESPONSES: IntCounterVec = "api_responses_total" ["route", "status"]
        "Answers of the read API.";
}

pub fn init<'a>(routes: impl Iterator<Item = &'a str>) {
    for route in routes.chain([NO_ROUTE]) {
        DURATION.with_label_values(&[route]);
        for status in STATUS_CLASSES {
            RESPONSES.with_label_values(&[route, status]);
        }
    }
}

pub async fn observe(request: Request, next: Next) -> Response {
    let (route, started) = (
        request.extensions().get::<MatchedPath>().cloned(),
        Instant::now(),
    );
    let route = route.as_ref().map_or(NO_ROUTE, MatchedPath::as_str);
    let parent = request
        .headers()
        .get("traceparent")
        .and_then(|value| value.to_str().ok());
    let span = Span::start(route, SpanKind::Server, parent);
    let response = next.run(request).await;
    if let Some(span) = span {
        span.set("http.route", route.to_owned());
        span.set(
            "http.response.status_code",
            i64::from(response.status().as_u16()),
        );
        if response.status().is_server_error() {
            span.fail("5xx");
        }
    }
    let class = match response.status().as_u16() {
        ..400 => STATUS_CLASSES[0],
        400..500 => STATUS_CLASSES[1],
        500.. => STATUS_CLASSES[2],
    };
    DURATION
        .with_label_values(&[route])
        .observe(started.elapsed().as_secs_f64());
    RESPONSES.with_label_values(&[route, class]).inc();
    response
}
