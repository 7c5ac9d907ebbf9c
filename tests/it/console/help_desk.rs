//! Someone writes that they cannot download a file, and the help desk finds out why.

use serde_json::json;

use super::{MARKUP, call, page, sign_in};
use crate::support::browser::Browser;
use crate::support::dspace::{Dspace, uuid};
use crate::support::events::{changed, file_of, group, id, ingested, object};
use crate::support::{Service, World, assert_has, assert_lacks, column, wait_until};

const READ_TOKEN: &str = "the help desk's token";

/// A followed site, on which the first file of item 2 is for the group Staff.
fn site() -> (World, Dspace) {
    let mut world = World::new();
    let dspace = Dspace::with_items(&world.postgres_url, 4);
    dspace.connect(&mut world);
    dspace.sql(
        "UPDATE resourcepolicy SET epersongroup_id = id('Staff') WHERE dspace_object = id('file 2.1');
         UPDATE resourcepolicy SET start_date = '2999-01-01' WHERE dspace_object = id('file 2.2');
         INSERT INTO doi VALUES (id('item 2'), '10.5072/Peat-2', 3);
         INSERT INTO metadatavalue VALUES (id('collection 2'), field('dc.title'), 'Fryslân', 0);
         DELETE FROM metadatavalue WHERE (dspace_object_id, metadata_field_id) = (id('item 4'), field('dc.date.accessioned'))",
    );
    (world, dspace)
}

#[test]
fn a_morning_at_the_help_desk_behind_nginx() {
    let (mut world, _dspace) = site();
    world
        .set("dspace.agreements_from", "2026-03-03")
        .set("ops.read_token", READ_TOKEN);
    let worker = world.worker();
    world.sync();
    world.apply(&[changed(MARKUP, 1, json!({ "access": 7 }))]);
    let nginx = Service::nginx("console.conf", &[("127.0.0.1:9464", &worker.ops)]);
    let (browser, console) = (
        Browser::new(),
        format!("https://127.0.0.1:{}/console", nginx.port),
    );
    browser.open(&format!("{console}/search"));
    sign_in(&browser, READ_TOKEN);
    browser.shows("Looking only");
    assert_eq!(browser.cookie()["secure"], true);
    let find = |text: &str| {
        browser.fill("Find anything", text);
        browser.choose("Find");
    };

    find(" https://repository.example.org/handle/123456789/2 ");
    browser.shows("Exactly that");
    browser.choose("Peat cores, series 2");
    assert_has(
        &browser.shows("4 files"),
        &[
            "Fryslân",
            "it was accessioned before 2026-03-03",
            "core-1.csv\tthe group Staff\tmay not",
            "everyone, from 2999-01-01",
        ],
    );
    browser.fill("Answer for", "Alex");
    browser.choose("Show");
    browser.shows("nothing has `Alex` as its whole name");
    browser.inspect("choices");
    browser.fill("Answer for", " Person3@Example.ORG ");
    browser.choose("Show");
    browser.shows("for Alex Example 3 <person3@example.org>");
    browser.inspect("item");
    browser.choose("may not download");
    assert_has(
        &browser.shows("No: core-1.csv is for the group Staff, and this person is not in it."),
        &["add them to Staff", "there is one for Staff, but"],
    );
    assert!(browser.is_in_view("[role=status]"));
    browser.inspect("verdict");
    browser.fill("User", "example 2 alex");
    browser.choose("Explain");
    browser.shows("Yes: core-1.csv is for the group Staff, and this person is in it.");
    browser.choose("Staff");
    assert_has(
        &browser.shows("2 members"),
        &["Curators", "person2@example.org"],
    );
    browser.inspect("group");
    browser.choose("Alex Example 2");
    browser.shows("In 2 groups");
    browser.inspect("person");
    browser.fill("Which file", "https://doi.org/10.5072/peat-2");
    browser.choose("Can they download it?");
    assert_has(
        &browser.shows("this person may download 3 of 4"),
        &["core-2.csv is under embargo for this person until 2999-01-01"],
    );
    browser.inspect("files");

    find("e");
    assert_has(
        &browser.shows("People"),
        &["Items", "Groups", "1 open dead letter", MARKUP],
    );
    browser.inspect("search");
    browser.choose("Letter 1");
    assert_lacks(&browser.shows("Dead letter 1"), &["Replay", "Discard"]);

    browser.open(&format!("{console}/datasets?text=123456789/4"));
    browser.shows("No dataset matches");
    browser.inspect("datasets-elsewhere");
    browser.choose("Peat cores, series 4");
    browser.shows("its dc.date.accessioned is missing");
    browser.open(&format!("{console}/item?object=123456789/3"));
    browser.shows("Version 1 is the newest");
    browser.choose("Sign out");
    browser.shows("Your name");
}

#[test]
fn commands_take_what_people_have_and_names_follow_dspace() {
    let (world, dspace) = site();
    let worker = world.worker();
    world.sync();
    let explain = |rest: &[&str]| {
        let mut command = world.command("authz explain --feature canDownload --json");
        crate::support::run(command.args(rest))
    };
    let object = |text: &str, more: &[&str]| {
        let said = explain(&[&["--object", text], more].concat()).succeeds();
        serde_json::from_str::<serde_json::Value>(&said).unwrap()
    };
    let file = uuid("file 2.1");
    for (text, more) in [
        (
            &*format!("https://repository.example.org/bitstreams/{file}/download"),
            &[][..],
        ),
        (
            "https://repository.example.org/bitstream/handle/123456789/2/core-1.csv?sequence=1",
            &[],
        ),
        (" hdl:123456789/2 ", &["--path", "Core-1.CSV"]),
        ("peat cores, series 2", &["--path", "core-1.csv"]),
        (&file.replace('-', " -"), &[]),
    ] {
        assert_eq!(object(text, more)["object"], file, "{text}");
    }
    assert_eq!(
        object(&file, &["--eperson", "PERSON2@example.org"])["granted"],
        true
    );
    assert_eq!(
        object(&file, &["--special-group", "curators"])["granted"],
        true
    );
    assert_eq!(
        column(&object("123456789/2", &[])["files"]["answers"], "granted"),
        json!([false, false, true, true])
    );
    assert_eq!(object(&id("nothing"), &[])["known"], false);
    assert_has(
        &explain(&["--object", "peat"]).fails(1),
        &[
            "choose one",
            "Peat cores, series 3, 123456789/3",
            &uuid("item 3"),
        ],
    );
    let unclear = call(&worker, "/who?object=peat", None);
    assert_eq!(
        (
            unclear.status,
            unclear.json()["choices"]["matches"]
                .as_array()
                .unwrap()
                .len()
        ),
        (409, 4)
    );
    assert_has(
        &world.cli("authz who --object 123456789/2").succeeds(),
        &["core-1.csv", "the group Staff"],
    );
    // The public API has no names.
    let public = worker.get(&format!("/api/core/bitstreams/{file}"), None);
    assert_lacks(&public.text(), &["core-1"]);

    let versions = "SELECT sum(version) FROM authz_input";
    let before = world.sql(versions);
    dspace.sql(
        "UPDATE metadatavalue SET text_value = 'Bog oak' WHERE text_value = 'Peat cores, series 2';
         UPDATE eperson SET email = 'new@example.org' WHERE uuid = id('person 2');
         DELETE FROM epersongroup2eperson WHERE eperson_id = id('person 5');
         DELETE FROM metadatavalue WHERE dspace_object_id = id('person 5');
         DELETE FROM eperson WHERE uuid = id('person 5')",
    );
    wait_until("the new names", || {
        let names = "SELECT count(*) FROM label WHERE name = 'Bog oak' OR detail IN ('new@example.org', 'person5@example.org')";
        world.sql(names) == ["2"]
            && explain(&["--object", "bog oak", "--eperson", "new@example.org"])
                .stdout
                .len()
                > 1
    });
    world.sync();
    assert_eq!(world.sql(versions), before);
    for gone in ["person2@example.org", "person5@example.org"] {
        assert_has(
            &explain(&["--object", &file, "--eperson", gone]).fails(1),
            &["nobody is known as"],
        );
    }
}

#[test]
fn events_give_names_too_and_an_erasure_takes_them_away() {
    let world = World::new();
    let worker = world.worker();
    let members = Vec::from_iter((0..25).map(|n| format!("member {n}")));
    let access = json!({ "category": "GROUP_ACCESS", "groups": [id("Field team")] });
    let partner =
        json!([{ "name": "Pia Partner", "email": "pia@example.org", "eperson": id("pia") }]);
    world.apply(&[
        group(
            "Field team",
            1,
            &Vec::from_iter(members.iter().map(String::as_str)),
            &[],
        ),
        ingested(
            "d",
            1,
            json!({ "access": access, "doi": "10.5072/D", "coDepositors": partner }),
        ),
        object("thesis", 1, "item", json!({ "name": "On peat" })),
        object(
            "bundle",
            1,
            "bundle",
            json!({ "name": "ORIGINAL", "parent": id("thesis") }),
        ),
        object(
            "pdf",
            1,
            "bitstream",
            json!({ "name": "thesis.pdf", "parent": id("bundle") }),
        ),
    ]);
    let explain = |query: &str| call(&worker, &format!("/explain?{query}"), None);
    let of_pia = "object=doi:10.5072/d&path=data.csv&eperson=Pia@example.org";
    let answer = explain(of_pia).ok();
    assert_eq!(
        [&answer["object"], &answer["sentence"]],
        [
            &file_of("d", "data.csv"),
            "data.csv is open to this person as its depositor."
        ]
    );
    assert_eq!(
        explain("dataset=d&path=data.csv&specialGroup=FIELD+team").ok()["granted"],
        true
    );
    let item = call(&worker, "/item?object=on+peat", None).ok();
    assert_eq!(
        [&item["files"]["answers"][0]["name"], &item["noAgreement"]],
        [
            "thesis.pdf",
            "no dataset's record has been published for it"
        ]
    );
    let who = "/permissions?ask=who&dataset=d&path=data.csv";
    assert_has(&page(&worker, who), &["25 members", "Page 1 of 2"]);
    assert_eq!(
        page(&worker, &format!("{who}&way1Page=2"))
            .matches("class=\"path\"")
            .count(),
        5
    );

    // A refused event would extend this embargo, so it does not end by itself.
    let embargo = |day| json!({ "category": "OPEN_ACCESS", "available": day });
    world.apply(&[ingested(
        "e",
        1,
        json!({ "access": embargo("2998-01-01T23:00:00-05:00") }),
    )]);
    let sentence = || {
        explain("dataset=e&path=data.csv").ok()["sentence"]
            .as_str()
            .unwrap()
            .to_owned()
    };
    assert_has(&sentence(), &["is under embargo"]);
    world.apply(&[changed(
        "e",
        2,
        json!({ "access": embargo("2999-01-01"), "submitted": "?" }),
    )]);
    assert_has(&sentence(), &["from 2998-01-01", "but it is on hold"]);

    world.apply(&[object("thesis", 2, "item", json!({ "state": "?" }))]);
    assert_eq!(
        column(&world.json("dead list --subject peat,on"), "subject"),
        json!([id("thesis")])
    );

    world
        .cli("datasets erase d --reason asked --yes")
        .succeeds();
    assert_eq!(
        explain("object=on+peat&eperson=pia@example.org").status,
        404
    );
    assert_eq!(
        world.sql("SELECT name FROM label WHERE source = 'record:d'"),
        [""; 0]
    );
}
