//! Listing, showing, comparing, and who may download.

use serde_json::{Value, json};

use super::Archive;
use crate::support::events::{accepted, changed, deleted, file_of, group, id, ingested, item_of};
use crate::support::{World, assert_has, column, run};

#[test]
fn filters_choose_datasets_and_versions() {
    let mut archive = Archive::in_a_folder();
    archive.set_clock("2030-01-01 12:00:00");
    let _worker = archive.worker();
    let other = json!({ "givenName": "Anna", "prefix": "van", "surname": "Dam" });
    archive.apply(&[
        ingested("a", 1, json!({ "metadata": { "DC.Title": "100% peat" }, "submitted": "2020-05-05" })),
        ingested("b_1", 1, json!({ "depositor": other, "access": { "category": "NO_ACCESS" } })),
        ingested("gone", 1, json!({ "metadata": { "dc.title": "Peat", "dc.rights.uri": "https://creativecommons.org/licenses/by/4.0/" } })),
        changed("waits", 1, json!({ "metadata": { "dc.title": "Early" } })),
    ]);
    archive.set_clock("2030-06-01 12:00:00");
    archive.apply(&[
        changed("a", 2, json!({ "license": "CC-BY-4.0" })),
        deleted("dataset", "gone", 2),
    ]);

    let found = |command: &str, filter: &str, name: fn(&Value) -> String| {
        let listed = archive.json(&format!("{command} list {filter}"));
        listed
            .as_array()
            .unwrap()
            .iter()
            .map(name)
            .collect::<Vec<_>>()
            .join(" ")
            .replace('"', "")
    };
    for (filter, datasets, versions) in [
        ("", "a b_1 gone waits", "a/1 a/2 b_1/1 gone/1"),
        ("--text PEAT", "a gone", "a/1 a/2 gone/1"),
        ("--text %", "a", "a/1 a/2"),
        ("--text _", "b_1", "b_1/1"),
        ("--text ';--", "", ""),
        ("--depositor van", "b_1", "b_1/1"),
        (
            "--depositor DORA@example --category open_access --text 100",
            "a",
            "a/1 a/2",
        ),
        (
            &format!("--depositor {}", id("depositor")),
            "a gone",
            "a/1 a/2 gone/1",
        ),
        ("--license cc-by-4.0", "a gone", "a/2 gone/1"),
        ("--license CC0-1.0", "", "a/1"),
        ("--license none", "b_1", "b_1/1"),
        ("--since 2030-02-01", "a", "a/2"),
        ("--until 2030-02-01", "b_1 gone", "a/1 b_1/1 gone/1"),
        (
            "--submitted-from 2020-05-05 --submitted-through 2020-05-05",
            "a",
            "a/1 a/2",
        ),
        ("--limit 2", "a b_1", "a/1 a/2"),
        ("--limit 1 --after a", "b_1", "b_1/1"),
        ("--limit 9 --text peat --after a", "gone", "gone/1"),
    ] {
        assert_eq!(
            found("datasets", filter, |dataset| dataset["id"].to_string()),
            datasets,
            "{filter}"
        );
        assert_eq!(
            found("agreements", filter, |version| format!(
                "{}/{}",
                version["dataset"], version["number"]
            )),
            versions,
            "{filter}"
        );
    }
    assert_eq!(
        column(
            &archive.json("agreements list --after a --after-number 1 --limit 2"),
            "number"
        ),
        json!([2, 1])
    );
    assert_eq!(
        column(&archive.json("datasets list"), "state"),
        json!(["live", "live", "deleted", "waiting"])
    );
    assert_has(
        &archive.cli("datasets list").succeeds(),
        &["licenses/by/4.0", "Anna van Dam", "100% peat"],
    );
    assert_has(
        &archive.cli("datasets list --category open").fails(2),
        &["OPEN_ACCESS"],
    );
}

#[test]
fn a_page_finds_matches_that_lie_far_apart_and_a_long_list_is_whole() {
    let world = World::new();
    world.cli("migrate").succeeds();
    world.sql(
        "INSERT INTO dataset (id) SELECT lpad(n::text, 5, '0') FROM generate_series(1, 25000) n;
         INSERT INTO dataset_summary (dataset, title) SELECT id, CASE WHEN id LIKE '%9000' THEN \
         'Rare' END FROM dataset",
    );
    assert_eq!(
        column(&world.json("datasets list --text rare --limit 2"), "id"),
        json!(["09000", "19000"])
    );
    assert_eq!(
        world.cli("datasets list").succeeds().lines().count(),
        25_001
    );
}

#[test]
fn a_record_is_shown_and_explained_by_its_id_and_path() {
    let world = World::new();
    let _worker = world.worker();
    let files = json!([{ "path": "open.csv" }, { "path": "closed.csv", "access": "NONE" }]);
    world.apply(&[
        ingested("d", 1, json!({ "files": files, "language": "fr" })),
        changed("d", 4, json!({ "doi": "10.5072/d" })),
    ]);
    let explain = |rest| {
        world.cli(&format!(
            "authz explain --feature canDownload --dataset d {rest}"
        ))
    };
    assert_has(
        &explain("--path open.csv").succeeds(),
        &["yes:", &file_of("d", "open.csv")],
    );
    assert_has(&explain("--path closed.csv").succeeds(), &["no:"]);
    assert_has(
        &explain("--path opne.csv").fails(1),
        &["did you mean `open.csv`"],
    );
    assert_has(&explain("").succeeds(), &[&item_of("d")]);

    world.apply(&[changed(
        "d",
        5,
        json!({ "access": { "category": "NO_ACESS" } }),
    )]);
    let shown = world.json("datasets show d");
    assert_eq!(
        (&shown["keys"]["doi"], &shown["keys"]["files"]["version"]),
        (&json!({ "version": 4, "value": "10.5072/d" }), &json!(1))
    );
    assert_eq!(
        column(&shown["uuids"]["files"], "uuid"),
        json!([file_of("d", "closed.csv"), file_of("d", "open.csv")])
    );
    assert_eq!(
        (&shown["holds"][0]["keys"], &shown["findings"][0]["term"]),
        (&json!(["access"]), &json!("language"))
    );
    assert_has(
        &world.cli("datasets show d").succeeds(),
        &[&item_of("d"), "HELD BY LETTER", "FINDING"],
    );
    assert_has(
        &world.cli("datasets show e").fails(1),
        &["no dataset is named e"],
    );
}

#[test]
fn a_diff_has_the_values_and_the_files() {
    let world = World::new();
    let _worker = world.worker();
    let file = |path, digit: &str| json!({ "path": path, "sha1": digit.repeat(40) });
    let md5 = json!({ "path": "new", "checksum": { "algorithm": "MD5", "value": "0".repeat(32) } });
    world.apply(&[ingested("d", 1, json!({ "files": [file("same", "a"), file("twice", "a"), file("twice", "b"), file("edited", "a")] }))]);
    world.apply(&[ingested("d", 2, json!({ "doi": "10.5072/d", "files": [file("same", "a"), file("twice", "b"), file("edited", "c"), md5] }))]);
    let diff = world.json("agreements diff d 1 2");
    assert_eq!(
        diff["values"],
        json!([
            { "key": "doi", "name": "DOI", "before": null, "after": "https://doi.org/10.5072/d" },
            { "key": "metadata", "name": "Title", "before": "Title 1", "after": "Title 2" },
        ])
    );
    let files = &diff["files"];
    assert_eq!(
        (
            column(&files["added"], "path"),
            column(&files["removed"], "checksum")
        ),
        (json!(["new"]), json!(["a".repeat(40)]))
    );
    assert_eq!(
        column(&column(&files["changed"], "after"), "path"),
        json!(["edited"])
    );
    assert_has(
        &world.cli("agreements diff d 2 1").succeeds(),
        &["- Title 2\n  + Title 1", "file removed: new"],
    );
    assert_has(
        &world.cli("agreements diff d 1 1").succeeds(),
        &["the same values and files"],
    );
    assert_has(
        &run(&mut world.command("agreements diff d 1 3")).fails(1),
        &["no such agreement"],
    );
}

#[test]
fn only_its_depositor_and_the_administrators_learn_of_an_agreement() {
    let mut archive = Archive::in_s3();
    archive.set("authz.administrator_group", id("admins"));
    let worker = archive.worker();
    archive.apply(&[
        ingested("a/b?", 1, json!({})),
        group("admins", 1, &["root"], &[]),
    ]);
    let successor =
        |account| json!({ "depositor": { "name": "Sam Successor", "eperson": id(account) } });
    archive.apply(&[changed("a/b?", 2, successor("mistake"))]);
    archive.apply(&[changed("a/b?", 3, successor("successor"))]);

    let get = |user: &str, path: &str| {
        worker.get(
            &format!("/api/agreements{path}"),
            Some(&World::token(&id(user))),
        )
    };
    for (user, own) in [
        ("depositor", json!([1])),
        ("successor", json!([2])),
        ("mistake", json!([])),
        ("root", json!([1, 2])),
    ] {
        for query in ["", "?dataset=a%2Fb%3F"] {
            assert_eq!(
                column(&get(user, query).ok()["_embedded"]["agreements"], "number"),
                own,
                "{user}"
            );
        }
        for number in [1, 2] {
            let reply = get(user, &format!("/content?dataset=a%2Fb%3F&number={number}"));
            if own.as_array().unwrap().contains(&json!(number)) {
                assert_eq!(
                    reply.body,
                    std::fs::read(&archive.files(".pdf")[number - 1]).unwrap()
                );
            } else {
                let unknown = get(user, "/content?dataset=unknown&number=1");
                assert_eq!(
                    (reply.status, &reply.json()["message"]),
                    (404, &unknown.json()["message"])
                );
            }
        }
    }
    archive.apply(&[accepted("a/b?", 2, json!({}))]);
    let last = |user| get(user, "").ok()["_embedded"]["agreements"][0]["lastAccepted"].take();
    assert_eq!(
        [last("depositor"), last("successor")],
        [json!(null), json!(2)]
    );
    // A deleted record names nobody, and an account alone gets nothing of the last depositor's.
    archive.apply(&[deleted("dataset", "a/b?", 4)]);
    archive.apply(&[changed(
        "a/b?",
        5,
        json!({ "depositor": { "eperson": id("mistake") } }),
    )]);
    assert_eq!(get("mistake", "").ok()["page"]["totalElements"], 0);

    let page = get("root", "?size=1&page=1").ok();
    let link = page["_embedded"]["agreements"][0]["_links"]["content"]["href"]
        .as_str()
        .unwrap();
    assert!(
        link.ends_with("/api/agreements/content?dataset=a%2Fb%3F&number=2"),
        "{link}"
    );
    assert_eq!(
        worker
            .get("/api/agreements/content?dataset=a%2Fb%3F", None)
            .status,
        401
    );
}
