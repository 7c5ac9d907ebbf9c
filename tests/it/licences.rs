//! An agreement says no more than its record does.

use serde_json::{Value, json};

use crate::support::events::{changed, ingested, record, with};
use crate::support::{Sandbox, World, assert_has, assert_lacks, pdf, project_file, run};

const WAIVER: &str = "waives copyright";
const NO_LICENCE: &str = "grants no licence";
const ACCEPTED_THIS: &str = "has accepted this agreement";

fn page(sandbox: &Sandbox, changes: Value) -> String {
    std::fs::read_to_string(sandbox.render(&record("d", 1, changes), "--html")).unwrap()
}

fn stating(term: &str, value: &str) -> Value {
    json!({ "metadata": { "dc.title": "T", term: value } })
}

#[test]
fn only_an_open_dataset_that_states_nothing_gets_the_default() {
    let mut sandbox = Sandbox::new();
    let by_nc_nd = stating(
        "dc.rights.uri",
        "http://creativecommons.org/licenses/by-nc-nd/4.0/",
    );
    let restricted = json!({ "access": { "category": "REQUEST_PERMISSION" } });
    for (changes, says, never) in [
        (json!({}), WAIVER, NO_LICENCE),
        (stating("dcterms.license", "accept"), WAIVER, NO_LICENCE),
        (by_nc_nd.clone(), "CC-BY-NC-ND-4.0", WAIVER),
        (
            with(by_nc_nd, json!({ "license": "mit" })),
            "releases them under MIT License",
            WAIVER,
        ),
        (
            stating("dc.rights", "All rights reserved"),
            NO_LICENCE,
            WAIVER,
        ),
        (json!({ "license": "none" }), NO_LICENCE, "releases them"),
        (
            json!({ "license": "http://rightsstatements.org/vocab/InC/1.0/" }),
            "It is no licence",
            "releases them",
        ),
        (restricted.clone(), NO_LICENCE, WAIVER),
        (
            with(restricted, json!({ "license": "CC0-1.0" })),
            "no one a right to obtain a file",
            "Anyone may copy",
        ),
        (
            json!({ "access": { "category": "NO_ACCESS", "available": "2999-01-01" } }),
            "does not itself",
            "under embargo",
        ),
    ] {
        let page = page(&sandbox, changes);
        assert_has(&page, &[says]);
        assert_lacks(&page, &[never]);
    }
    assert_has(
        &page(sandbox.set("agreement.default_license", "none"), json!({})),
        &[NO_LICENCE],
    );
}

#[test]
fn two_licences_hold_the_agreement_until_the_record_chooses() {
    let world = World::new();
    let _worker = world.worker();
    let metadata = json!({ "dc.title": "T", "dc.rights": "CC BY 4.0", "dcterms.license": "MIT" });
    world.apply(&[ingested("d", 1, json!({ "metadata": metadata }))]);
    assert_has(
        &world.dead_letters()[0].to_string(),
        &["licenses/by/4.0", "MIT"],
    );
    assert_eq!(world.agreements("d"), json!([]));
    world.apply(&[changed("d", 2, json!({ "license": "CC BY 4.0" }))]);
    assert_has(&world.agreement_text("d"), &["Attribution 4.0"]);

    let mistyped = changed("d", 3, json!({ "license": "Copyright: ours" }));
    world.write("event.json", mistyped.to_string());
    assert_has(
        &world.cli("publish event.json").fails(1),
        &["data.license", "SPDX id"],
    );
}

/// A record as it comes from a repository that decides access by itself.
fn followed() -> Value {
    let checksum =
        |algorithm, digits| json!({ "algorithm": algorithm, "value": "a".repeat(digits) });
    json!({
        "metadata": {
            "dc.title": [{ "value": "Cores", "language": "en", "place": 0 }],
            "dc.creator": ["Vos, Anna", "Jan, Peter"],
            "dc.description.provenance": "A curator's note",
        },
        "handle": "http://hdl.handle.net/123456789/7",
        "permissions": false,
        "access": { "category": "PER_FILE" },
        "depositor": { "unknown": true },
        "accepted": { "day": "2019-03-04" },
        "files": [
            { "path": "a", "checksum": checksum("MD5", 32), "readers": [{ "to": "everyone" }] },
            { "path": "b", "checksum": checksum("SHA-512", 128), "readers": [] },
            { "path": "c", "readers": [{ "to": "group", "name": "Law", "from": "2031-01-01" }] },
        ],
    })
}

#[test]
fn checksums_readers_and_an_earlier_acceptance_print_alike_in_both_tables() {
    let mut sandbox = Sandbox::new();
    sandbox.set_clock("2030-01-01 00:00:00");
    let [short, long] = [1_000_000, 1].map(|threshold| {
        let output = sandbox
            .set("agreement.long_table_from", threshold)
            .render(&record("d", 1, followed()), "");
        let attached = pdf::attachment(&output).to_string();
        assert_has(&attached, &[r#""values":["Vos, Anna","Jan, Peter"]"#]);
        assert_lacks(&attached, &["curator"]);
        pdf::text(&output)
    });
    assert_eq!(short, long);
    assert_has(
        &short,
        &[
            "hdl.handle.net/123456789/7",
            "do not show who deposited",
            "deposit licence on 2019-03-04",
            "MD5",
            "SHA-512",
            "Everyone",
            "No one",
            "Group Law from",
            NO_LICENCE,
        ],
    );
    assert_lacks(&short, &[ACCEPTED_THIS, "SHA-1", "curator", "CC0"]);
    assert_has(&page(&sandbox, json!({})), &[ACCEPTED_THIS]);
}

#[test]
fn the_template_set_of_the_first_release_keeps_working() {
    let mut sandbox = Sandbox::new();
    let mut unpack = std::process::Command::new("tar");
    let archive = project_file("tests/fixtures/first-release/templates.tar.gz");
    run(unpack
        .arg("-xzf")
        .arg(archive)
        .current_dir(sandbox.path("")))
    .succeeds();
    sandbox.set("agreement.templates", "templates");
    let usual = pdf::text(&sandbox.render(&record("d", 1, json!({})), ""));
    assert_has(&usual, &["The parties agree as follows", WAIVER]);
    let unlicensed = page(&sandbox, json!({ "license": "none" }));
    assert_has(&unlicensed, &[NO_LICENCE]);
    assert_lacks(&unlicensed, &[WAIVER]);
    let output = sandbox
        .set("agreement.long_table_from", 1)
        .render(&record("d", 1, followed()), "");
    let text = pdf::text(&output);
    assert_has(
        &text,
        &[
            "MD5",
            "Group Law from",
            "Handle 123456789/7",
            "deposit licence on 2019",
        ],
    );
    assert_lacks(&text, &[ACCEPTED_THIS]);

    sandbox.write("templates/en/body.hbs", "<h1>Ours</h1>");
    assert_has(
        &page(&sandbox, followed()),
        &["Ours", "has not accepted this document"],
    );
    let doctor = sandbox.cli("doctor");
    assert_has(
        &String::from_utf8_lossy(&doctor.stdout),
        &["ignores `accepted`"],
    );
}

#[test]
fn no_record_that_speaks_of_rights_prints_the_default_waiver() {
    const PREFIXES: [&str; 7] = [
        "dc.",
        "DCTERMS.",
        "oaire.",
        "local.",
        "datacite:",
        "thesis.degree.",
        "",
    ];
    const ELEMENTS: [&str; 9] = [
        "rights",
        "Rights",
        "license",
        "licence",
        "LICENSE",
        "copyright",
        "accessRights",
        "rightsHolder",
        "termsOfUse",
    ];
    const ENDINGS: [&str; 7] = ["", "", ".uri", ".condition", "[en]", "[*]", ".label[]"];
    // None of these, in any order, is a dedication under CC0.
    const PIECES: [&str; 18] = [
        "CC BY",
        "CC BY-NC 4.0",
        "not CC0",
        "MIT",
        "©",
        "2020",
        "All rights reserved",
        "Open Access",
        "(",
        ")",
        "none",
        "https://creativecommons.org/licenses/by/4.0/",
        "https://creativecommons.org/publicdomain/zero/9.0/",
        "https://example.org/terms",
        "info:eu-repo/semantics/openAccess",
        "public domain",
        "版权所有",
        "licensed under",
    ];
    let creator = rightsd::Creator::from_toml("")
        .unwrap()
        .format(rightsd::Format::Html);
    let prints_waiver = |metadata: &Value| {
        let record = record("d", 1, json!({ "metadata": metadata })).to_string();
        let (dataset, mut page) = (
            rightsd::Dataset::from_json(record.as_bytes()).unwrap(),
            Vec::new(),
        );
        match crate::support::block_on(creator.for_dataset(dataset, &mut page)) {
            Ok(()) => String::from_utf8(page).unwrap().contains(WAIVER),
            Err(refusal) => !refusal.to_string().contains("two licences"),
        }
    };
    assert!(prints_waiver(&json!({ "dc.title": "CC BY" })));
    let mut random = fastrand::Rng::with_seed(12);
    for _ in 0..500 {
        let mut metadata = json!({});
        for _ in 0..random.usize(1..4) {
            let words = random.usize(1..5);
            let mut pick = |list: &[&'static str]| list[random.usize(..list.len())];
            let term = [pick(&PREFIXES), pick(&ELEMENTS), pick(&ENDINGS)].concat();
            metadata[term] = Vec::from_iter((0..words).map(|_| pick(&PIECES)))
                .join(" ")
                .into();
        }
        assert!(!prints_waiver(&metadata), "{metadata}");
    }
}

#[test]
fn a_statement_that_is_not_understood_is_quoted_and_nothing_is_concluded() {
    let mut sandbox = Sandbox::new();
    let unclear = || stating("local.rights", "Free for <teaching>");
    for category in ["OPEN_ACCESS", "REQUEST_PERMISSION"] {
        let page = page(
            &sandbox,
            with(unclear(), json!({ "access": { "category": category } })),
        );
        assert_has(
            &page,
            &[
                "draws no conclusion",
                "auto\">Free for &lt;teaching&gt;</p>",
            ],
        );
        assert_lacks(&page, &[WAIVER, NO_LICENCE]);
    }
    let hidden = page(
        sandbox.set("agreement.hidden_terms", "local.rights"),
        unclear(),
    );
    assert_lacks(&hidden, &[WAIVER, NO_LICENCE, "teaching"]);
}
