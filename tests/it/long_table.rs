//! A file table that rightsd sets itself, beside the same table from WeasyPrint.

use std::path::PathBuf;

use serde_json::{Value, json};

use crate::support::events::record;
use crate::support::pdf::{self, Picture};
use crate::support::{Sandbox, assert_has};

fn numbered(count: usize) -> Vec<Value> {
    let file = |n: usize| json!({ "path": format!("files/{n:05}.csv"), "sha1": format!("{n:040x}"), "access": (["KNOWN", "RESTRICTED_REQUEST"][n % 2]) });
    (0..count).map(file).collect()
}

/// Set by WeasyPrint, and by rightsd.
fn both_ways(sandbox: &mut Sandbox, mut changes: Value) -> [PathBuf; 2] {
    // The appendix on CC0 would start a new page only after a long table.
    changes["license"] = "MIT".into();
    sandbox.set_clock("2030-01-01 00:00:00");
    [1_000_000, 1].map(|threshold| {
        let kept = sandbox.path(&format!("{threshold}.pdf"));
        std::fs::rename(
            sandbox
                .set("agreement.long_table_from", threshold)
                .render(&record("d", 1, changes.clone()), ""),
            &kept,
        )
        .unwrap();
        kept
    })
}

fn assert_alike([by_weasyprint, by_rightsd]: &[PathBuf; 2]) {
    let pages = pdf::pages(by_weasyprint);
    assert_eq!(pdf::pages(by_rightsd), pages);
    for page in 1..=pages.len() {
        let (a, b) = (
            Picture::of(by_weasyprint, page),
            Picture::of(by_rightsd, page),
        );
        let inked = a.pixels.iter().filter(|&&pixel| pixel < 200).count();
        let different = a.pixels_missing_from(&b) + b.pixels_missing_from(&a);
        assert!(
            different * 100 < inked,
            "page {page}: {different} of {inked} pixels differ"
        );
    }
}

#[test]
fn both_ways_give_the_same_rows_and_the_same_picture() {
    let long = [
        format!("a/{}", "long words ".repeat(12)),
        format!("b/{}", "x".repeat(150)),
        "c/<b>{{x}}\nsecond line".into(),
    ];
    let scripts = [
        "Ελληνικά/αρχείο.txt",
        "עברית/קובץ.txt",
        "العربية/ملف.csv",
        "中文/数据.xlsx",
        "office é.txt",
    ]
    .map(String::from);
    let files = [
        numbered(70),
        long.iter()
            .chain(&scripts)
            .map(|path| json!({ "path": path }))
            .collect(),
    ]
    .concat();
    let mut sandbox = Sandbox::new();
    let documents = both_ways(&mut sandbox, json!({ "files": files }));
    assert_alike(&documents);

    let joined = &documents[1];
    pdf::tool("qpdf --check {}", joined);
    assert_has(
        &pdf::tool("pdfinfo -meta {}", joined),
        &["pdfaid:part=\"3\""],
    );
    assert_has(
        &pdf::tool("qpdf --json {}", joined),
        &["/OutputIntents", "\"/ID\""],
    );
    assert!(
        pdf::tool("pdffonts {}", joined)
            .lines()
            .skip(2)
            .all(|font| font.contains("yes yes yes"))
    );
    assert_eq!(pdf::attachment(joined), pdf::attachment(&documents[0]));
}

#[test]
fn the_table_follows_the_language_and_the_archives_own_style() {
    let mut sandbox = Sandbox::new();
    sandbox.cli("templates own").succeeds();
    let style = std::fs::read_to_string(sandbox.path("own/style.css")).unwrap();
    let own = r#".files td { padding: 6pt; color: #004; } @page { @bottom-left { width: auto } @bottom-right { content: none } @bottom-center { content: "Blad " counter(page) } }"#;
    sandbox.write("own/style.css", style + own);
    let documents = both_ways(
        sandbox.set("agreement.templates", "own"),
        json!({ "files": numbered(60), "language": "nl" }),
    );
    assert_alike(&documents);
    assert_has(
        &pdf::text(&documents[1]),
        &["Pad SHA-1-controlegetal Toegang", "Op verzoek", "Blad 4"],
    );
}

#[test]
fn a_table_that_ends_on_its_first_page_leaves_no_empty_one() {
    assert_alike(&both_ways(
        &mut Sandbox::new(),
        json!({ "files": numbered(3), "metadata": { "dc.subject": "rightsd-path" } }),
    ));
}

#[test]
fn every_file_has_its_row_and_every_page_its_number() {
    let sandbox = Sandbox::new();
    let tall = json!({ "path": (0..150).map(|n| format!("line{n}\n")).collect::<String>() });
    let file = sandbox.render(
        &record(
            "d",
            1,
            json!({ "files": ([numbered(3000), vec![tall]].concat()) }),
        ),
        "",
    );
    let pages = pdf::pages(&file);
    let starting = |start| {
        pages
            .concat()
            .into_iter()
            .filter(|line| line.starts_with(start))
            .collect::<Vec<_>>()
    };
    let expected = (0..3000).map(|n| {
        format!(
            "files/{n:05}.csv {n:040x} {}",
            ["Known", "Restricted request"][n % 2]
        )
    });
    assert!(starting("files/").into_iter().eq(expected));
    assert_eq!(starting("line").len(), 150);
    for (page, number) in pages.iter().zip(1..) {
        assert!(
            page.last()
                .unwrap()
                .replace(' ', "")
                .ends_with(&format!("1.2{number}/{}", pages.len()))
        );
        assert_eq!(
            page[1] == "Path SHA-1 checksum Access",
            (4..pages.len()).contains(&number),
            "page {number}"
        );
    }
    let outline: Value =
        serde_json::from_str(&pdf::tool("qpdf --json --json-key=outlines {}", &file)).unwrap();
    assert_eq!(
        outline["outlines"][0]["kids"]
            .as_array()
            .unwrap()
            .last()
            .unwrap()["destpageposfrom1"],
        pages.len()
    );
}
