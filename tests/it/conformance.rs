//! PDF/A-3b and PDF/UA-1, as veraPDF judges them.

use std::path::PathBuf;
use std::process::Command;

use serde_json::{Value, json};

use crate::support::events::record;
use crate::support::{Sandbox, assert_has, assert_lacks, installed, pdf, project_file, run};

fn kept(sandbox: &Sandbox, name: &str, changes: Value) -> PathBuf {
    let path = sandbox.path(name);
    std::fs::rename(sandbox.render(&record("d", 1, changes), ""), &path).unwrap();
    path
}

fn python(sandbox: &Sandbox, environment: &str, arguments: &[&str]) {
    let mut python = Command::new(installed(&format!("{environment}/bin/python")));
    run(python.args(arguments).current_dir(sandbox.path(""))).succeeds();
}

#[test]
fn awkward_agreements_are_archival_and_accessible_and_can_be_signed() {
    let awkward = [
        "\u{378}\u{31350}",
        "a\u{fffe}\u{feff}\u{e000}b",
        "😀❤\u{fe0f}",
        "مُحَمَّد",
        "कि น้ำ",
        "x\n\ny",
    ];
    let tall = "tall\n".repeat(100);
    let files: Vec<_> = awkward
        .iter()
        .chain([&&*tall])
        .map(|path| json!({ "path": path }))
        .collect();
    let odd =
        json!({ "metadata": { "dc.title": awkward.join(" ") }, "files": files, "language": "nl" });
    let numbered = |count| json!({ "files": (0..count).map(|n| json!({ "path": n.to_string() })).collect::<Value>() });
    let overlong = json!({
        "metadata": { "dc.title": "long ".repeat(8000) },
        "license": format!("https://example.org/{}", "x".repeat(33_000)),
    });
    let mut sandbox = Sandbox::new();
    let mut pdfs = vec![
        kept(&sandbox, "short", odd.clone()),
        kept(&sandbox, "overlong", overlong),
        kept(&sandbox, "empty", numbered(0)),
        kept(&sandbox, "many", numbered(600)),
    ];
    sandbox.set("agreement.long_table_from", 1);
    pdfs.extend([
        kept(&sandbox, "long", odd),
        kept(&sandbox, "one row", numbered(1)),
    ]);
    let signer = project_file("tests/judges/sign.py");
    python(
        &sandbox,
        "test-venv",
        &[signer.to_str().unwrap(), "many", "signed"],
    );
    pdf::assert_valid("3b,ua1", &pdfs);
    pdf::assert_valid("3b", &[sandbox.path("signed")]);

    // Poppler follows the tags by itself, and finds each row's cells in their order.
    let tags = pdf::tool("pdfinfo -struct-text {}", &sandbox.path("many"));
    let cells: Vec<_> = tags
        .lines()
        .filter_map(|line| line.trim().strip_prefix('"')?.strip_suffix('"'))
        .collect();
    let rows = cells
        .windows(3)
        .filter(|row| row[1].contains("not-calculated") && row[2] == "Anonymous");
    let mut paths: Vec<usize> = rows.map(|row| row[0].parse().unwrap()).collect();
    paths.sort_unstable();
    assert_eq!(paths, Vec::from_iter(0..600));
    assert_lacks(&tags, &["Licence version"]);
}

#[test]
fn templates_that_are_not_accessible_render_without_the_claim() {
    let mut pdfs = Vec::new();
    let mut sandbox = Sandbox::new();
    sandbox.set("agreement.templates", "own");
    for (n, (clause, reason)) in [
        (r#"<img src="logo.svg">"#, "no description"),
        ("<h5>Small</h5>", "<h5> has no <h4>"),
        (
            "<table><tr><th>a</th><th>b</th></tr><tr><td>c</td></tr></table>",
            "number of columns",
        ),
        ("<ul><p>Loose</p></ul>", "something other than its items"),
    ]
    .into_iter()
    .enumerate()
    {
        sandbox.write("own/en/access-open.hbs", clause);
        let path = kept(&sandbox, &n.to_string(), json!({}));
        assert_lacks(&pdf::tool("pdfinfo -meta {}", &path), &["pdfuaid"]);
        let doctor = sandbox.cli("doctor");
        assert_has(
            &String::from_utf8_lossy(&doctor.stdout),
            &["do not claim PDF/UA-1", reason],
        );
        pdfs.push(path);
    }
    pdf::assert_valid("3b", &pdfs);
    assert_lacks(&pdf::validation("ua1", &pdfs), &[" true\n"]);
}

#[test]
fn a_logo_or_font_that_breaks_pdf_a_stops_the_start() {
    let mut sandbox = Sandbox::new();
    let style = std::fs::read_to_string(project_file("templates/style.css")).unwrap();
    sandbox.write(
        "font/style.css",
        format!("{style}@font-face {{ font-family: Own; src: url(own.ttf) }}"),
    );
    sandbox.write(
        "ink/style.css",
        format!("{style}h1 {{ color: device-cmyk(0 1 1 0) }}"),
    );
    python(
        &sandbox,
        "venv",
        &[
            "-c",
            "
from PIL import Image
from fontTools.colorLib.builder import buildCOLR
from fontTools.ttLib import TTFont
for mode in 'CMYK', 'RGB': Image.new(mode, (40, 40)).save(mode + '.jpg')
font = TTFont('/usr/share/fonts/truetype/noto/NotoSans-Regular.ttf')
font['COLR'] = buildCOLR({'A': [('B', 0)]})
font.save('font/own.ttf')",
        ],
    );
    let photo = kept(sandbox.set("archive.logo", "RGB.jpg"), "photo", json!({}));
    pdf::assert_valid("3b,ua1", &[photo]);
    for (key, value, remedy) in [
        ("archive.logo", "CMYK.jpg", "save it as RGB"),
        ("agreement.templates", "font", "own.ttf is a colour font"),
        ("agreement.templates", "ink", "give it in RGB"),
    ] {
        assert_has(&sandbox.set(key, value).cli("run").fails(2), &[key, remedy]);
    }
}
