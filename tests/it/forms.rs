//! Submission forms: checked, published, served, and held against datasets.

use serde_json::{Value, json};

use crate::support::events::{changed, event, id, ingested};
use crate::support::http::{Reply, request};
use crate::support::stand_in::StandIn;
use crate::support::{
    Sandbox, Worker, World, assert_has, assert_lacks, column, project_file, samples,
    unicode_variants,
};

const FORMS: &str = "/api/config/submissionforms";

fn example() -> String {
    std::fs::read_to_string(project_file("examples/submission-forms.xml")).unwrap()
}

fn update(version: u64, xml: &str) -> Value {
    event("form.updated", json!({ "version": version, "xml": xml }))
}

fn get(worker: &Worker, path: &str, language: &str) -> Reply {
    let authorization = format!("Bearer {}", World::token(&id("u")));
    request(
        "GET",
        &format!("{}{path}", worker.api),
        &[
            ("authorization", &authorization),
            ("accept-language", language),
        ],
        "",
    )
}

fn first_label(worker: &Worker, language: &str) -> Value {
    get(worker, &format!("{FORMS}/cores"), language).ok()["rows"][0]["fields"][0]["label"].take()
}

#[test]
#[ignore = "reads real files from the folder SAMPLES"]
fn real_files_give_their_counts_and_are_served_whole() {
    let folder = samples("forms");
    let world = World::new();
    let worker = world.worker_for("forms");
    let expected: Value =
        serde_json::from_slice(&std::fs::read(folder.join("EXPECTED.json")).unwrap()).unwrap();
    for (name, counts) in expected.as_object().unwrap() {
        let file = folder.join(name).display().to_string();
        assert_eq!(
            world.json(&format!("forms check {file}"))["counts"],
            *counts,
            "{name}"
        );
        world.cli(&format!("forms publish {file}")).succeeds();
        world.settle();

        let language = if name.ends_with("_cs.xml") {
            "cs"
        } else {
            "en"
        };
        let forms = get(&worker, &format!("{FORMS}?size=100"), language).ok()["_embedded"]
            ["submissionforms"]
            .take();
        let rows = forms
            .as_array()
            .unwrap()
            .iter()
            .flat_map(|form| form["rows"].as_array().unwrap());
        let fields: usize = rows
            .map(|row| row["fields"].as_array().unwrap().len())
            .sum();
        assert_eq!(
            fields as u64,
            counts["fields"].as_u64().unwrap() + counts["relation_fields"].as_u64().unwrap(),
            "{name}"
        );
    }
}

#[test]
fn a_form_in_the_contracts_json_comes_back_equal() {
    let form = json!({ "id": "a/b c", "name": "a/b c", "type": "submissionform", "rows": [{ "fields": [
        { "input": { "type": "name" }, "label": "Makers", "mandatory": false, "repeatable": true, "hints": "One\n  each",
          "selectableMetadata": [{ "metadata": "dc.creator", "label": null, "authority": null, "closed": null }], "languageCodes": [] },
        { "input": {}, "label": "Series", "mandatory": true, "repeatable": false, "mandatoryMessage": "Choose one",
          "scope": "workflow", "visibility": { "main": "readonly", "other": "hidden" },
          "selectableRelationship": { "relationship": "isPartOf", "filter": null, "search-configuration": "series", "nameVariants": true } },
        { "label": "Bare", "selectableMetadata": [{ "metadata": "dc.title" }] },
    ] }] });
    let mut world = World::new();
    let worker = world.worker_for("forms");
    assert_eq!(get(&worker, FORMS, "").ok()["page"]["totalElements"], 0);
    world.apply(&[event(
        "form.updated",
        json!({ "version": 1, "forms": [form] }),
    )]);

    let mut served = get(&worker, FORMS, "").ok()["_embedded"]["submissionforms"][0].take();
    let link = served.as_object_mut().unwrap().remove("_links").unwrap()["self"]["href"].take();
    assert_eq!(served, form);
    let path = link.as_str().unwrap().strip_prefix(&worker.api).unwrap();
    assert_eq!(
        [
            worker.get(FORMS, None).status,
            worker.get(path, None).status,
            get(&worker, &format!("{FORMS}/unknown"), "").status
        ],
        [401, 401, 404]
    );

    world.set("api.dialect", "dspace");
    let fields = get(&world.worker_for("api"), path, "").ok()["rows"][0]["fields"].take();
    assert_eq!(
        fields[0]["selectableMetadata"],
        json!([{ "metadata": "dc.creator", "label": null, "closed": false }])
    );
    assert_eq!(
        (&fields[1]["scope"], &fields[1]["visibility"]),
        (
            &json!("WORKFLOW"),
            &json!({ "main": null, "other": "READONLY" })
        )
    );
}

#[test]
fn each_locale_has_its_whole_configuration_and_a_bad_one_changes_nothing() {
    let world = World::new();
    let worker = world.worker_for("forms,dead-letters");
    world.write(
        "submission-forms_nl.xml",
        example()
            .replace(">Title<", ">Titel<")
            .replace("Photographs", "Foto's"),
    );
    world
        .cli("forms publish submission-forms_nl.xml")
        .succeeds();
    world.apply(&[
        update(2, &example()),
        update(1, &example().replace(">Title<", ">Stale<")),
    ]);
    for (language, label) in [
        ("", "Title"),
        ("nl-BE", "Titel"),
        ("de, nl;q=0.5", "Titel"),
        ("nl;q=0.5, en-GB", "Title"),
        ("nl;q=0, *", "Title"),
    ] {
        assert_eq!(first_label(&worker, language), label, "{language}");
    }
    let entries = |query: &str| {
        get(
            &worker,
            &format!("/api/submission/vocabularies/kinds/entries{query}"),
            "nl",
        )
        .ok()["_embedded"]["entries"]
            .take()
    };
    assert_eq!(
        (
            column(&entries(""), "value"),
            column(&entries("?filter=foto"), "display")
        ),
        (json!(["Dataset", "Image"]), json!(["Foto's"]))
    );
    let exactly = |filter| column(&entries(&format!("?exact=true&filter={filter}")), "value");
    assert_eq!(
        (exactly("Image"), exactly("Foto's")),
        (json!(["Image"]), json!([]))
    );
    assert_eq!(
        get(&worker, "/api/submission/vocabularies/unknown/entries", "").status,
        404
    );

    let local = world.write("local.txt", "A local file");
    let reading = example()
        .replace(
            "<input-forms>",
            &format!("<!DOCTYPE input-forms [<!ENTITY x SYSTEM '{local}'>]><input-forms>"),
        )
        .replace(">Title<", ">&x;<");
    let faulty = example()
        .replace("<label>Title</label>", "")
        .replace("\"kinds\">dropdown", "\"sorts\">dropdown");
    world.apply(&[
        update(3, &faulty),
        update(4, &reading),
        update(2, &example().replace(">Title<", ">Rival<")),
    ]);
    assert_has(
        &column(&world.dead_letters().into(), "reason").to_string(),
        &[
            "line 6, form `cores`, field `dc.title`: it has no <label>",
            "line 23, form `cores`, field `dc.type`: no list is named `sorts`",
            "entities in other files are not read",
            "the same version (2)",
        ],
    );
    assert_eq!(first_label(&worker, ""), "Title");
}

#[test]
fn entities_are_read_from_the_files_own_folder_only() {
    let sandbox = Sandbox::new();
    let main = |location: &str| {
        let head = format!(
            "<!DOCTYPE input-forms SYSTEM 'forms.dtd' [<!ENTITY part SYSTEM '{location}'>]>"
        );
        sandbox.write(
            "config/forms.xml",
            format!(
                "{head}\n<input-forms><form-definitions>\n&part;\n<form \
                 name='late'/></form-definitions></input-forms>"
            ),
        )
    };
    let part = b"<?xml version='1.0' encoding='ISO-8859-1'?>\n<form name='caf\xe9'><row>\n<field><label>&word;</label></field></row></form>";
    sandbox.write("config/forms.dtd", "<!ENTITY word 'From the DTD'>");
    sandbox.write("config/parts/part.xml", part);
    let report = sandbox
        .cli(&format!("forms check {}", main("parts/part.xml")))
        .fails(1);
    assert_has(
        &report,
        &[
            "parts/part.xml, line 3, form `café`, field `From the DTD`: it has no <dc-element>",
            "error: line 4, form `late`",
        ],
    );

    let outside = sandbox.write("outside.xml", part);
    std::os::unix::fs::symlink(&outside, sandbox.path("config/link.xml")).unwrap();
    let server = StandIn::new(|_| Default::default());
    for location in [
        "../outside.xml",
        &outside,
        &format!("file://{outside}"),
        "link.xml",
        &server.url,
    ] {
        assert_has(
            &sandbox
                .cli(&format!("forms check {}", main(location)))
                .fails(1),
            &["only files in the folder of the forms"],
        );
    }
    assert!(server.asked().is_empty());
}

#[test]
fn a_file_reads_the_same_however_it_was_saved() {
    let sandbox = Sandbox::new();
    let text = example().replace("\"cores\"", "\"carottées\"");
    let latin1 = text
        .replace("UTF-8", "ISO-8859-1")
        .chars()
        .map(|c| c as u8)
        .collect();
    for saved in unicode_variants(&text).into_iter().chain([latin1]) {
        sandbox.write("forms.xml", saved);
        assert_eq!(
            sandbox.json("forms check forms.xml")["counts"]["fields_per_form"],
            json!({ "carottées": 3 })
        );
    }
}

#[test]
fn a_form_gives_labels_and_findings_and_its_update_regenerates_what_it_changes() {
    let world = World::new();
    let worker = world.worker();
    let dataset =
        |name, metadata| ingested(name, 1, json!({ "form": "cores", "metadata": metadata }));
    world.apply(&[
        dataset(
            "deep",
            json!({ "local.depth": "very", "dc.type": "Dataset" }),
        ),
        dataset("plain", json!({ "dc.title": "T" })),
    ]);
    assert_eq!(
        column(&world.json("forms findings"), "rule"),
        json!(["unknownForm", "unknownForm"])
    );
    assert_has(&world.agreement_text("deep"), &["local.depth very"]);

    world.apply(&[update(1, &example())]);
    assert_eq!(
        column(&world.json("forms findings"), "rule"),
        json!(["required", "regex"])
    );
    assert_eq!(worker.metric("rightsd_datasets_with_findings"), 1.0);
    let text = world.agreement_text("deep");
    assert_has(&text, &["Greatest depth very", "Type Dataset"]);
    assert_lacks(&text, &["Kind of data"]);
    assert_eq!(
        world.sql("SELECT dataset || number FROM agreement ORDER BY 1"),
        ["deep1", "deep2", "plain1"]
    );

    world.apply(&[changed("deep", 2, json!({ "form": null }))]);
    assert_eq!(world.json("forms findings"), json!([]));
}

#[test]
fn a_form_update_reaches_every_dataset_in_batches() {
    let world = World::new();
    let worker = world.worker_for("record,forms");
    let waiting = |n| {
        changed(
            &format!("d{n}"),
            1,
            json!({ "form": "cores", "metadata": { "dc.type": "Image" } }),
        )
    };
    world.publish(&(0..230).map(waiting).collect::<Vec<_>>());
    crate::support::wait_until("the first checks", || {
        worker.jobs("form-check", "done") == 230
    });
    world.publish([&update(1, &example())]);
    crate::support::wait_until("three batches", || worker.jobs("form-check", "done") == 233);
    assert_eq!(
        column(&world.json("forms findings"), "rule"),
        json!(vec!["required"; 230])
    );
}

#[test]
fn a_reader_that_has_gone_ends_neither_the_work_nor_the_verdict() {
    let world = World::new();
    let worker = world.worker_for("forms");
    world.write("good.xml", example());
    world.write("bad.xml", example().replace("<row>", "<row></row><row>"));
    let code = |line| {
        let (reader, writer) = std::io::pipe().unwrap();
        drop(reader);
        world.command(line).stdout(writer).status().unwrap().code()
    };
    assert_eq!(code("forms check bad.xml"), Some(1));
    assert_eq!(code("forms publish good.xml --locale nl"), Some(0));
    world.settle();
    assert_eq!(worker.jobs("forms", "done"), 1);
}
