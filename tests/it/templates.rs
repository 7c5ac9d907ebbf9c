//! An archive's own templates and logo.

use serde_json::json;

use crate::support::events::record;
use crate::support::stand_in::StandIn;
use crate::support::{Sandbox, assert_has, assert_lacks, pdf};

fn with_template(name: &str, content: impl AsRef<[u8]>) -> Sandbox {
    let mut sandbox = Sandbox::new();
    sandbox.write(&format!("own/{name}"), content);
    sandbox.set("agreement.templates", "own");
    sandbox
}

#[test]
fn single_files_and_single_labels_are_overridden() {
    let sandbox = with_template(
        "en/access-open.hbs",
        "\u{feff}<p>Our own clause for {{depositor.name}}.</p>\r\n",
    );
    sandbox.write(
        "own/en/terms.properties",
        b"DC.TITLE=Intitul\xe9\r\nlocal.depth=Depth",
    );
    sandbox.write("own/version.txt", "2026-b\n");
    let metadata = json!({ "dc.title": "T", "dc.subject": "S", "local.depth": "4" });
    let text = pdf::text(&sandbox.render(&record("d", 1, json!({ "metadata": metadata })), ""));
    assert_has(
        &text,
        &[
            "Our own clause for Dora Depositor.",
            "Intitulé T Subject S",
            "Depth 4",
            "Licence version 2026-b",
            "Applicable law",
        ],
    );
    assert_lacks(&text, &["without registration"]);
}

#[test]
fn the_exported_set_is_the_built_in_one() {
    let mut sandbox = Sandbox::new();
    sandbox.set_clock("2030-01-01 00:00:00");
    let page = |sandbox: &Sandbox| {
        std::fs::read(sandbox.render(&record("d", 1, json!({})), "--html")).unwrap()
    };
    let built_in = page(&sandbox);
    sandbox.cli("templates own").succeeds();
    assert_has(&sandbox.cli("templates own").fails(1), &["not empty"]);
    assert_eq!(page(sandbox.set("agreement.templates", "own")), built_in);
}

#[test]
fn a_faulty_template_stops_the_worker_at_its_start() {
    for (name, content, message) in [
        (
            "nl/access-request.hbs",
            "{{depositer.name}}",
            "depositer.name",
        ),
        ("en/body.hbs", "{{#if embargoo}}x{{/if}}", "embargoo"),
        ("en/access-other.hbs", "{{license.url}}", "license.url"),
        ("en/embargo.hbs", "{{#if embargo}}", "embargo.hbs"),
        ("en/embargo.hbs", "{{> absent}}", "absent"),
        ("en/embargoe.hbs", "", "did you mean en/embargo.hbs"),
        ("version.txt", "", "it is empty"),
        ("logo.png", "no picture", "logo.png"),
        (
            "file-table.hbs",
            "{{#each files}}<p>{{path}}</p>{{/each}}",
            "long_table_from",
        ),
    ] {
        assert_has(
            &with_template(name, content).cli("run").fails(2),
            &["agreement.templates", message],
        );
    }
    assert_has(
        &Sandbox::new()
            .set("archive.logo", "absent.png")
            .cli("run")
            .fails(2),
        &["archive.logo: absent.png"],
    );
    assert_has(
        &Sandbox::new()
            .set("renderer.python", "/bin/false")
            .cli("run")
            .fails(2),
        &["renderer.python", "WeasyPrint 70"],
    );
}

#[test]
fn the_renderer_reads_the_template_set_and_nothing_else() {
    let picture = r#"<svg xmlns="http://www.w3.org/2000/svg" width="9" height="9"><rect width="9" height="9"/></svg>"#;
    let server = StandIn::new(move |_| axum::response::IntoResponse::into_response(picture));
    let sandbox = with_template("seal.svg", picture);
    let outside = sandbox.write("outside.svg", picture);
    sandbox.write("input.json", record("d", 1, json!({})).to_string());
    let render = |markup: String| {
        sandbox.write("own/en/access-open.hbs", markup);
        sandbox.cli("render input.json -o a.pdf")
    };
    render("<img src='seal.svg'>".into()).succeeds();
    for markup in [
        format!("<img src='file://{outside}'>"),
        "<img src='../outside.svg'>".into(),
        format!("<link rel='attachment' href='file://{outside}'>"),
        format!("<img src='{}/seal.svg'>", server.url),
    ] {
        assert_has(&render(markup).fails(1), &["is not in the template set"]);
    }
    assert!(server.asked().is_empty());
}

#[test]
fn a_weasyprint_that_cannot_print_either_table_is_refused_at_the_start() {
    let mut sandbox = crate::support::Sandbox::new();
    let folder = sandbox.path("later");
    sandbox.env("PYTHONPATH", folder.display());
    // Only a long table needs the second.
    for broken in [
        "HTML.render = None",
        "formatting_structure.boxes.__dict__.update(MarginBox=None)",
    ] {
        sandbox.write(
            "later/sitecustomize.py",
            format!("import weasyprint\nweasyprint.{broken}\n"),
        );
        assert_has(
            &sandbox.cli("run --roles render").fails(2),
            &["renderer.python", "weasyprint==70.0"],
        );
    }
}
