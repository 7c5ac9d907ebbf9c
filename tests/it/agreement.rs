//! What an agreement says and how it looks, through `rightsd render`.

use serde_json::{Value, json};

use crate::support::events::{record, with};
use crate::support::pdf::{self, Picture};
use crate::support::{Sandbox, assert_has, assert_lacks, project_file, unicode_variants};

fn text_of(changes: Value, options: &str) -> String {
    pdf::text(&Sandbox::new().render(&record("d", 1, changes), options))
}

#[test]
fn each_category_has_its_label_clause_and_file_access() {
    let clauses = [
        "available to everyone, without registration",
        "available to every registered user",
        "only to the members of the groups",
        "only to those who have asked for permission",
        "does not itself make them available",
    ];
    for (category, label, clause, file_access) in [
        ("ANONYMOUS_ACCESS", "Anonymous", 0, "Anonymous"),
        ("OPEN_ACCESS", "Open Access", 0, "Anonymous"),
        ("FREELY_AVAILABLE", "Open Access", 0, "Anonymous"),
        (
            "OPEN_ACCESS_FOR_REGISTERED_USERS",
            "Open access for registered users",
            1,
            "Known",
        ),
        (
            "GROUP_ACCESS",
            "Restricted -'archaeology' group",
            2,
            "Restricted group",
        ),
        (
            "REQUEST_PERMISSION",
            "Restricted -request permission",
            3,
            "Restricted request",
        ),
        ("ACCESS_ELSEWHERE", "Elsewhere", 4, "None"),
        ("NO_ACCESS", "Other", 4, "None"),
    ] {
        let text = text_of(json!({ "access": { "category": category } }), "");
        let row = format!("data.csv ------------- not-calculated ------------- {file_access}");
        assert_has(
            &text,
            &[
                &format!("Access category {label}"),
                &format!("Access rights {label}"),
                &row,
            ],
        );
        assert_eq!(
            clauses.map(|words| text.contains(words)),
            std::array::from_fn(|n| n == clause),
            "{category}"
        );
        assert_eq!(
            [text.contains("CC0"), text.contains("Appendix")],
            [clause == 0; 2],
            "{category}"
        );
        assert_lacks(&text, &["mbargo", "SAMPLE"]);
    }
}

#[test]
fn the_public_domain_mark_is_stated_and_not_granted() {
    for category in ["OPEN_ACCESS", "REQUEST_PERMISSION"] {
        let text = text_of(
            json!({ "access": { "category": category }, "license": { "class": "mark" } }),
            "",
        );
        assert_has(
            &text,
            &["free of known copyright, and marks them with Public Domain Mark 1.0"],
        );
        assert_lacks(&text, &["releases them", "under this licence", "CC0"]);
    }
}

#[test]
fn metadata_cannot_contradict_the_access_that_holds() {
    let metadata = json!({ "dcterms.accessRights": ["Open Access", "OPEN_ACCESS", "Ask first"] });
    let text = text_of(
        json!({ "access": { "category": "NO_ACCESS" }, "metadata": metadata }),
        "",
    );
    assert_has(&text, &["Access rights Other, Ask first", "those prevail"]);
    assert_lacks(&text, &["Open Access"]);
}

#[test]
fn the_example_prints_all_its_facts_as_pdf_a() {
    let sandbox = Sandbox::new();
    sandbox
        .cli(&format!(
            "render {} -o a.pdf",
            project_file("examples/events/1-dataset-ingested.json").display()
        ))
        .succeeds();
    let file = sandbox.path("a.pdf");
    assert_has(
        &pdf::text(&file),
        &[
            "Pollen cores from the Súdwest-Fryslân peat, 2019–2024",
            "DOI 10.5072/example-1042 (https://doi.org/10.5072/example-1042) Date submitted \
             2026-03-02",
            "Name Anna van Voorbeeld Organisation Example Institute Address Voorbeeldstraat 1 \
             Postal code 1234 AB City Leeuwarden Country Netherlands Telephone +31 58 000 0000 \
             E-mail depositor@example.org",
            "Subject palynology, peat",
            "Audience Archaeology, Earth sciences local.depth 4.2 m",
            "cores/core-01.csv 2fd4e1c67a2d28fced849ee1bb76e7391b93eb12 Anonymous",
            "landowners.xlsx ------------- not-calculated ------------- Restricted request",
            "Known Everyone who has an account",
        ],
    );
    pdf::tool("qpdf --check {}", &file);
    assert_has(
        &pdf::tool("pdfinfo {}", &file),
        &["Licence agreement: Pollen cores", "(A4)"],
    );
    assert_has(
        &pdf::tool("pdfinfo -meta {}", &file),
        &["pdfaid:part=\"3\"", "pdfaid:conformance=\"B\""],
    );
    assert_has(
        &pdf::tool("pdfinfo -url {}", &file),
        &[
            "https://doi.org/10.5072/example-1042",
            "mailto:depositor@example.org",
        ],
    );
    assert_has(
        &pdf::tool("qpdf --json {}", &file),
        &[
            "\"/Lang\": \"u:en\"",
            "\"title\": \"Access terms\"",
            "/OutputIntents",
            "\"/AFRelationship\": \"/Data\"",
        ],
    );
    let data = pdf::attachment(&file);
    assert_eq!(
        (&data["depositor"]["name"], &data["files"][1]["path"]),
        (&json!("Anna van Voorbeeld"), &json!("landowners.xlsx"))
    );

    let pages = pdf::pages(&file);
    for (page, number) in pages.iter().zip(1..) {
        assert_eq!(
            page.last().unwrap().replace(' ', ""),
            format!(
                "Agreementversion1·Licenceversion1.2{number}/{}",
                pages.len()
            )
        );
        // The margins in points: 71 above, 42 at the sides, 57 below.
        let picture = Picture::of(&file, number);
        let [left, top, right, _] = picture.ink(62..800).unwrap();
        assert!(
            (42..=43).contains(&left) && top >= 70 && (551..=553).contains(&right),
            "{left} {top} {right}"
        );
        assert!(picture.ink(786..805).is_none());
        let [left, top, _, bottom] = picture.ink(0..62).unwrap();
        assert!(left < 46 && bottom - top > 22, "page {number} has no logo");
    }
}

#[test]
fn what_is_not_known_is_said_and_not_made_up() {
    let text = text_of(
        json!({ "metadata": {}, "depositor": { "initials": "A.", "surname": "Dam" }, "files": [] }),
        "",
    );
    assert_has(
        &text,
        &[
            "[no title]",
            "DOI not recorded Date submitted not recorded",
            "Name A. Dam",
            "Telephone not recorded",
            "No uploaded files",
        ],
    );
}

#[test]
fn the_day_and_the_time_owe_nothing_to_the_host() {
    let mut sandbox = Sandbox::new();
    sandbox.set_clock("2030-05-31 12:00:00");
    sandbox.env("LC_ALL", "C");
    let page = |sandbox: &Sandbox, available| {
        let data = record(
            "d",
            1,
            json!({ "access": { "category": "OPEN_ACCESS", "available": available }, "doi": "10.1/“é”" }),
        );
        std::fs::read_to_string(sandbox.render(&data, "--html")).unwrap()
    };
    assert_lacks(&page(&sandbox, "2030-05-31"), &["mbargo"]);
    let expected = [
        "embargo until <b>2030-06-01</b>",
        "created on 2030-05-31 12:00:00 UTC",
        "“é”",
    ];
    assert_has(&page(&sandbox, "2030-06-01T00:00:00+02:00"), &expected);
    // The same moment, where it is already June.
    sandbox.set_clock("2030-06-01 02:00:00");
    sandbox.env("TZ", "XXX-14");
    assert_has(&page(&sandbox, "2030-06-01"), &expected);
}

#[test]
fn the_appendix_follows_the_licence_and_not_the_category() {
    let open = text_of(
        json!({ "license": "http://creativecommons.org/licenses/by/4.0/legalcode" }),
        "",
    );
    assert_has(
        &open,
        &[
            "releases them under Creative Commons Attribution 4.0 International (CC-BY-4.0",
            "It does not cover a file that is listed as Known, Restricted group, Restricted \
             request or None",
        ],
    );
    assert_lacks(&open, &["CC0"]);
    let restricted = json!({ "access": { "category": "GROUP_ACCESS", "groups": [uuid::Uuid::max()] }, "license": { "class": "zero" } });
    let restricted = text_of(restricted, "");
    assert_has(
        &restricted,
        &["Appendix: what CC0 means", "Restricted -group"],
    );
    assert_lacks(&restricted, &["archaeology"]);
}

#[test]
fn a_path_given_twice_is_printed_twice_with_the_stricter_access() {
    let files = json!([{ "path": "b" }, { "path": "a", "access": "NONE" }, { "path": "a" }]);
    let file = Sandbox::new();
    let rows =
        &pdf::attachment(&file.render(&record("d", 1, json!({ "files": files })), ""))["files"];
    assert_eq!(crate::support::column(rows, "path"), json!(["a", "a", "b"]));
    assert_eq!(
        crate::support::column(rows, "access"),
        json!(["None", "None", "Anonymous"])
    );
}

#[test]
fn a_sample_is_marked_on_every_page_and_binds_nobody() {
    let sandbox = Sandbox::new();
    let file = sandbox.render(&record("d", 1, json!({ "doi": "10.5072/x" })), "--sample");
    assert!(
        pdf::pages(&file)
            .iter()
            .all(|page| page[..2].concat().contains("SAMPLE"))
    );
    assert_has(
        &pdf::text(&file),
        &["to be assigned", "binds neither party"],
    );
    assert_lacks(&pdf::text(&file), &["10.5072/x", "has accepted"]);
}

#[test]
fn a_dutch_agreement_is_dutch_throughout() {
    let text = text_of(
        json!({ "language": "nl", "access": { "category": "OPEN_ACCESS", "available": "2999-01-01" } }),
        "",
    );
    assert_has(
        &text,
        &[
            "Licentieovereenkomst",
            "embargo tot 2999-01-01",
            "Toegangsrechten Open toegang",
            "niet berekend",
            "Bijlage",
        ],
    );
    assert_lacks(&text, &["The Depositor", " the ", "not recorded"]);
}

#[test]
fn markup_is_printed_as_typed_and_other_scripts_as_letters() {
    let typed = [
        "<img src=/etc/hostname>",
        "</style>",
        "{{x}}",
        "a <b> & \"c\"",
        "Ελληνικά",
        "עברית",
        "بيانات",
        "数据",
    ];
    let files: Vec<_> = typed.iter().map(|path| json!({ "path": path })).collect();
    let sandbox = Sandbox::new();
    let changes = json!({ "metadata": { "dc.title": typed[..4].join(" ") }, "files": files, "license": "urn:example:licence" });
    sandbox.write("input.json", record("d", 1, changes).to_string());
    let ran = sandbox.cli("render input.json -o a.pdf");
    assert_eq!((ran.code, ran.stderr.as_str()), (Some(0), ""));
    let text = pdf::text(&sandbox.path("a.pdf"));
    assert_has(
        &text,
        &[
            &format!("Title {}", typed[..4].join(" ")),
            "Licence urn:example:licence",
        ],
    );
    assert_has(&text, &typed);
    assert_has(
        &pdf::tool("pdffonts {}", &sandbox.path("a.pdf")),
        &["Hebrew", "Arabic", "CJK"],
    );
    assert_lacks(
        &pdf::tool("pdfinfo -url {}", &sandbox.path("a.pdf")),
        &["urn:"],
    );
}

#[test]
fn html_is_one_page_with_every_row() {
    let files: Vec<_> = (0..600)
        .map(|n| json!({ "path": format!("<{n}>") }))
        .collect();
    let sandbox = Sandbox::new();
    let page = std::fs::read_to_string(
        sandbox.render(&record("d", 1, json!({ "files": files })), "--html"),
    )
    .unwrap();
    assert_eq!(page.matches(">&lt;").count(), 600);
    assert_has(&page, &["<style>", "src=\"data:image/svg+xml;base64,"]);
    assert_lacks(&page, &["<link", "<script"]);
}

#[test]
fn a_failed_render_leaves_the_output_alone() {
    let mut sandbox = Sandbox::new();
    sandbox.sabotage().write("a.pdf", "earlier");
    for (changes, message) in [
        (
            json!({ "access": { "category": "OPEN" } }),
            "data.access.category",
        ),
        (
            json!({ "access": null }),
            "data.access: this key is required",
        ),
        (
            json!({ "license": { "class": "standard" } }),
            "answer `commercial`",
        ),
        (
            json!({ "metadata": { "dc.title": "sabotage:crash" } }),
            "the renderer died",
        ),
        (
            json!({ "metadata": { "dc.title": "sabotage:empty" } }),
            "no whole PDF",
        ),
    ] {
        sandbox.write("input.json", record("d", 1, changes).to_string());
        assert_has(
            &sandbox.cli("render input.json -o a.pdf").fails(1),
            &[message],
        );
        assert_eq!(std::fs::read(sandbox.path("a.pdf")).unwrap(), b"earlier");
    }
}

#[test]
fn files_read_the_same_however_they_were_saved() {
    let mut sandbox = Sandbox::new();
    sandbox.set_clock("2030-01-01 00:00:00");
    let clean = record(
        "d",
        1,
        json!({ "submitted": "2026-03-25", "metadata": { "dc.title": "Café" } }),
    );
    let typed = with(
        clean.clone(),
        json!({ "submitted": "25 March 2026", "metadata": { "DC.Title": ["Café"] }, "access": { "category": "open_access" } }),
    );
    let page = |event: &[u8], settings: &[u8]| {
        sandbox.write("input.json", event);
        sandbox.write("settings.toml", settings);
        sandbox.cli("--config settings.toml render input.json --html -o -")
    };
    let settings = "[archive]\nname = 'Archief Fryslân'\n";
    let expected = page(clean.to_string().as_bytes(), settings.as_bytes()).succeeds();
    assert_has(&expected, &["Café", "Archief Fryslân"]);
    for (event, settings) in unicode_variants(&format!("{typed:#}"))
        .iter()
        .zip(unicode_variants(settings))
    {
        assert_eq!(page(event, &settings).succeeds(), expected);
    }
    assert_has(
        &page(b"{\"id\":\"caf\xe9\"}", b"").fails(1),
        &["line 1 is not valid UTF-8"],
    );
    assert_has(
        &page(b"{}", b"\n#caf\xe9").fails(2),
        &["settings.toml: line 2 is not valid UTF-8"],
    );
}
