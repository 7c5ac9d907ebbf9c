//! Headless Chromium, through WebDriver.

use std::os::unix::fs::MetadataExt;
use std::process::{Child, Command, Stdio};

use base64::prelude::{BASE64_STANDARD, Engine};
use serde_json::{Value, json};

use super::http::request;
use super::{free_port, wait_until};

pub struct Browser {
    driver: Child,
    session: String,
}

impl Browser {
    pub fn new() -> Self {
        let port = free_port();
        let driver = Command::new("chromedriver")
            .arg(format!("--port={port}"))
            .stdout(Stdio::null())
            .spawn();
        let mut browser = Self {
            driver: driver.expect("chromedriver is missing; run scripts/setup --tests"),
            session: format!("http://127.0.0.1:{port}"),
        };
        wait_until("chromedriver", || {
            request("GET", &format!("{}/status", browser.session), &[], "").status == 200
        });

        let mut arguments = vec![
            "--headless",
            "--disable-gpu",
            "--disable-quic",
            "--no-first-run",
            "--disable-background-networking",
            "--disable-component-update",
            "--disable-sync",
            "--no-proxy-server",
            "--window-size=1200,1100",
            // No name but loopback's is looked up.
            "--host-resolver-rules=MAP * ~NOTFOUND, EXCLUDE 127.0.0.1",
        ];
        // Chromium's sandbox refuses to run as root.
        if std::fs::metadata("/proc/self").unwrap().uid() == 0 {
            arguments.push("--no-sandbox");
        }
        let capabilities = json!({ "goog:chromeOptions": { "args": arguments }, "timeouts": { "implicit": 60_000 } });
        let session = browser.post(
            "/session",
            json!({ "capabilities": { "alwaysMatch": capabilities } }),
        );
        browser.session += &format!("/session/{}", session["sessionId"].as_str().unwrap());
        browser
    }

    #[track_caller]
    fn post(&self, path: &str, body: Value) -> Value {
        request(
            "POST",
            &format!("{}{path}", self.session),
            &[],
            &body.to_string(),
        )
        .ok()["value"]
            .take()
    }

    #[track_caller]
    fn act(&self, xpath: &str, action: &str, body: Value) {
        let element = self.post("/element", json!({ "using": "xpath", "value": xpath }));
        self.post(
            &format!(
                "/element/{}/{action}",
                element
                    .as_object()
                    .unwrap()
                    .values()
                    .next()
                    .unwrap()
                    .as_str()
                    .unwrap()
            ),
            body,
        );
    }

    pub fn open(&self, url: &str) {
        self.post("/url", json!({ "url": url }));
    }

    /// Clicks the first link, button or label whose text holds `words`.
    #[track_caller]
    pub fn click(&self, words: &str) {
        self.act(
            &format!("(//a|//button|//label)[contains(., '{words}')]"),
            "click",
            json!({}),
        );
    }

    pub fn fill(&self, name: &str, text: &str) {
        self.act(
            &format!("//input[@name='{name}']"),
            "value",
            json!({ "text": text }),
        );
    }

    pub fn evaluate(&self, expression: &str) -> Value {
        self.post(
            "/execute/sync",
            json!({ "script": format!("return {expression}"), "args": [] }),
        )
    }

    /// Waits for the page to show `words`, and gives all its text.
    #[track_caller]
    pub fn shows(&self, words: &str) -> String {
        self.post(
            "/element",
            json!({ "using": "xpath", "value": format!("//body[contains(., '{words}')]") }),
        );
        self.evaluate("document.body.innerText")
            .as_str()
            .unwrap()
            .into()
    }

    /// Prints the page as a tagged PDF, and gives that in Base64.
    #[allow(dead_code, reason = "the benchmarks use it")]
    pub fn print(&self) -> Value {
        let params = json!({ "preferCSSPageSize": true, "printBackground": true, "generateTaggedPDF": true });
        self.post(
            "/goog/cdp/execute",
            json!({ "cmd": "Page.printToPDF", "params": params }),
        )["data"]
            .take()
    }

    /// Keeps a picture in `target/tmp`, for people to look at.
    pub fn screenshot(&self, name: &str) {
        let picture = request("GET", &format!("{}/screenshot", self.session), &[], "").ok();
        let picture = BASE64_STANDARD
            .decode(picture["value"].as_str().unwrap())
            .unwrap();
        std::fs::write(
            format!("{}/console-{name}.png", env!("CARGO_TARGET_TMPDIR")),
            picture,
        )
        .unwrap();
    }
}

impl Drop for Browser {
    fn drop(&mut self) {
        request("DELETE", &self.session, &[], "");
        let _ = self.driver.kill();
        let _ = self.driver.wait();
    }
}
