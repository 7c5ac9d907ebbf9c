//! Which text and which revision each dataset's versions get.

use serde_json::{Value, json};

use super::{Archive, in_both_stores};
use crate::support::events::{accepted, changed, file_of, id, ingested, with};
use crate::support::{World, assert_has, assert_lacks, column, pdf, project_file};

in_both_stores!(three_years_of_an_archive);

const ARTICLES: [(&str, &str); 4] = [
    ("en", "<h3>1. Notice</h3><p>The notice is six months.</p>"),
    (
        "de",
        "<h3>1. Frist</h3><p>Die Frist beträgt sechs Monate.</p>",
    ),
    (
        "fr",
        "<h3>1. Préavis</h3><p>Le préavis est de six mois.</p>",
    ),
    (
        "texts/thesis/en",
        r#"<h3>1. Thesis</h3><p>A {{term "dc.type"}} stays for good.</p>"#,
    ),
];

fn write_articles(archive: &Archive, folder: &str, articles: &str) {
    let body = ["{{> parties}}<h2>§</h2>", articles, "{{> closing}}"].concat();
    archive.write(&format!("own/{folder}/body.hbs"), body);
}

/// Each version's changes, with the first as `first`.
fn history(archive: &Archive, dataset: &str) -> String {
    let changes = column(&archive.agreements(dataset), "changed");
    let changes: Vec<Vec<String>> = serde_json::from_value(changes).unwrap();
    let later = changes
        .iter()
        .skip(1)
        .map(|keys| format!(", {}", keys.join("+")));
    format!("first{}", String::from_iter(later))
}

fn doi(dataset: &str, version: u64) -> Value {
    changed(
        dataset,
        version,
        json!({ "doi": format!("10.5072/{version}") }),
    )
}

fn three_years_of_an_archive(mut archive: Archive) {
    let closing = r#"<h2>§§</h2>{{> (lookup access "clause")}}
        {{#if accepted}}{{else if acceptance_unknown}}{{else if replaces}}{{else}}<p>OK.</p>{{/if}}"#;
    archive.write("own/closing.hbs", closing);
    ARTICLES
        .iter()
        .for_each(|(folder, articles)| write_articles(&archive, folder, articles));
    archive.set("agreement.templates", "own");
    let datasets = ["english", "german", "walloon", "thesis"];
    let histories = |archive: &Archive| datasets.map(|dataset| history(archive, dataset));

    // In the first year the archive takes deposits in three languages and two texts.
    let first = archive.worker();
    let thesis =
        json!({ "text": "Thesis", "metadata": { "dc.title": "T", "dc.type": "dissertation" } });
    let mut events = vec![
        ingested("english", 1, json!({})),
        ingested(
            "german",
            1,
            json!({ "language": "ger", "submitted": "2026-03-02" }),
        ),
        ingested("walloon", 1, json!({ "language": "fr-BE" })),
        ingested("thesis", 1, thesis),
    ];
    archive.apply(&events);
    archive.apply(&[accepted("walloon", 1, json!({}))]);
    assert_has(
        &archive.agreement_text("german"),
        &["sechs Monate", "2. März 2026"],
    );
    assert_has(&archive.agreement_text("walloon"), &["six mois"]);
    assert_has(
        &archive.agreement_text("thesis"),
        &["A dissertation stays for good"],
    );

    // In the second it amends an article, and replaces its workers one by one.
    for (folder, articles) in &ARTICLES[..2] {
        write_articles(
            &archive,
            folder,
            &articles
                .replace("six months", "one month")
                .replace("sechs Monate", "einen Monat"),
        );
    }
    let second = archive.worker();
    for version in 2..6 {
        events.push(doi("english", version));
        archive.apply(&events);
        assert_has(
            &archive.agreement_text("english"),
            &["six months", "What changed: the DOI."],
        );
    }
    drop(first);
    events.push(ingested("newcomer", 1, json!({})));
    archive.apply(&events);
    assert_has(&archive.agreement_text("newcomer"), &["one month"]);
    let before = ["first, doi, doi, doi, doi", "first", "first", "first"];
    assert_eq!(histories(&archive), before);

    let would = archive.json("agreements regenerate --all --dry-run");
    assert_eq!(column(&would, "dataset"), json!(["english", "german"]));
    assert_has(
        &archive
            .cli("agreements regenerate --all --dry-run")
            .succeeds(),
        &[
            "wording: 1. Notice (in 1 dataset)\n  - The notice is six months.\n  + The notice is one month.",
            "2 of 5 datasets",
        ],
    );
    assert_eq!(histories(&archive), before);
    assert_has(
        &archive
            .cli("agreements regenerate english --wait")
            .succeeds(),
        &["1 new version"],
    );
    assert_has(
        &archive.agreement_text("english"),
        &[
            "one month",
            "What changed: the wording. The wording changed in: “1. Notice”.",
        ],
    );
    let diff = archive.json("agreements diff english 4 6");
    assert_eq!(
        (
            column(&diff["values"], "name"),
            column(&diff["passages"], "after")
        ),
        (json!(["DOI"]), json!(["The notice is one month."]))
    );
    drop(second);

    // In the third it gets a new logo and colour. Then it loses its Postgres.
    archive.write("own/logo.svg", r#"<svg xmlns="http://www.w3.org/2000/svg" width="9" height="9"><rect width="9" height="9"/></svg>"#);
    let style = std::fs::read_to_string(project_file("templates/style.css")).unwrap();
    archive.write(
        "own/style.css",
        style.replace("#1d4468", "#600") + "h3::before { content: '¶ ' }",
    );
    let third = archive.worker();
    assert_has(
        &archive
            .cli("agreements regenerate english walloon thesis newcomer --wait")
            .succeeds(),
        &["0 new versions"],
    );
    assert_eq!(archive.agreements("walloon")[0]["lastAccepted"], 1);
    drop(third);
    archive.lose_postgres();
    archive.cli("agreements recover").succeeds();
    let _fourth = archive.worker();
    archive.apply(&events);
    archive.apply(&[doi("german", 2)]);
    assert_has(
        &archive.agreement_text("german"),
        &["¶ 1. Frist", "sechs Monate"],
    );

    // An operator moves one dataset to the other text, and its record's next change leaves it
    // there.
    archive
        .cli("agreements regenerate thesis --text default --wait")
        .succeeds();
    archive.apply(&[doi("thesis", 2)]);
    assert_has(
        &archive.agreement_text("thesis"),
        &["one month", "10.5072/2"],
    );
    assert_eq!(
        histories(&archive),
        [
            "first, doi, doi, doi, doi, template",
            "first, doi",
            "first",
            "first, template+text, doi"
        ]
    );
    let texts = archive.json("texts list");
    assert_eq!(
        (column(&texts, "datasets"), column(&texts, "languages")),
        (
            json!([5, 0, 0]),
            json!([["de", "en", "fr", "nl"], ["en", "nl"], ["en"]])
        )
    );
    assert_eq!(
        (archive.problems(), archive.dead_letters().len()),
        (json!([]), 0)
    );
}

#[test]
fn a_record_moves_to_the_text_that_it_comes_to_name_and_an_unknown_one_is_refused() {
    let mut archive = Archive::in_a_folder();
    archive.write(
        "own/texts/short/en/texts.properties",
        "heading = Short form",
    );
    archive
        .set("agreement.templates", "own")
        .set("agreement.default_text", "short");
    let worker = archive.worker();
    archive.apply(&[
        ingested("d", 1, json!({})),
        ingested("e", 1, json!({ "text": "shrot" })),
    ]);
    assert_has(&archive.agreement_text("d"), &["Short form"]);
    assert_has(
        &archive.dead_letters()[0].to_string(),
        &["data.text", "did you mean short?"],
    );
    drop(worker);

    // The text leaves the folder, and its datasets go on with what the register has of it.
    archive
        .set("agreement.templates", "")
        .set("agreement.default_text", "default");
    let _worker = archive.worker();
    archive.apply(&[doi("d", 2)]);
    archive.cli("agreements regenerate d --wait").succeeds();
    assert_has(&archive.agreement_text("d"), &["Short form", "version 2."]);
    archive.apply(&[changed("d", 3, json!({ "text": "default" }))]);
    assert_lacks(&archive.agreement_text("d"), &["Short form"]);
    assert_eq!(history(&archive, "d"), "first, doi, template+text");
}

#[test]
fn a_lost_revision_is_never_replaced_by_another_without_an_operator() {
    let mut archive = Archive::in_a_folder();
    let worker = archive.worker();
    archive.apply(&[ingested("d", 1, json!({}))]);
    drop(worker);
    std::fs::remove_dir_all(archive.root.join("template-sets")).unwrap();
    archive.set("archive.name", "Renamed");
    let _worker = archive.worker();
    assert_eq!(archive.problems(), json!(["missing"]));
    archive.apply(&[doi("d", 2)]);
    assert_has(
        &archive.dead_letters()[0].to_string(),
        &["revision.json", "from a backup"],
    );
    assert_eq!(history(&archive, "d"), "first");
    archive.cli("agreements regenerate d --wait").succeeds();
    assert_eq!(history(&archive, "d"), "first, doi+template");
    assert_eq!(
        archive.json("agreements diff d 1 2")["passagesUnknownIn"],
        json!([2])
    );
}

#[test]
fn a_new_setting_makes_a_finding_and_no_version() {
    let mut archive = Archive::in_a_folder();
    let mut rights = json!({ "metadata": { "dc.title": "T", "dc.rights": "Ours to share" } });
    let events = [
        ingested("d", 1, rights.clone()),
        ingested("old", 1, json!({ "submitted": "2005-06-07" })),
    ];
    let worker = archive.worker();
    archive.apply(&events);
    // This change prints nothing, and must not count as one later either.
    rights["metadata"]["dc.description.provenance"] = "Checked".into();
    archive.apply(&[changed("d", 2, rights.clone())]);
    let rules = |archive: &Archive| column(&archive.json("forms findings"), "rule");
    assert_eq!(
        rules(&archive),
        json!(["rightsNotUnderstood", "defaultLicenseOnOldDeposit"])
    );
    drop(worker);

    let settings = archive.write(
        "own.toml",
        r#"licenses.phrases = [{ phrase = "ours to share", license = "MIT" }]"#,
    );
    archive.env("RIGHTSD_CONFIG", settings);
    let _worker = archive.worker();
    archive.apply(&[
        ingested("d", 3, rights),
        changed("old", 2, json!({ "license": "Ours to share" })),
    ]);
    assert_eq!(
        (history(&archive, "d"), rules(&archive)),
        ("first".into(), json!(["agreementOutdated"]))
    );
    archive.cli("agreements regenerate d --wait").succeeds();
    assert_has(
        &archive.agreement_text("d"),
        &["releases them under MIT License"],
    );
    assert_eq!(rules(&archive), json!([]));
}

#[test]
fn a_regeneration_that_makes_no_version_still_brings_the_clauses_that_apply_later() {
    let mut archive = Archive::in_a_folder();
    archive.write(
        "own/en/access-open.hbs",
        r#"<p>By {{term "dc.creator"}}.</p>"#,
    );
    archive.set("agreement.templates", "own");
    let worker = archive.worker();
    let by = |creators| json!({ "metadata": { "dc.creator": creators } });
    archive.apply(&["kept", "brought"].map(|id| ingested(id, 1, by(json!(["Vos, A."])))));
    drop(worker);
    archive.write("own/en/access-other.hbs", "<p>Amended.</p>");
    let _worker = archive.worker();
    archive
        .cli("agreements regenerate brought --wait")
        .succeeds();
    // The table prints these two values as it printed the one, and the clause does not.
    archive.apply(&[changed("kept", 2, by(json!(["Vos", "A."])))]);
    let closed = json!({ "access": { "category": "NO_ACCESS" } });
    archive.apply(&["kept", "brought"].map(|id| changed(id, 3, closed.clone())));
    assert_lacks(&archive.agreement_text("kept"), &["Amended."]);
    assert_has(
        &archive.agreement_text("brought"),
        &["Amended.", "version 2."],
    );
    assert_eq!(
        history(&archive, "kept"),
        "first, metadata, access+files+license"
    );
}

#[test]
fn render_prints_what_the_worker_stores() {
    let mut archive = Archive::in_a_folder();
    archive.set_clock("2030-01-01 00:00:00");
    archive.write("own/en/body.hbs", "<h1>Ours</h1>");
    archive.set("agreement.templates", "own");
    let _worker = archive.worker();
    for number in [1, 2] {
        let event = ingested(
            "d",
            number,
            json!({ "metadata": { "dc.title": format!("T{number}") } }),
        );
        let rendered = pdf::text(&archive.render(&event["data"], &format!("--number {number}")));
        archive.apply(&[event]);
        assert_eq!(archive.agreement_text("d"), rendered);
    }
}

#[test]
fn a_co_depositor_may_do_what_the_depositor_may() {
    let archive = Archive::in_a_folder();
    let worker = archive.worker();
    let listed =
        |account| json!({ "coDepositors": [{ "name": "Kim Second", "eperson": id(account) }] });
    let closed = json!({ "access": { "category": "NO_ACCESS" } });
    archive.apply(&[ingested("d", 1, with(closed, listed("kim")))]);
    archive.apply(&[accepted("d", 1, json!({ "by": id("kim") }))]);
    let may = |account: &str| {
        let own = worker
            .get("/api/agreements", Some(&World::token(&id(account))))
            .ok();
        (
            worker.may_download(account, &file_of("d", "data.csv")),
            own["page"]["totalElements"] == 1,
        )
    };
    assert_eq!([may("kim"), may("other")], [(true, true), (false, false)]);
    assert_has(
        &archive.agreement_text("d"),
        &["The co-depositors", "Kim Second"],
    );
    assert_eq!(
        archive.agreements("d")[0]["acceptances"][0]["doubts"],
        Value::Null
    );

    archive.apply(&[changed("d", 2, listed("other"))]);
    assert_eq!([may("kim"), may("other")], [(false, false), (true, true)]);
    archive.apply(&[changed("d", 3, json!({ "coDepositors": null }))]);
    assert_eq!(
        (history(&archive, "d"), may("other")),
        ("first, coDepositors".into(), (false, true))
    );
    archive.cli("authz verify").succeeds();
    archive.cli("datasets erase d --reason x --yes").succeeds();
    assert!(archive.sql("TABLE agreement_co_depositor").is_empty());
}
