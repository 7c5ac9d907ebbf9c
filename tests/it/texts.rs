//! An archive's own texts and languages, as a lawyer proofs them with no server.

use serde_json::{Value, json};

use crate::support::events::record;
use crate::support::{Sandbox, assert_has, assert_lacks, column, pdf, unicode_variants};

fn with_files(files: &[(&str, &str)]) -> Sandbox {
    let mut sandbox = Sandbox::new();
    for (name, content) in files {
        sandbox.write(&format!("own/{name}"), content);
    }
    sandbox.set("agreement.templates", "own");
    sandbox
}

fn page(sandbox: &Sandbox, changes: Value, options: &str) -> String {
    let page = sandbox.render(&record("d", 1, changes), &format!("--html {options}"));
    std::fs::read_to_string(page).unwrap()
}

#[test]
fn templates_have_terms_dates_and_partials_of_their_own() {
    let body = r#"{{> parts/head}} [{{term "DC.Type"}}|{{term "dc.absent"}}|{{term "dc.description.provenance"}}]
        {{#each (terms "dc.contributor.author")}}<li>{{this}}</li>{{/each}}
        {{#if (term "dc.absent")}}wrong{{/if}} {{date submitted}} {{> sign}}"#;
    let sandbox = with_files(&[
        ("fr/body.hbs", body),
        ("parts/head.hbs", "<h1>Tête</h1>"),
        ("fr/sign.hbs", "France"),
        ("fr_BE/sign.hbs", "Belgique"),
    ]);
    let metadata = json!({ "dc.type[fr]": ["<Carte>", "x"], "dc.contributor.author": ["A", "B"], "dc.description.provenance": "secret" });
    let in_language = |tag| {
        page(
            &sandbox,
            json!({ "language": tag, "metadata": metadata, "submitted": "2026-08-01" }),
            "",
        )
    };
    assert_has(
        &in_language("fr-CH"),
        &[
            "lang=\"fr\"",
            "Tête",
            "[&lt;Carte&gt;||]",
            "<li>A</li><li>B</li>",
            "1 août 2026 France",
        ],
    );
    assert_has(&in_language("fr-be"), &["lang=\"fr-BE\"", "Belgique"]);
    assert_lacks(&in_language("fr"), &["secret", "wrong"]);
    assert_has(&in_language("pt"), &["lang=\"en\"", "2026-08-01"]);
}

#[test]
fn check_says_what_each_language_lacks_and_writes_every_branch() {
    let sandbox = with_files(&[
        (
            "de/body.hbs",
            "{{> parties}}<h2>Zugang</h2>{{> (lookup access \"clause\")}}{{#if embargo}}{{> embargo}}{{/if}}",
        ),
        ("de/texts.properties", "heading = Vertrag"),
        ("texts/loan/nl/embargo.hbs", "<p>{{embargo}}</p>"),
        ("texts/loan/en/texts.properties", "heading = Loan"),
        ("fonts/OFL.txt", ""),
        ("spare.hbs", ""),
    ]);
    let report = sandbox.json("texts check --html --output proofs");
    assert_eq!(
        (column(&report, "text"), column(&report, "language")),
        (
            json!([
                "default", "default", "default", "loan", "receipt", "receipt"
            ]),
            json!(["de", "en", "nl", "nl", "en", "nl"])
        )
    );
    let german = report[0]["warnings"].to_string();
    assert_has(
        &german,
        &[
            "access-open.hbs",
            "embargo.hbs",
            "postal_code",
            "dc.title",
            "spare.hbs",
            "acceptance_unknown",
        ],
    );
    assert_lacks(&german, &["body.hbs", " heading,"]);
    for name in [
        "no-access-first-version",
        "open-access-later-version",
        "open-access-embargo",
        "open-access-no-licence",
        "open-access-rights-not-understood",
    ] {
        let specimen =
            std::fs::read_to_string(sandbox.path(&format!("proofs/default/de/{name}.html")));
        assert_has(&specimen.unwrap(), &["Vertrag"]);
    }
    let built_in = Sandbox::new().json("texts check");
    assert_eq!(
        (column(&built_in, "warnings"), column(&built_in, "errors")),
        (json!([[], [], [], []]), json!([[], [], [], []]))
    );

    sandbox.write("own/de/embargo.hbs", "{{embargoo}}");
    assert_has(
        &sandbox.cli("texts check").fails(1),
        &["default (de): 1 error", "embargoo", "loan (nl): 0 errors"],
    );
}

#[test]
fn a_folder_that_cannot_be_meant_is_refused_with_its_remedy() {
    for (files, message) in [
        (&[("body.hbs", "")][..], "en/body.hbs"),
        (&[("Français/body.hbs", "")], "no language tag"),
        (&[("texts/default/version.txt", "2")], "another name"),
        (
            &[("a.hbs", "{{> b}}"), ("b.hbs", "{{> a}}")],
            "includes itself",
        ),
        (
            &[("de/body.hbs", ""), ("DE/Body.HBS", "")],
            "another spelling",
        ),
        (
            &[("de/texts.properties", "dates = german")],
            "`iso` or `long`",
        ),
    ] {
        assert_has(
            &with_files(files).cli("texts check").fails(2),
            &["agreement.templates", message],
        );
    }
    for (setting, value) in [
        ("agreement.language", "de"),
        ("agreement.default_text", "thesis"),
    ] {
        assert_has(
            &Sandbox::new()
                .set(setting, value)
                .cli("texts check")
                .fails(2),
            &[setting],
        );
    }
}

#[test]
fn a_template_prints_the_same_however_it_was_saved() {
    let mut sandbox = with_files(&[("de/body.hbs", "<h1>Überlassung</h1>\n<p>§ 1</p>\n")]);
    sandbox.set_clock("2030-01-01 00:00:00");
    let clean = page(&sandbox, json!({}), "--language de");
    for saved in unicode_variants("<h1>Überlassung</h1>\n<p>§ 1</p>\n") {
        sandbox.write("own/de/body.hbs", saved);
        assert_eq!(page(&sandbox, json!({}), "--language de"), clean);
    }
}

#[test]
fn a_right_to_left_text_starts_on_the_right_and_is_valid() {
    let mut sandbox = with_files(&[
        (
            "he/body.hbs",
            "{{> parties}}<h2>תנאים</h2><p>המפקיד מעניק לארכיון רישיון ביום {{date submitted}}.</p>",
        ),
        (
            "he/texts.properties",
            "heading = הסכם\npath = נתיב\naccess = גישה",
        ),
    ]);
    sandbox.set_clock("2030-01-01 00:00:00");
    let changes = json!({ "language": "he", "license": "MIT", "submitted": "2026-03-02", "files": [{ "path": "left.csv" }, { "path": "קובץ" }] });
    let pdfs = [50, 1].map(|threshold| {
        let path = sandbox.path(&format!("{threshold}.pdf"));
        sandbox.set("agreement.long_table_from", threshold);
        std::fs::rename(sandbox.render(&record("d", 1, changes.clone()), ""), &path).unwrap();
        assert_has(&pdf::tool("qpdf --json {}", &path), &[r#""/Lang": "u:he""#]);
        let [left, _, right, _] = pdf::Picture::of(&path, 1).ink(75..100).unwrap();
        assert!(
            left > 400 && right > 540,
            "the heading is from {left} to {right}"
        );
        path
    });
    assert_has(&pdf::text(&pdfs[0]), &["במרץ"]);
    let [short, long] = [0, 1].map(|n| pdf::Picture::of(&pdfs[n], 2));
    assert_eq!(long.pixels_missing_from(&short), 0);
    pdf::assert_valid("3b,ua1", &pdfs);
}

#[test]
fn what_older_articles_can_say_is_read_from_their_placeholders() {
    const CLAIM: &str = "<p>The deposit is accepted, in accordance with accepted standards; if accepted, it replaces all.</p>";
    let ending = ["{{#if sample}}<p>Preview</p>{{else}}", CLAIM, "{{/if}}"].concat();
    let sandbox = with_files(&[("en/body.hbs", &format!("<h1>Ours</h1>{ending}"))]);
    assert_has(
        &page(&sandbox, json!({}), ""),
        &[CLAIM, "Agreement version 1."],
    );
    for (changes, options, says) in [
        (
            json!({}),
            "--number 2",
            "no evidence that the Depositor has accepted it",
        ),
        (
            json!({ "accepted": { "unknown": true } }),
            "",
            "do not show that the Depositor accepted",
        ),
        (
            json!({ "accepted": { "day": "2020-01-01" } }),
            "",
            "has not accepted this document",
        ),
    ] {
        let page = page(&sandbox, changes, options);
        assert_has(&page, &[says]);
        assert_lacks(&page, &[CLAIM]);
    }

    // The same choice among the articles is one of the articles.
    let article =
        r#"{{#if sample}}{{else}}<p>Within 30 days.</p>{{/if}}{{> (lookup access "clause")}}"#;
    sandbox.write("own/en/body.hbs", article);
    assert_has(
        &page(&sandbox, json!({}), "--number 2"),
        &["Within 30 days"],
    );

    // Articles that know the cases, or that no earlier release could have, get nothing added.
    sandbox.write(
        "own/en/body.hbs",
        "<h1>Ours</h1>{{#unless replaces}}First{{/unless}}",
    );
    sandbox.write("own/texts/new/en/body.hbs", "<h1>Ours</h1>");
    for options in ["--number 2", "--number 2 --text new"] {
        let page = page(&sandbox, json!({}), options);
        assert_eq!(page.matches("It replaces version 1").count(), 1);
        assert_lacks(&page, &["no evidence"]);
    }

    sandbox.write("own/en/body.hbs", r#"{{> (lookup access "clause")}}"#);
    sandbox.write(
        "own/en/reuse.hbs",
        "{{#unless license}}Nothing is granted.{{/unless}}",
    );
    let unclear = page(
        &sandbox,
        json!({ "metadata": { "dc.rights": "Ask us" }, "coDepositors": [{ "name": "Kim" }] }),
        "",
    );
    assert_has(&unclear, &["draws no conclusion", "Kim"]);
    assert_lacks(&unclear, &["Nothing is granted"]);
}

#[test]
fn no_page_of_the_built_in_text_is_nearly_empty() {
    let sandbox = Sandbox::new();
    // A page holds about 45 rows, so the end of the list moves over a whole page.
    for (number, files) in (0..50).step_by(3).enumerate() {
        // Every third list is long enough for rightsd to draw it itself.
        let files = if number % 3 == 2 { files + 50 } else { files };
        let files = Vec::from_iter((0..files).map(|n| json!({ "path": n.to_string() })));
        let changes = json!({ "files": files, "license": (["MIT", "CC0"][number % 2]), "language": (["en", "nl"][number / 2 % 2]) });
        let pages = pdf::pages(&sandbox.render(&record("d", 1, changes), "--number 2"));
        assert!(
            pages.iter().all(|lines| lines.len() >= 12),
            "{:?}",
            pages.last()
        );
    }
}
