//! The operators' console and its JSON routes.

mod access;
mod audit;
mod bad_day;
mod batches;
mod help_desk;
mod history;
mod letter;
mod look_ups;
mod now;
mod searching;

use serde_json::{Value, json};

use crate::support::browser::Browser;
use crate::support::events::changed;
use crate::support::http::{Reply, request};
use crate::support::{Worker, World, wait_for};

const MARKUP: &str = "<script>document.title='run'</script><img src=x>\"'";

/// Opens a page as a link in an alert would, and signs in on the way.
fn signed_in(worker: &Worker, path: &str) -> Browser {
    let browser = Browser::new();
    browser.open(&format!("{}{path}", worker.ops));
    sign_in(&browser, World::OPS_TOKEN);
    browser
}

fn sign_in(browser: &Browser, token: &str) {
    browser.fill("Your name", "Ada");
    browser.fill("Token", token);
    browser.choose("Sign in");
}

/// A page's markup, without a browser.
#[track_caller]
pub fn page(worker: &Worker, path: &str) -> String {
    let bearer = format!("Bearer {}", World::OPS_TOKEN);
    let reply = request(
        "GET",
        &format!("{}/console{path}", worker.ops),
        &[("authorization", &bearer)],
        "",
    );
    assert_eq!(reply.status, 200, "{}", reply.text());
    reply.text()
}

/// On a busy machine a part of Now may miss its deadline, so this asks until none has.
fn whole_now(worker: &Worker, query: &str) -> String {
    wait_for("all of Now", || {
        Some(page(worker, query)).filter(|now| !now.contains(">unknown<"))
    })
}

/// Opens Now so that it stays still, and gives its text. Now leaves out what is slow to read, so it
/// is opened until it shows all of `parts`.
fn open_now(browser: &Browser, worker: &Worker, parts: &[&str]) -> String {
    wait_for(&parts.join(", "), || {
        browser.open(&format!("{}/console?still=yes", worker.ops));
        Some(browser.shows("Backlog")).filter(|now| parts.iter().all(|part| now.contains(part)))
    })
}

/// A change that a typing slip keeps from closing the dataset.
fn slip(dataset: &str, version: u64) -> Value {
    changed(
        dataset,
        version,
        json!({ "access": { "category": "NO_ACESS" } }),
    )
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
