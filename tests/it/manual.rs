//! That the manual says what the product does.

use std::io::{BufRead, BufReader};
use std::path::{Path, PathBuf};
use std::process::{Child, Command, Stdio};

use regex::Regex;

use crate::support::{Sandbox, World, project_file, run};

fn read(path: impl AsRef<Path>) -> String {
    std::fs::read_to_string(path).unwrap()
}

/// A running `scripts/demo`, which stops its servers when it is dropped.
struct Demo(Child);

impl Demo {
    fn start(sandbox: &Sandbox, options: &str) -> Self {
        let mut demo = Command::new(project_file("scripts/demo"));
        demo.args(options.split(' '))
            .env("BUILT", sandbox.binary.parent().unwrap())
            .env("OUTPUT_IN", sandbox.path(""));
        let log = sandbox.path("demo.log");
        demo.stderr(std::fs::File::create(&log).unwrap());
        let mut demo = Self(demo.stdout(Stdio::piped()).spawn().unwrap());
        let mut lines = BufReader::new(demo.0.stdout.as_mut().unwrap()).lines();
        assert!(
            lines.any(|line| line.unwrap().starts_with("Postgres   ")),
            "{}",
            read(log)
        );
        demo
    }
}

impl Drop for Demo {
    fn drop(&mut self) {
        run(Command::new("kill").arg(self.0.id().to_string()));
        let _ = self.0.wait();
    }
}

/// Starts the demo that a page names, and types the page's `sh` blocks into one shell. Each must print
/// the `text` block that follows it, or nothing. There `…` stands for anything within a line.
fn follow(page: &str) {
    const END_OF_STEP: &str = "END-OF-STEP";
    let (page, sandbox) = (read(project_file(page)), Sandbox::new());
    let named = Regex::new("run `scripts/demo ([^`]+)`").unwrap();
    let _demo = Demo::start(&sandbox, &named.captures(&page).unwrap()[1]);
    std::os::unix::fs::symlink(project_file("examples"), sandbox.path("examples")).unwrap();

    let step = Regex::new(r"(?s)```sh\n(.*?)```\n(?:\n```text\n(.*?)```)?").unwrap();
    let steps = Vec::from_iter(step.captures_iter(&page));
    let typed = steps
        .iter()
        .map(|step| format!("{}printf {END_OF_STEP}\n", &step[1]));
    let script = format!("exec 2>&1; . demo-output/env\n{}", String::from_iter(typed));
    let mut shell = sandbox.program("timeout");
    let printed = run(shell.args(["10m", "bash", "-c", &script])).succeeds();
    assert!(
        !steps.is_empty() && printed.matches(END_OF_STEP).count() == steps.len(),
        "{printed}"
    );

    // A command that takes over two seconds tells how far it is.
    let progress = Regex::new(r"(?m)^[a-z ]+ \d+/\d+\n").unwrap();
    let (mut wrong, gaps) = (String::new(), Regex::new("  +").unwrap());
    for (step, printed) in steps.iter().zip(printed.split(END_OF_STEP)) {
        let printed = &*progress.replace_all(printed, "");
        let shown = step.get(2).map_or("", |shown| shown.as_str());
        // A table's columns are as wide as what `…` stands for.
        let shown = gaps
            .replace_all(&regex::escape(shown), " +")
            .replace('…', ".*");
        if !Regex::new(&format!("^{shown}$")).unwrap().is_match(printed) {
            wrong += &format!("{}printed:\n{printed}\n", &step[1]);
        }
    }
    assert!(wrong.is_empty(), "{wrong}");
}

macro_rules! prints_what_it_shows {
    ($($name:ident: $page:literal,)*) => {
        const FOLLOWED: &[&str] = &[$($page),*];
        $(#[test]
        fn $name() {
            follow($page);
        })*
    };
}

prints_what_it_shows! {
    the_tutorial: "docs/tutorial.md",
    the_guide_to_auditing: "docs/guides/audit-a-dspace.md",
    the_guide_to_texts: "docs/guides/put-in-your-own-text.md",
    the_guide_to_ingest: "docs/guides/connect-an-ingest-system.md",
    the_guide_to_back_catalogues: "docs/guides/bring-in-a-back-catalogue.md",
    the_guide_to_downloads: "docs/guides/guard-downloads.md",
    the_guide_for_help_desks: "docs/guides/answer-why-cant-i-download.md",
    the_guide_to_auditors: "docs/guides/answer-an-auditor.md",
    the_guide_to_erasure: "docs/guides/erase-a-depositor.md",
}

#[test]
fn every_guide_is_followed() {
    for guide in project_file("docs/guides").read_dir().unwrap() {
        let guide = guide.unwrap().path();
        assert!(
            FOLLOWED.iter().any(|page| guide.ends_with(page)),
            "{guide:?}"
        );
    }
}

#[test]
fn every_table_and_no_other_is_on_the_page_about_postgres() {
    let world = World::new();
    world.cli("migrate").succeeds();
    let tables =
        world.sql("SELECT tablename FROM pg_tables WHERE schemaname = 'public' ORDER BY 1");
    let page = read(project_file("docs/postgres.md"));
    let first_cells = page
        .lines()
        .filter_map(|line| line.strip_prefix("| ")?.split('|').next());
    let mut listed: Vec<_> = first_cells
        .flat_map(|cell| cell.split('`').skip(1).step_by(2))
        .collect();
    listed.sort_unstable();
    assert_eq!(listed, tables);
}

#[test]
fn every_link_leads_to_a_file_and_a_heading() {
    let anchor = |heading: &str| {
        let kept = heading
            .trim()
            .chars()
            .filter(|c| c.is_alphanumeric() || " -".contains(*c));
        kept.collect::<String>().to_lowercase().replace(' ', "-")
    };
    let link = Regex::new(r##"(?:\]\(|src=")([^)"#:]*)#?([^)":]*)[)"]"##).unwrap();
    let folders =
        ["", "docs", "docs/guides"].map(|folder| std::fs::read_dir(project_file(folder)).unwrap());
    let files = folders
        .into_iter()
        .flatten()
        .map(|entry| entry.unwrap().path());
    let pages: Vec<PathBuf> = files
        .filter(|path| path.extension() == Some("md".as_ref()))
        .collect();
    let mut broken = Vec::new();
    for page in &pages {
        for (whole, [file, part]) in link.captures_iter(&read(page)).map(|link| link.extract()) {
            let target = if file.is_empty() {
                page.clone()
            } else {
                page.with_file_name(file)
            };
            let has_heading = || {
                let is_it = |line: &str| line.starts_with('#') && anchor(line) == part;
                read(&target)
                    .lines()
                    .any(|line| is_it(&line.replacen("# ", "#", 1)))
            };
            if !target.exists() || (!part.is_empty() && !has_heading()) {
                broken.push(format!("{}: {whole}", page.display()));
            }
        }
    }
    assert!(pages.len() > 10 && broken.is_empty(), "{broken:#?}");
}
