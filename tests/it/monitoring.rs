//! Metrics, the dashboard, the alerts and the logs.

use std::collections::BTreeSet;
use std::process::{Child, Command, Stdio};

use serde_json::{Value, json};

use crate::support::events::{event, file_of, group, titled, with};
use crate::support::http::request;
use crate::support::{World, assert_has, free_port, project_file, run, wait_until};

fn read(path: &str) -> String {
    std::fs::read_to_string(project_file(path)).unwrap()
}

/// Each series, without its value.
fn series(metrics: &str) -> BTreeSet<&str> {
    metrics
        .lines()
        .filter(|line| line.starts_with("rightsd_"))
        .map(|line| line.rsplit_once(' ').unwrap().0)
        .collect()
}

struct Prometheus(Child);

impl Drop for Prometheus {
    fn drop(&mut self) {
        let _ = self.0.kill();
        let _ = self.0.wait();
    }
}

#[test]
fn every_query_of_the_dashboard_returns_data_from_a_busy_worker() {
    let mut world = World::new();
    world.sabotage();
    let worker = world.worker();
    let at_start = worker.metrics();
    let promtool = run(Command::new("promtool")
        .args(["check", "metrics"])
        .stdin(std::fs::File::open(world.write("metrics", &at_start)).unwrap()));
    promtool.succeeds();

    let target = worker.ops.trim_start_matches("http://");
    let config = world.write(
        "prometheus.yml",
        format!(
            "scrape_configs: [{{ job_name: rightsd, scrape_interval: 1s, static_configs: [{{ \
             targets: ['{target}'] }}] }}]"
        ),
    );
    let address = format!("127.0.0.1:{}", free_port());
    let options = [
        format!("--config.file={config}"),
        format!("--web.listen-address={address}"),
        format!("--storage.tsdb.path={}", world.path("tsdb").display()),
    ];
    let _prometheus = Prometheus(
        Command::new("prometheus")
            .args(options)
            .stderr(Stdio::null())
            .spawn()
            .unwrap(),
    );
    let values = |query: &str| -> Vec<f64> {
        let query = url::form_urlencoded::Serializer::new(String::new())
            .append_pair("query", query)
            .finish();
        let reply = request(
            "GET",
            &format!("http://{address}/api/v1/query?{query}"),
            &[],
            "",
        );
        let results = if [0, 503].contains(&reply.status) {
            Value::Null
        } else {
            reply.ok()["data"]["result"].take()
        };
        results
            .as_array()
            .into_iter()
            .flatten()
            .map(|result| result["value"][1].as_str().unwrap().parse().unwrap())
            .collect()
    };
    wait_until("the first scrape", || values("up") == [1.0]);

    let timed = |event| with(event, json!({ "time": jiff::Timestamp::now() }));
    world.apply(
        &[
            titled("a", "A"),
            titled("b", "sabotage:crash"),
            group("g", 1, &[], &[]),
            event("no.such.type", json!({})),
        ]
        .map(timed),
    );
    worker.may_download("anon", &file_of("a", "data.csv"));
    worker.get("/no/such/route", None);

    let dashboard: Value =
        serde_json::from_str(&read("deploy/grafana/dashboards/rightsd.json")).unwrap();
    let targets = dashboard["panels"]
        .as_array()
        .unwrap()
        .iter()
        .filter_map(|panel| panel["targets"].as_array())
        .flatten();
    let queries: Vec<_> = targets
        .map(|target| {
            target["expr"]
                .as_str()
                .unwrap()
                .replace("$__rate_interval", "10m")
        })
        .collect();
    assert!(queries.len() > 20);
    for query in queries {
        wait_until(&query, || {
            values(&query).iter().any(|value| value.is_finite())
        });
    }
    assert_eq!(
        series(&worker.metrics()),
        series(&at_start),
        "a series was not there from the start"
    );

    let names: BTreeSet<_> = at_start
        .lines()
        .filter_map(|line| line.strip_prefix("# TYPE ")?.split(' ').next())
        .filter(|name| name.starts_with("rightsd_"))
        .collect();
    let mentioned = |text: &str| -> BTreeSet<String> {
        let words = text
            .split(|c: char| !c.is_alphanumeric() && c != '_')
            .filter(|word| word.starts_with("rightsd_"));
        words
            .map(|word| {
                word.trim_end_matches("_bucket")
                    .trim_end_matches("_count")
                    .to_owned()
            })
            .collect()
    };
    assert!(
        mentioned(&read("deploy/prometheus/alerts.yml"))
            .iter()
            .all(|name| names.contains(name.as_str()))
    );
    assert_eq!(
        mentioned(&read("docs/monitoring.md"))
            .iter()
            .map(String::as_str)
            .collect::<BTreeSet<_>>(),
        names
    );
}

#[test]
fn every_alert_has_a_test_and_a_runbook_entry() {
    run(Command::new("promtool")
        .args(["test", "rules"])
        .arg(project_file("deploy/prometheus/alerts.test.yml")))
    .succeeds();
    let rules = read("deploy/prometheus/alerts.yml");
    let alerts: Vec<_> = rules
        .lines()
        .filter_map(|line| line.trim().strip_prefix("- alert: "))
        .collect();
    assert!(alerts.len() > 5);
    for alert in alerts {
        assert_has(
            &read("deploy/prometheus/alerts.test.yml"),
            &[&format!("alertname=\"{alert}\"")],
        );
        assert_has(&read("docs/runbook.md"), &[&format!("### {alert}\n")]);
        assert_has(&rules, &[&format!("runbook.md#{}", alert.to_lowercase())]);
    }
}
