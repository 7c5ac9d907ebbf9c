//! Datasets, permissions and DSpace.

use serde_json::json;

use super::{MARKUP, call, signed_in};
use crate::support::dspace::Dspace;
use crate::support::events::{accepted, changed, group, id, ingested, titled};
use crate::support::http::request;
use crate::support::{World, assert_has, assert_lacks, column};

#[test]
fn a_dataset_is_found_by_its_title_and_tells_its_story() {
    let mut world = World::new();
    world.sabotage();
    let worker = world.worker();
    let named = |name: &str, members, subgroups| {
        let mut event = group(name, 1, members, subgroups);
        event["data"]["name"] = name.into();
        event
    };
    let files =
        json!([{ "path": "readme.txt", "access": "ANONYMOUS" }, { "path": "cores/data.csv" }]);
    let title = |title| json!({ "dc.title": title });
    world.apply(&[
        named("Archaeologists", &[], &["Field team"]),
        named("Field team", &["u"], &[]),
        ingested(
            "easy-dataset:1",
            1,
            json!({ "metadata": title("Pollen"), "form": "cores" }),
        ),
        titled("easy-dataset:2", "sabotage:empty"),
        changed("easy-dataset:3", 1, json!({ "metadata": title(MARKUP) })),
    ]);
    let access = json!({ "category": "GROUP_ACCESS", "groups": [id("Archaeologists")] });
    let metadata = title("Pollen cores from the Drentsche Aa");
    world.apply(&[
        accepted("easy-dataset:1", 1, json!({})),
        changed("easy-dataset:1", 2, json!({ "metadata": metadata, "access": access, "files": files, "license": "CC-BY-4.0" })),
    ]);
    world.apply(&[changed(
        "easy-dataset:1",
        3,
        json!({ "submitted": "lately" }),
    )]);

    let browser = signed_in(&worker, "/console/datasets");
    assert_has(
        &browser.shows("easy-dataset:3"),
        &[MARKUP, "version 2\nversion 1 was accepted"],
    );
    browser.inspect("datasets");
    browser.toggle("More filters");
    browser.fill("Licence", "CC BY-XX");
    browser.choose("Search");
    browser.shows("license: ");
    browser.inspect("datasets-refused");
    browser.fill("Licence", "CC BY 4.0");
    browser.fill("Id, title", "drentsche");
    browser.choose("Search");
    assert_lacks(&browser.shows("Pollen cores"), &["easy-dataset:2"]);
    browser.choose("Pollen cores");
    assert_has(
        &browser.shows("The record"),
        &[
            "Dora Depositor",
            "GROUP_ACCESS",
            "licenses/by/4.0",
            "readme.txt\tANONYMOUS\tmay download",
            "cores/data.csv\tRESTRICTED_GROUP\tmay not download",
            "data.submitted",
            "no form is named `cores`",
        ],
    );
    browser.inspect("dataset");
    let link = browser
        .evaluate("[...document.links].find(link => link.text == 'Download version 1').href");
    let bearer = format!("Bearer {}", World::OPS_TOKEN);
    let pdf = request(
        "GET",
        link.as_str().unwrap(),
        &[("authorization", &bearer)],
        "",
    );
    assert_eq!(
        pdf.body,
        world
            .cli("agreements get easy-dataset:1 --number 1 -o -")
            .stdout
    );
    browser.choose("Compare with version 1");
    assert_has(
        &browser.shows("3 files"),
        &["Pollen\tPollen cores from", "removed"],
    );
    browser.inspect("diff");

    browser.choose("Pollen cores from");
    browser.choose("may not download");
    browser.shows(
        "No: cores/data.csv is for the group Archaeologists, and the anonymous user is not in it.",
    );
    browser.fill("User", &id("u"));
    browser.choose("Explain");
    browser.shows("Yes: cores/data.csv is for the group Archaeologists, and this person is in it.");
    let paths = "[...document.querySelectorAll('.path')].map(path => [...path.children].map(link => link.innerText))";
    let chain = json!([
        format!("eperson:{}", id("u")),
        "Field team",
        "Archaeologists"
    ]);
    assert_eq!(browser.evaluate(paths), json!([chain]));
    browser.inspect("explain");
    browser.choose("Who may open it");
    assert_eq!(
        browser.evaluate(paths),
        json!([["Field team", "Archaeologists"], chain])
    );
    browser.inspect("who");

    for (dataset, reason) in [
        (2, "it is the dead letter"),
        (3, "its record lacks depositor"),
    ] {
        browser.open(&format!(
            "{}/console/dataset?id=easy-dataset:{dataset}",
            worker.ops
        ));
        browser.shows(&format!("There is no agreement, because {reason}"));
    }
    browser.inspect("dataset-waiting");
    browser.choose("Form findings");
    browser.shows("Findings hold no agreement back");
    browser.inspect("findings");
    browser.choose("DSpace");
    browser.shows("No DSpace is connected");

    // The JSON routes say what the commands say.
    let file = "dataset=easy-dataset:1&path=readme.txt";
    let options = "--dataset easy-dataset:1 --path readme.txt";
    for (route, command) in [
        (
            "/diff?id=easy-dataset:1&from=1&to=2".to_owned(),
            "agreements diff easy-dataset:1 1 2".to_owned(),
        ),
        (
            format!("/explain?{file}"),
            format!("authz explain --feature canDownload {options}"),
        ),
        (format!("/who?{file}"), format!("authz who {options}")),
    ] {
        assert_eq!(call(&worker, &route, None).ok(), world.json(&command));
    }
    let found = call(&worker, "/datasets?notAccepted=true&text=", None).ok();
    assert_eq!(column(&found["datasets"], "id"), json!(["easy-dataset:1"]));
}

#[test]
fn the_dspace_page_has_the_lag_the_reports_and_the_differences() {
    let mut world = World::new();
    let dspace = Dspace::with_items(&world.postgres_url, 3);
    dspace.connect(&mut world);
    dspace.sql(
        "UPDATE item SET withdrawn = true, in_archive = false WHERE uuid = id('item 1');
         INSERT INTO resourcepolicy (dspace_object, action_id, epersongroup_id, start_date)
             VALUES (id('file 3.1'), 0, id('Staff'), current_date + 3), (id('file 3.2'), 0, id('Anonymous'), current_date + 3);
         UPDATE resourcepolicy SET start_date = current_date + 7 WHERE dspace_object = id('item 2');
         INSERT INTO resourcepolicy VALUES (id('item 3'), 0, NULL, NULL, NULL, NULL)",
    );
    let worker = world.worker();
    world.sync();
    world.sql(
        "INSERT INTO dspace_difference VALUES ('canMove', 'core.item', gen_random_uuid(),
             gen_random_uuid(), 'wrongly_granted', '{found: the user is a site administrator}')",
    );
    let status = call(&worker, "/dspace", None).ok();
    // The two files are public already.
    assert_eq!(column(&status["endingSoon"], "type"), json!(["core.item"]));
    let browser = signed_in(&worker, "/console/dspace");
    let shown = [
        &status["oddRows"][0]["detail"],
        &status["differences"][0]["object"],
    ];
    let page = browser.shows("behind, at most");
    assert_has(&page, &shown.map(|text| text.as_str().unwrap()));
    assert_has(
        &page,
        &["wrongly granted", "the user is a site administrator"],
    );
    browser.inspect("dspace");
    crate::audit::audited(&world);
    browser.choose("The audit");
    let ending = status["endingSoon"][0]["day"].as_str().unwrap();
    browser.shows_all(&["core-1.csv", "Peat cores, series 2", ending]);
}

#[test]
fn any_two_versions_are_compared_and_only_what_differs_is_marked() {
    let world = World::new();
    let worker = world.worker();
    let version = |number: u64, creators| {
        let files = json!([{ "path": "a.csv", "sha1": number.to_string().repeat(40) }]);
        world.apply(&[ingested(
            "d",
            number,
            json!({ "files": files, "metadata": { "dc.title": "T", "dc.creator": creators } }),
        )]);
    };
    version(1, json!(["Vos, A."]));
    version(2, json!(["Vos, A."]));
    version(3, json!(["Vos, A.", "Dam, B."]));
    let browser = signed_in(&worker, "/console/dataset?id=d");
    browser.inspect("versions");
    browser.choose("Compare these");
    assert_has(
        &browser.shows("From version 1 to 3"),
        &["the PDF of version 1", "that of version 3"],
    );
    let marked = browser.evaluate("[...document.querySelectorAll('ins')].map(it => it.innerText)");
    assert_eq!(marked, json!(["Vos, A.", "Dam, B.", "3".repeat(40)]));
    browser.inspect("diff-of-lists");
}
