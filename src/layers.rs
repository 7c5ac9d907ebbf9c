//! Keeps the layout that `docs/architecture.md` describes.

use std::collections::{BTreeMap, BTreeSet};
use std::path::Path;

use regex::Regex;

/// A folder may use those before it.
const ORDER: &str = "text dataset event infra worker names records agreement authz cc forms easy dspace \
                     environment dspace_api audit erasure refusals intake issuing jobs admin api ops \
                     creator app cli";
/// These may use less than that.
const NARROWER: [(&str, &str); 3] = [
    ("infra", "text"),
    ("worker", "text infra"),
    ("dspace", "text dataset event infra worker names"),
];

/// The text of every file below `folder` by its path without the ending, with no comments or tests.
fn files(folder: &str) -> BTreeMap<Vec<String>, String> {
    fn walk(at: &Path, path: &[String], found: &mut BTreeMap<Vec<String>, String>) {
        let ignored = Regex::new(r"(?m)^\s*(//|--).*|(?s)#\[cfg\(test\)\]\nmod \w+ \{.*").unwrap();
        for entry in at.read_dir().unwrap().map(|entry| entry.unwrap().path()) {
            let name = entry.file_name().unwrap().to_str().unwrap();
            let inner = |name: &str| [path, &[name.into()]].concat();
            let key = match name {
                _ if entry.is_dir() => {
                    walk(&entry, &inner(name), found);
                    continue;
                }
                "tests.rs" => continue,
                "mod.rs" => path.to_vec(),
                _ if name.ends_with(".sql") => inner(name),
                _ if name.ends_with(".rs") => inner(name.trim_end_matches(".rs")),
                _ => continue,
            };
            let text = std::fs::read_to_string(&entry).unwrap();
            found.insert(key, ignored.replace_all(&text, "").into());
        }
    }
    let mut found = BTreeMap::new();
    walk(
        &Path::new(env!("CARGO_MANIFEST_DIR")).join(folder),
        &[],
        &mut found,
    );
    found.retain(|path, _| !["lib", "main", "layers"].contains(&path[0].as_str()));
    found
}

/// For each module, the others that its paths name. A module's own ancestors do not count.
fn uses() -> BTreeMap<Vec<String>, BTreeSet<Vec<String>>> {
    let all = files("src");
    let paths = Regex::new(r"\b((?:crate|super|self)(?:::\w+)*)(?:::\{([^;]*))?").unwrap();
    let used_by = |module: &Vec<String>, text: &str| {
        let mut used = BTreeSet::new();
        for found in paths.captures_iter(text) {
            let listed = found.get(2).map_or("", |list| list.as_str()).split(',');
            for last in listed.map(|name| name.trim().trim_end_matches('}')) {
                let mut at = module.clone();
                for step in found[1].split("::").chain([last]) {
                    match step {
                        "crate" => at.clear(),
                        "super" => drop(at.pop()),
                        "self" => {}
                        _ if all.contains_key(&[&at[..], &[step.into()]].concat()) => {
                            at.push(step.into())
                        }
                        _ => break,
                    }
                }
                used.extend((!module.starts_with(&at)).then_some(at));
            }
        }
        used
    };
    all.iter()
        .map(|(module, text)| (module.clone(), used_by(module, text)))
        .collect()
}

#[test]
fn a_folder_uses_only_those_before_it() {
    for (module, used) in uses() {
        let own = module[0].as_str();
        assert!(
            ORDER.split(' ').any(|folder| folder == own),
            "give {own} its place"
        );
        let narrower = NARROWER.iter().find(|(folder, _)| *folder == own);
        let allowed = narrower.map_or(ORDER, |(_, allowed)| allowed).split(' ');
        let allowed: Vec<_> = allowed.take_while(|&folder| folder != own).collect();
        for other in used
            .iter()
            .map(|path| path[0].as_str())
            .filter(|&other| other != own)
        {
            let is_allowed = allowed.contains(&other) && (own, other) != ("cli", "ops");
            assert!(is_allowed, "{} uses {other}", module.join("::"));
        }
    }
}

#[test]
fn no_files_form_a_circle() {
    let mut left = uses();
    // What uses nothing that is left, or is used by nothing that is left, is in no circle.
    loop {
        let before = left.clone();
        left.retain(|module, used| {
            used.iter().any(|other| before.contains_key(other))
                && before.values().any(|used| used.contains(module))
        });
        if left.len() == before.len() {
            break;
        }
    }
    assert!(left.is_empty(), "{:?}", left.keys());
}

#[test]
fn each_table_belongs_to_one_folder() {
    let (code, migrations) = (
        files("src"),
        String::from_iter(files("migrations").into_values()),
    );
    let created = Regex::new(r"CREATE (?:UNLOGGED )?TABLE (\w+)").unwrap();
    for (_, [table]) in created
        .captures_iter(&migrations)
        .map(|found| found.extract())
    {
        let named = Regex::new(&format!(r"(FROM|JOIN|INTO|UPDATE)\s+{table}\b")).unwrap();
        let naming = code.iter().filter(|(_, text)| named.is_match(text));
        let folders = BTreeSet::from_iter(naming.map(|(path, _)| &path[0]));
        assert_eq!(folders.len(), 1, "{table} is used by {folders:?}");
    }
}

#[test]
fn admin_does_the_work_and_its_callers_present_it() {
    for (module, text) in files("src") {
        let foreign: &[&str] = match module[0].as_str() {
            "admin" => &["axum", "clap", "println!", "stdout"],
            "cli" | "ops" => &[".client()", "postgres::Sql"],
            _ => &[],
        };
        for word in foreign {
            assert!(!text.contains(word), "{} has {word}", module.join("::"));
        }
    }
}
