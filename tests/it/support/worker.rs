//! A running `rightsd run`.

use std::fs::File;
use std::path::PathBuf;
use std::process::{Child, Command};
use std::sync::atomic::{AtomicUsize, Ordering};

use serde_json::Value;

use super::http::{Reply, request};
use super::{Sandbox, World, run, wait_for, wait_until};

pub struct Worker {
    process: Child,
    log: PathBuf,
    pub api: String,
    pub ops: String,
}

impl Worker {
    /// Returns once it listens, which may be before it is ready.
    pub fn start(sandbox: &Sandbox, options: &str) -> Self {
        Self::start_by(sandbox, sandbox.command(&format!("run {options}")))
    }

    pub fn start_by(sandbox: &Sandbox, mut command: Command) -> Self {
        static COUNT: AtomicUsize = AtomicUsize::new(0);
        let log = sandbox.path(&format!(
            "worker-{}.log",
            COUNT.fetch_add(1, Ordering::Relaxed)
        ));
        let process = command.stderr(File::create(&log).unwrap()).spawn().unwrap();
        let mut worker = Self {
            process,
            log,
            api: String::new(),
            ops: String::new(),
        };
        let started = wait_for("the worker to start", || {
            let running = worker.is_running();
            let line = worker
                .log_lines()
                .into_iter()
                .find(|line| line["message"] == "started");
            assert!(running || line.is_some(), "the worker has ended");
            line
        });
        [worker.api, worker.ops] = ["api", "ops"]
            .map(|listener| format!("http://{}", started[listener].as_str().unwrap()));
        worker
    }

    pub fn ready(self) -> Self {
        self.wait_until_ready();
        self
    }

    pub fn wait_until_ready(&self) {
        wait_until("the worker to be ready", || self.readiness().status == 200);
    }

    pub fn readiness(&self) -> Reply {
        request("GET", &format!("{}/readyz", self.ops), &[], "")
    }

    pub fn wait_until_down(&self, dependency: &str) {
        wait_until("an outage to show", || {
            self.readiness().json()["dependencies"][dependency] == false
        });
        assert_eq!(self.readiness().status, 503);
        assert_eq!(
            self.metric(&format!(
                "rightsd_dependency_up{{dependency=\"{dependency}\"}}"
            )),
            0.0
        );
    }

    /// A request to the read API.
    pub fn get(&self, path: &str, token: Option<&str>) -> Reply {
        let authorization = token.map(|token| format!("Bearer {token}"));
        let headers: Vec<_> = authorization
            .iter()
            .map(|value| ("authorization", value.as_str()))
            .collect();
        request("GET", &format!("{}{path}", self.api), &headers, "")
    }

    /// A request to one of the routes below `/ops` that only look.
    pub fn look_up(&self, path: &str) -> Reply {
        let bearer = format!("Bearer {}", World::OPS_TOKEN);
        let url = format!("{}/ops{path}", self.ops);
        request("GET", &url, &[("authorization", &bearer)], "")
    }

    pub fn metrics(&self) -> String {
        request("GET", &format!("{}/metrics", self.ops), &[], "").text()
    }

    #[track_caller]
    pub fn metric(&self, series: &str) -> f64 {
        // A slow scrape leaves out the gauges that come from Postgres or the broker.
        wait_for(series, || value_in(&self.metrics(), series))
    }

    pub fn jobs(&self, kind: &str, outcome: &str) -> u64 {
        self.metric(&jobs_series(kind, outcome)) as u64
    }

    /// How many events have been applied, found obsolete, or stored as dead letters.
    pub fn events_handled(&self) -> u64 {
        let metrics = self.metrics();
        let count = |job, outcome| value_in(&metrics, &jobs_series(job, outcome)).unwrap() as u64;
        let of = |job| count(job, "done") + count(job, "obsolete");
        ["record", "authz", "dead-letters"].map(of).iter().sum()
    }

    pub fn outages(&self, dependency: &str) -> u64 {
        self.metric(&format!(
            "rightsd_outages_total{{dependency=\"{dependency}\"}}"
        )) as u64
    }

    pub fn subscriptions(&self, job: &str) -> u64 {
        self.metric(&format!("rightsd_subscriptions_total{{kind=\"{job}\"}}")) as u64
    }

    pub fn log(&self) -> String {
        std::fs::read_to_string(&self.log).unwrap_or_default()
    }

    /// The log is written by a thread of its own, so a line can come after what it tells of.
    #[track_caller]
    pub fn wait_for_log(&self, words: &str) {
        wait_until(words, || self.log().contains(words));
    }

    pub fn log_lines(&self) -> Vec<Value> {
        self.log()
            .lines()
            .filter_map(|line| serde_json::from_str(line).ok())
            .collect()
    }

    pub fn pid(&self) -> u32 {
        self.process.id()
    }

    pub fn renderer_pids(&self) -> Vec<u32> {
        let children =
            run(Command::new("pgrep").args(["--parent", &self.pid().to_string()])).stdout;
        String::from_utf8(children)
            .unwrap()
            .lines()
            .map(|pid| pid.parse().unwrap())
            .collect()
    }

    pub fn is_running(&mut self) -> bool {
        self.process.try_wait().unwrap().is_none()
    }

    pub fn terminate(&self) {
        self.signal("-TERM");
    }

    /// Ends it in good order, so that the broker has no consumer of it left.
    pub fn stop(&mut self) {
        self.terminate();
        self.exit_code();
    }

    pub fn signal(&self, signal: &str) {
        run(Command::new("kill").args([signal, &self.pid().to_string()])).succeeds();
    }

    pub fn exit_code(&mut self) -> Option<i32> {
        wait_for("the worker to end", || self.process.try_wait().unwrap()).code()
    }

    pub fn kill(&mut self) {
        let _ = self.process.kill();
        self.process.wait().unwrap();
    }
}

fn jobs_series(kind: &str, outcome: &str) -> String {
    format!("rightsd_jobs_total{{kind=\"{kind}\",outcome=\"{outcome}\"}}")
}

fn value_in(metrics: &str, series: &str) -> Option<f64> {
    let value = |line: &str| line.strip_prefix(series)?.strip_prefix(' ')?.parse().ok();
    metrics.lines().find_map(value)
}

impl Drop for Worker {
    fn drop(&mut self) {
        self.kill();
        if std::thread::panicking() {
            let log = self.log();
            let lines: Vec<_> = log.lines().collect();
            eprintln!(
                "The end of the worker's log:\n{}",
                lines[lines.len().saturating_sub(25)..].join("\n")
            );
        }
    }
}
