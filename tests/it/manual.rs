//! That the manual says what the product does.

use std::path::{Path, PathBuf};
use std::process::Command;

use regex::Regex;

use crate::support::{World, project_file, run};

fn read(path: impl AsRef<Path>) -> String {
    std::fs::read_to_string(path).unwrap()
}

#[test]
fn the_tutorial_prints_what_it_shows() {
    let world = World::new();
    let _worker = world.worker();
    world.write("demo-output/env", "");
    let rightsd = world.command("");
    let folder = Path::new(rightsd.get_program()).parent().unwrap();
    let path = format!("{}:{}", folder.display(), std::env::var("PATH").unwrap());

    let tutorial = read(project_file("docs/tutorial.md"));
    let step = Regex::new(r"(?s)```sh\n(.*?)```\n\n```text\n(.*?)```").unwrap();
    assert_eq!(
        step.find_iter(&tutorial).count(),
        tutorial.matches("```sh").count()
    );
    for (_, [commands, shown]) in step.captures_iter(&tutorial).map(|step| step.extract()) {
        let mut shell = Command::new("bash");
        shell
            .args(["-c", &format!("exec 2>&1\n{commands}")])
            .current_dir(world.path(""));
        let settings = rightsd
            .get_envs()
            .filter_map(|(name, value)| Some((name, value?)));
        let printed = run(shell.env_clear().envs(settings).env("PATH", &path)).stdout;
        let printed = String::from_utf8(printed).unwrap();
        let expected = format!("^{}$", regex::escape(shown).replace('…', ".*"));
        assert!(
            Regex::new(&expected).unwrap().is_match(&printed),
            "{commands}printed:\n{printed}"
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
    let folders = ["", "docs"].map(|folder| std::fs::read_dir(project_file(folder)).unwrap());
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
