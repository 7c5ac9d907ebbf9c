//! `dspace audit`, which needs nothing but DSpace's database.

use serde_json::Value;

use super::{site, summary};
use crate::support::browser::Browser;
use crate::support::dspace::Dspace;
use crate::support::{Connection, Sandbox, World, assert_has};

const TITLE: &str = "=cmd|<script>document.title='run'</script>\", é";

/// The sandbox knows no service, and has no WeasyPrint.
fn leaking_site() -> (World, Dspace, Sandbox) {
    let (world, dspace) = site(6);
    dspace.sql(&format!(
        "SELECT also_for('file 1.1', 'Anonymous', 30), only_for('file 5.1', 'Nobody');
         SELECT move(n, 'Papers'), only_for('file ' || n || '.1', 'Anonymous', 30), add_file(n, 'TEXT', 'core-1.csv.txt')
         FROM generate_series(2, 4) n;
         SELECT only_for('added 2', 'Visitors', -3);
         UPDATE metadatavalue SET text_value = $${TITLE}$$ WHERE text_value = 'Peat cores, series 1'"
    ));
    let mut sandbox = Sandbox::new();
    sandbox
        .set("dspace.database_url", dspace.reader_url())
        .set("renderer.python", "/missing");
    (world, dspace, sandbox)
}

#[test]
fn the_page_the_spreadsheet_and_json_have_the_same_findings() {
    let (_world, dspace, sandbox) = leaking_site();
    // A writer's open transaction does not hold the audit up.
    let writer = Connection::open(&dspace.url);
    writer.sql("BEGIN; UPDATE item SET last_modified = now(); DELETE FROM resourcepolicy");
    for name in ["report.HTML", "report.csv", "report.json"] {
        let said = sandbox
            .cli(&format!("dspace audit --output {name}"))
            .succeeds();
        assert_has(&said, &["5 findings in 6 items and 15 files."]);
    }
    let read = |name| std::fs::read_to_string(sandbox.path(name)).unwrap();
    let findings: Value = serde_json::from_str(&read("report.json")).unwrap();
    assert_eq!(findings, sandbox.json("dspace audit"));

    let sheet = read("report.csv");
    let rows = csv::Reader::from_reader(sheet.as_bytes())
        .into_deserialize::<std::collections::BTreeMap<String, String>>();
    let rows = serde_json::json!(Vec::from_iter(rows.map(Result::unwrap)));
    let same = [
        "id", "rule", "handle", "file", "problem", "policy", "remedy",
    ];
    assert_eq!(summary(&rows, &same), summary(&findings, &same));
    assert_eq!(rows[0]["title"], format!("'{TITLE}"));

    let browser = Browser::new();
    browser.open(&format!("file://{}", sandbox.path("report.HTML").display()));
    let policy =
        &dspace.sql("SELECT policy_id FROM resourcepolicy WHERE dspace_object = id('added 2')")[0];
    let text = browser.shows_all(&[
        "Anyone can download 4 files",
        TITLE,
        "123456789/1",
        "3 in Papers bundle TEXT",
        "READ for the group Visitors (with Anonymous in it) from",
        &format!("(ID {policy})"),
        &format!(
            "Public since {}",
            dspace.sql("SELECT (current_date - 3)::text")[0]
        ),
        "To mend it: In DSpace",
    ]);
    let places = [
        "defeated-embargo",
        "open-derivative",
        "no-readers",
        "To mend it",
    ]
    .map(|words| text.find(words).unwrap());
    assert!(places.is_sorted());
    assert_eq!(
        browser.evaluate("performance.getEntriesByType('resource').length"),
        0
    );
    browser.inspect("audit-report");
}

#[test]
fn findings_fail_the_command_only_when_asked_to() {
    let (_world, dspace, mut sandbox) = leaking_site();
    assert_has(&sandbox.cli("dspace audit").succeeds(), &["core-1.csv.txt"]);
    assert_has(
        &sandbox.cli("dspace audit --fail-on high").fails(1),
        &["4 findings"],
    );
    sandbox
        .cli("dspace audit --fail-on two-licences")
        .succeeds();
    assert_has(
        &sandbox.cli("dspace audit --fail-on leak").fails(2),
        &["open-derivative", "high"],
    );
    assert_has(
        &sandbox.cli("dspace audit --output report.pdf").fails(2),
        &[".html, .csv or .json"],
    );

    dspace.sql("SELECT shut('file 1.1'), shut('added ' || n) FROM generate_series(2, 4) n");
    sandbox.cli("dspace audit --fail-on medium").succeeds();
    assert_has(
        &sandbox.cli("dspace audit --fail-on").fails(1),
        &["2 findings"],
    );

    // What cannot be read is never reported as clean.
    let role = dspace.url.rsplit('/').next().unwrap();
    dspace.sql(&format!("REVOKE ALL ON resourcepolicy FROM {role}"));
    assert_has(
        &sandbox.cli("dspace audit -o late.html").fails(1),
        &["resourcepolicy"],
    );
    assert!(!sandbox.path("late.html").exists());
    sandbox.set("dspace.database_url", "");
    assert_has(
        &sandbox.cli("dspace audit").fails(2),
        &["dspace.database_url"],
    );
}
