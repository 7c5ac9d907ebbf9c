//! The operators' console and its JSON routes.

mod access;
mod bad_day;
mod batches;
mod letter;
mod look_ups;

use serde_json::Value;

use crate::support::browser::Browser;
use crate::support::http::{Reply, request};
use crate::support::{Worker, World};

const MARKUP: &str = "<script>document.title='run'</script><img src=x>\"'";

/// Opens a page as a link in an alert would, and signs in on the way.
fn signed_in(worker: &Worker, path: &str) -> Browser {
    let browser = Browser::new();
    browser.open(&format!("{}{path}", worker.ops));
    browser.fill("Your name", "Ada");
    browser.fill("Token", World::OPS_TOKEN);
    browser.choose("Sign in");
    browser
}

/// A JSON route. With a body it is a POST.
fn call(worker: &Worker, path: &str, body: Option<Value>) -> Reply {
    let bearer = format!("Bearer {}", World::OPS_TOKEN);
    let headers = [
        ("authorization", &*bearer),
        ("content-type", "application/json"),
    ];
    let (method, body) = body.map_or(("GET", String::new()), |body| ("POST", body.to_string()));
    request(
        method,
        &format!("{}/ops{path}", worker.ops),
        &headers,
        &body,
    )
}
