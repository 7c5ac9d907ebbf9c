//! Headless Chromium, through WebDriver.

use std::os::unix::fs::MetadataExt;
use std::process::{Child, Command, Stdio};

use base64::prelude::{BASE64_STANDARD, Engine};
use serde_json::{Value, json};

use super::http::request;
use super::{free_port, installed, wait_for, wait_until};

const TAB: &str = "\u{e004}";
pub const ENTER: &str = "\u{e007}";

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
        let capabilities = json!({
            "goog:chromeOptions": { "args": arguments },
            "timeouts": { "script": 120_000 },
            // The tests' own servers have certificates from a made-up authority.
            "acceptInsecureCerts": true,
        });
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

    pub fn open(&self, url: &str) {
        self.post("/url", json!({ "url": url }));
    }

    pub fn go_back(&self) {
        self.post("/back", json!({}));
    }

    /// The session's cookie, as WebDriver describes it.
    pub fn cookie(&self) -> Value {
        let url = format!("{}/cookie/rightsd_session", self.session);
        request("GET", &url, &[], "").ok()["value"].take()
    }

    fn devtools(&self, command: &str, params: Value) -> Value {
        self.post(
            "/goog/cdp/execute",
            json!({ "cmd": command, "params": params }),
        )
    }

    /// Types into whatever has the focus.
    pub fn press(&self, keys: &str) {
        let stroke =
            |key: char| ["keyDown", "keyUp"].map(|way| json!({ "type": way, "value": key }));
        let strokes: Vec<_> = keys.chars().flat_map(stroke).collect();
        self.post(
            "/actions",
            json!({ "actions": [{ "type": "key", "id": "keys", "actions": strokes }] }),
        );
    }

    /// Presses Tab until the control whose text or label holds `words` has the focus. There is no
    /// mouse in these tests.
    #[track_caller]
    pub fn tab_to(&self, words: &str) {
        let name = "(it => it == document.body ? '' : it.ariaLabel ?? (it.labels?.[0] ?? it).innerText)\
                    (document.activeElement)";
        for _ in 0..300 {
            if self.evaluate(name).as_str().unwrap().contains(words) {
                return;
            }
            self.press(TAB);
        }
        panic!(
            "the keyboard does not reach `{words}` on:\n{}",
            self.shows("")
        );
    }

    /// Follows a link or presses a button, and waits for the next page.
    #[track_caller]
    pub fn choose(&self, words: &str) {
        self.tab_to(words);
        self.evaluate("window.isOld = true");
        self.press(ENTER);
        wait_until("the next page", || {
            self.loaded_text("!window.isOld").is_some()
        });
    }

    /// Ticks a box, or unfolds a section.
    #[track_caller]
    pub fn toggle(&self, words: &str) {
        self.tab_to(words);
        self.press(" ");
    }

    /// Replaces a field's text. In a list, it picks the entry that starts so.
    #[track_caller]
    pub fn fill(&self, label: &str, text: &str) {
        self.tab_to(label);
        self.evaluate("document.activeElement.select?.()");
        self.press(text);
    }

    /// Selects `old` in a text box, and types over it.
    #[track_caller]
    pub fn retype(&self, label: &str, old: &str, new: &str) {
        self.tab_to(label);
        self.evaluate(&format!(
            "((box, old) => box.setSelectionRange(box.value.indexOf(old), \
             box.value.indexOf(old) + old.length))(document.activeElement, {})",
            json!(old)
        ));
        self.press(new);
    }

    pub fn evaluate(&self, expression: &str) -> Value {
        self.post(
            "/execute/sync",
            json!({ "script": format!("return {expression}"), "args": [] }),
        )
    }

    /// Nothing while one page gives way to the next, when the driver may also refuse.
    fn loaded_text(&self, condition: &str) -> Option<String> {
        let script = format!(
            "return document.readyState == 'complete' && {condition} && document.body.innerText"
        );
        let body = json!({ "script": script, "args": [] }).to_string();
        let reply = request(
            "POST",
            &format!("{}/execute/sync", self.session),
            &[],
            &body,
        );
        reply.json()["value"].as_str().map(Into::into)
    }

    /// Waits for the page to show `words`, and gives all its text.
    #[track_caller]
    pub fn shows(&self, words: &str) -> String {
        wait_for(words, || {
            self.loaded_text("true").filter(|text| text.contains(words))
        })
    }

    /// Waits for the page to show all of these at once, and gives all its text.
    #[track_caller]
    pub fn shows_all(&self, parts: &[&str]) -> String {
        let has_all = |text: &String| parts.iter().all(|part| text.contains(part));
        wait_for(&parts.join(", "), || {
            self.loaded_text("true").filter(has_all)
        })
    }

    /// Whether the element is within the first screen of a phone.
    pub fn is_in_view(&self, selector: &str) -> bool {
        let screen =
            json!({ "width": 360, "height": 640, "deviceScaleFactor": 1, "mobile": false });
        self.devtools("Emulation.setDeviceMetricsOverride", screen);
        self.evaluate(&format!("document.querySelector('{selector}').getBoundingClientRect().bottom + scrollY < innerHeight")) == true
    }

    /// Prints the page as a tagged PDF, and gives that in Base64.
    #[allow(dead_code, reason = "the benchmarks use it")]
    pub fn print(&self) -> Value {
        let params = json!({ "preferCSSPageSize": true, "printBackground": true, "generateTaggedPDF": true });
        self.devtools("Page.printToPDF", params)["data"].take()
    }

    /// On a phone and on a desktop, the page must pass axe-core and `layout.js`. A picture of each
    /// is kept in `target/tmp`, for people to look at.
    #[track_caller]
    pub fn inspect(&self, name: &str) {
        let axe = std::fs::read_to_string(installed("axe-core/axe.min.js")).unwrap();
        self.post("/execute/sync", json!({ "script": axe, "args": [] }));
        for width in [360, 1200] {
            let resize = |height| {
                let screen = json!({ "width": width, "height": height, "deviceScaleFactor": 1, "mobile": false });
                self.devtools("Emulation.setDeviceMetricsOverride", screen);
            };
            self.devtools("Emulation.setScrollbarsHidden", json!({ "hidden": true }));
            resize(json!(600));
            resize(self.evaluate("Math.min(document.documentElement.scrollHeight, 4000)"));
            let picture = self.devtools("Page.captureScreenshot", json!({}));
            let picture = BASE64_STANDARD
                .decode(picture["data"].as_str().unwrap())
                .unwrap();
            let folder = env!("CARGO_TARGET_TMPDIR");
            std::fs::write(format!("{folder}/console-{name}-{width}.png"), picture).unwrap();
            let faults = self.evaluate(&format!("(\n{}\n)()", include_str!("layout.js")));
            assert_eq!(faults, json!([]), "{name} at {width} pixels");
        }
    }
}

impl Drop for Browser {
    fn drop(&mut self) {
        request("DELETE", &self.session, &[], "");
        let _ = self.driver.kill();
        let _ = self.driver.wait();
    }
}
