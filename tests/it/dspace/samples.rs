//! Two databases that a real DSpace wrote.

use std::collections::BTreeMap;
use std::process::Command;

use serde_json::json;

use super::assert_answers_as_dspace;
use crate::audit::summary;
use crate::support::dspace::Dspace;
use crate::support::{World, assert_has, column, run, samples};

/// With primary keys and no other index.
fn load(world: &World, name: &str) -> Dspace {
    let (folder, dspace) = (samples("dspace-db"), Dspace::empty(&world.postgres_url));
    let mut tables = BTreeMap::<String, (Vec<String>, Vec<String>)>::new();
    for column in csv::Reader::from_path(folder.join("columns.csv"))
        .unwrap()
        .records()
        .map(Result::unwrap)
    {
        let (columns, key) = tables.entry(column[0].into()).or_default();
        columns.push(format!("{} {}", &column[1], &column[2]));
        key.extend((&column[4] == "t").then(|| column[1].into()));
    }
    for (table, (columns, key)) in tables {
        dspace.sql(&format!(
            "CREATE TABLE {table} ({}, PRIMARY KEY ({}))",
            columns.join(", "),
            key.join(", ")
        ));
        let rows = std::fs::File::open(folder.join(name).join(format!("{table}.csv"))).unwrap();
        let copy = format!("COPY {table} FROM STDIN WITH (FORMAT csv, HEADER)");
        run(Command::new("psql")
            .args(["-X", &dspace.url, "-c", &copy])
            .stdin(rows))
        .succeeds();
    }
    dspace
}

#[test]
#[ignore = "needs SAMPLES"]
fn both_real_databases_get_dspaces_answers_and_their_agreements() {
    for (name, version, pairs, archived, (licensed, unclear), odd) in [
        ("funasa", "DSpace 9", (667, 672), 21, (16, 1), "no-object"),
        ("jorum", "DSpace 7", (94, 94), 22, (0, 0), "no-site"),
    ] {
        let mut world = World::new();
        let dspace = load(&world, name);
        dspace.connect(&mut world);
        assert_has(
            &world
                .set("dspace.agreements_from", "2000-01-01")
                .cli("dspace check")
                .succeeds(),
            &[version],
        );
        let worker = world.worker();
        world.sync();
        assert_eq!(world.dead_letters(), [] as [serde_json::Value; 0]);
        assert_eq!(assert_answers_as_dspace(&worker, &dspace), pairs);
        assert_eq!(
            column(&world.json("dspace status")["oddRows"], "kind"),
            json!([odd])
        );
        let found = world.json("dspace audit");
        world.cli("audit run").succeeds();
        let fields = ["rule", "object", "problem"];
        assert_eq!(
            summary(&found, &fields),
            summary(&world.json("audit list --state open"), &fields)
        );
        // Neither site has a leak. Three of Funasa's items say CC BY beside CC0 or CC BY-SA.
        let contradictions = if name == "funasa" { 3 } else { 0 };
        assert_eq!(
            summary(&found, &["rule"]),
            vec!["two-licences"; contradictions]
        );
        let count = |filter| {
            world
                .json(&format!("agreements list {filter}"))
                .as_array()
                .unwrap()
                .len()
        };
        assert_eq!(
            (count(""), count("--license none")),
            (archived, archived - licensed - unclear)
        );
        // One record says only "Atribuição CC BY", with no version.
        let licenses = column(&world.json("agreements list"), "license").to_string();
        assert_eq!(licenses.matches("not-understood").count(), unclear);
    }
}
