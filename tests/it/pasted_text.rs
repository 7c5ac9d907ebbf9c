//! Text as people paste it, in the short and in the long file table.

use serde_json::json;

use crate::support::events::record;
use crate::support::{Sandbox, assert_has, pdf};

/// The lines of a one-file agreement from its path on, as each kind of table prints them.
fn printed(path: &str) -> [Vec<String>; 2] {
    [1_000_000, 1].map(|threshold| {
        let mut sandbox = Sandbox::new();
        sandbox.set("agreement.long_table_from", threshold);
        let changes = json!({ "license": "none", "files": [{ "path": path }] });
        let output = sandbox.render(&record("d", 1, changes), "");
        assert_eq!(pdf::attachment(&output)["files"][0]["path"], path);
        let lines = pdf::pages(&output).concat().into_iter();
        let rows = lines.skip_while(|line| !line.starts_with("Path")).skip(1);
        let is_path = |line: &String| {
            !["Agreement version", "Example Research", "Path "]
                .iter()
                .any(|start| line.starts_with(start))
        };
        let path = |line: String| line.split(" ---").next().unwrap().to_owned();
        rows.filter(is_path).map(path).collect()
    })
}

#[test]
fn separators_break_the_line_and_signs_without_a_meaning_are_marked() {
    let path = "a \u{2029}b\u{2028}c\u{b}d\u{c}e\u{85}😀\n\u{e000}\u{fffe}\u{fdd0}\u{378}\u{1}";
    let expected = [
        "a",
        "b",
        "c",
        "d",
        "e",
        "😀",
        "\u{fffd}\u{fffd}\u{fffd}\u{fffd}\u{fffd}",
    ];
    assert_eq!(printed(path), [expected; 2]);
}

#[test]
fn a_value_reads_in_the_direction_of_its_first_letter() {
    for threshold in [1_000_000, 1] {
        for (path, from_the_left) in [
            ("שש abc קק", ["קק", "abc", "שש"]),
            ("abc שש def", ["abc", "שש", "def"]),
        ] {
            let mut sandbox = Sandbox::new();
            sandbox.set("agreement.long_table_from", threshold);
            let output =
                sandbox.render(&record("d", 1, json!({ "files": [{ "path": path }] })), "");
            let words = pdf::tool("pdftotext -bbox {} -", &output);
            let left = |word| -> f32 {
                let line = words
                    .lines()
                    .find(|line| line.contains(&format!(">{word}<")))
                    .unwrap();
                line.split('"').nth(1).unwrap().parse().unwrap()
            };
            assert!(
                from_the_left.map(left).is_sorted(),
                "{path}, from {threshold} files"
            );
        }
    }
}

#[test]
fn text_without_spaces_copies_out_unchanged() {
    let mut rng = fastrand::Rng::with_seed(1);
    let word: String = (0..2000).map(|_| rng.alphanumeric()).collect();
    for lines in printed(&word) {
        assert_eq!(lines.concat(), word);
    }
    let metadata = json!({ "metadata": { "dc.title": "one \u{2029}two", "dc.description": format!("see {word} there") } });
    let sandbox = Sandbox::new();
    let output = sandbox.render(&record("d", 1, metadata), "");
    assert!(
        pdf::pages(&output)[0]
            .windows(2)
            .any(|lines| lines == ["one", "two"])
    );
    assert_has(
        &pdf::text(&output).replace(' ', ""),
        &[&word[..500], &format!("{}there", &word[1950..])],
    );
}
